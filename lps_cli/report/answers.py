"""What acts alone and what interacts, in words, for the terminal and the page."""

from collections.abc import Iterator
from typing import NamedTuple

from lps_cli.association.inflation import Inflation
from lps_cli.errors import counted
from lps_cli.inference.findings import INTERACTION, LINKED, MAIN_EFFECT, TABLE, Tested
from lps_cli.pipeline.dataset import pattern_name
from lps_cli.report import wording as w
from lps_cli.report.cautions import cautions
from lps_cli.report.results import Results, Row
from lps_cli.report.scale import Scale


class Answer(NamedTuple):
    name: str
    verdict: str
    sentences: list[str]
    doubts: list[str]


def alpha(results: Results) -> float:
    return results.records["interactions"].options.prune.alpha


def is_mixed(results: Results) -> bool:
    return "interactions" in results and results.findings.kinship_variance is not None


def inflation_warning(results: Results) -> str | None:
    facts = (
        record.facts["inflation"]
        for record in results.records.values()
        if "inflation" in record.facts
    )
    return next((each.text() for each in (Inflation(**f) for f in facts) if each.is_alarming), None)


def main_lead(results: Results) -> str:
    found, tested = len(results.findings.main_effects), counted(results.findings.columns, "column")
    verb = "has" if found <= 1 else "have"
    return (
        f"{found or 'None'} of {tested} {verb} a main effect at a family-wise level of "
        f"{alpha(results):g}."
    )


def searched_sets(results: Results) -> str:
    anchors = results.facts("interactions")["anchors"]
    sets = [
        counted(count, noun)
        for count, noun in zip(results.findings.sets, ("pair", "triple"), strict=False)
    ]
    return w.listed(sets) + (f" with {w.named(anchors, 'or')}" if anchors else "")


def tested_orders(results: Results) -> set[int]:
    """Those of the model's patterns that have a p_interaction, which needs no search."""
    rows = results.patterns if "backward" in results else []
    return {int(row["order"]) for row in rows if row.get("p_interaction") is not None}


def interaction_lead(results: Results) -> str:
    verdicts = [each.verdict for each in results.findings.accepted]
    if not results.findings.sets:
        but = " Only the lasso's patterns were tested, with the correction of a whole search."
        but *= bool(tested_orders(results))
        return f"No sets of columns were searched for interaction.{but}"
    found = (
        counted(verdicts.count(INTERACTION), "interaction")
        if INTERACTION in verdicts
        else "No interaction"
    )
    text = (
        f"{found} on {results.scale.name} among {searched_sets(results)}, at a family-wise level "
        f"of {alpha(results):g}."
    )
    if linked := verdicts.count(LINKED):
        text += (
            f" {counted(linked, 'set')} of linked SNPs passed the test, which one untyped variant "
            f"could explain."
        )
    return text


def relatedness(results: Results) -> str | None:
    """Which numbers allow for it."""
    if not is_mixed(results):
        return None
    noun = results.scale.noun
    text = f"p_main, p_interaction and the {noun}s beside them allow for relatedness"
    if results.findings.kinship_variance == 0:
        text += ", though the mixed model found no variance due to it"
    if "fit" in results:
        return f"{text}. The lasso's patterns, their {noun}s and the permutations do not."
    return f"{text}."


def answers(results: Results) -> list[Answer]:
    return [
        Answer(
            pattern_name(each.columns),
            each.verdict,
            [
                _effect(each, results.scale),
                *_alleles(each),
                _evidence(each),
                *_additive(each, results),
                *_in_the_model(each, results),
            ],
            [*cautions(each, results.scale), *_doubts(each)],
        )
        for each in results.findings.accepted
    ]


def _effect(tested: Tested, scale: Scale) -> str:
    if not tested.terms:
        where = "the table of combinations as a whole" if tested.form == TABLE else "all the levels"
        return f"The evidence is in {where}, so no one {scale.noun} sums it up."
    change = f"{scale.changes()} by {w.estimate(tested.estimate.columns(scale.family), scale)}"
    if tested.has_carriers:
        return f"Beyond the main effects, carrying {pattern_name(tested.terms)} {change}."
    return (
        f"Beyond the main effects, each unit of {' × '.join(tested.terms)} {change}. A SNP's name "
        f"without a number stands for the copies of its allele."
    )


def _alleles(tested: Tested) -> Iterator[str]:
    if named := [f"{snp['allele']} at {snp['column']}" for snp in tested.snps if snp["allele"]]:
        yield f"Genotypes count {w.listed(named)}."


def _evidence(tested: Tested) -> str:
    return (
        f"p_interaction is {w.p_value(tested.p_interaction)}, in the {tested.samples:,} samples "
        f"with all these values."
    )


def _additive(tested: Tested, results: Results) -> Iterator[str]:
    if (reri := tested.reri) is None:
        return
    (first, second), (one, other, both) = reri["exposures"], map(w.number, reri["odds_ratios"])
    adjusted = ", adjusted for the covariates alone," * bool(
        results.facts("interactions")["covariates"]
    )
    yield (
        f"Against samples with neither, the odds ratios{adjusted} are {one} for {first} only, "
        f"{other} for {second} only, and {both} for both. On the additive scale, the relative "
        f"excess risk due to interaction (RERI) is then {w.number(reri['reri'])} (95% interval "
        f"{w.number(reri['low'])} to {w.number(reri['high'])}); 0 means that the excess risks add "
        f"up. It takes odds ratios for risk ratios, as suits a rare outcome"
        f"{', and does not allow for relatedness' * is_mixed(results)}."
    )


def _in_the_model(tested: Tested, results: Results) -> Iterator[str]:
    if "backward" in results:
        columns = [{v.column for v in effect.variables} for effect in results.model.patterns]
        places = [at for at, each in enumerate(columns) if each == set(tested.columns)]
        yield (
            f"The lasso's model has these columns in {w.numbered(places)}."
            if places
            else "No pattern of the lasso's model is made of just these columns."
        )


def _doubts(tested: Tested) -> Iterator[str]:
    if tested.linked:
        yield (
            f"{w.listed(tested.linked)} are close together or correlated, so one untyped variant "
            f"could explain this without any interaction."
        )
    if tested.estimate.separated:
        yield (
            "The data separate here. The odds ratio is Firth's, and says only that the effect is "
            "large."
        )
    if tested.reri and min(tested.reri["odds_ratios"]) < 1:
        yield (
            "RERI is meant for exposures that raise the risk, and one of these odds ratios is "
            "below 1."
        )


def verdict(results: Results, row: Row) -> str | None:
    """What the tests say of one pattern of the model."""
    if "interactions" not in results or row.get("verdict") is None:
        return None
    name = "p_main" if row["order"] == 1 else "p_interaction"
    predicts = f"It predicts {results.scale.predicted} in these samples"
    if row[name] is None:
        return f"{predicts}. Its columns were not tested together."
    p = f"({name} = {w.p_value(row[name])})"
    unshown = (
        "its column was not shown to have a main effect"
        if row["order"] == 1
        else "its columns were not shown to interact"
    )
    return {
        MAIN_EFFECT: f"Its column has a main effect {p}.",
        INTERACTION: f"Its columns interact, on {results.scale.name} {p}.",
        LINKED: f"Its columns pass the test of interaction {p}, but two of them are linked SNPs.",
    }.get(row["verdict"], f"{predicts}, but {unshown} {p}.")


def patterns_lead(results: Results) -> str | None:
    """The patterns of several columns that were not shown to be interactions."""
    rows = [(at, row) for at, row in enumerate(results.patterns) if row["order"] > 1]
    if "interactions" not in results or any(row.get("verdict") is None for _, row in rows):
        return None
    places = [at for at, row in rows if row["verdict"] != INTERACTION]
    if not places:
        return None
    verb = "predicts" if len(places) == 1 else "predict"
    return (
        f"{w.numbered(places).capitalize()} {verb} {results.scale.predicted} here without being "
        f"shown to be an interaction."
    )
