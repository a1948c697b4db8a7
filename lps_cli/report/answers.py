"""What acts alone and what interacts, in words, for the terminal and the page."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lps_cli import constants
from lps_cli.association.inflation import Inflation
from lps_cli.errors import counted
from lps_cli.genotypes.chromosomes import place_of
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
    strata: list[list[str]]  # the first is the heading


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
    findings, facts = results.findings, results.facts("interactions")
    found, factors = len(findings.main_effects), len(findings.weights) > facts["snps"]
    nouns = ["SNP"] * bool(facts["snps"]) + ["factor"] * factors
    tested = (
        w.listed([f"{noun}s" for noun in nouns]) if findings.columns > 1 else w.listed(nouns, "or")
    )
    text = (
        f"{found or 'None'} of {findings.columns:,} {tested} {'has' if found <= 1 else 'have'} a "
        f"main effect at a family-wise level of {alpha(results):g}."
    )
    if together := found - len(alone(results)):
        which = "It" if found == 1 else "All" if together == found else f"Of those, {together}"
        text += f" {which} also {'interacts' if together == 1 else 'interact'}, as shown below."
    return text


def alone(results: Results) -> list[Row]:
    """The main effects that are in no accepted interaction."""
    members = {name for each in results.findings.accepted for name in each.columns}
    return [row for row in results.findings.main_effects if row["column"] not in members]


def patterns_of(results: Results, columns: Iterable[str]) -> list[int]:
    """The places of the model's patterns that are made of just these SNPs and factors."""
    patterns = results.model.patterns if "backward" in results else []
    return [at for at, e in enumerate(patterns) if {v.column for v in e.variables} == set(columns)]


def excluded(results: Results) -> Iterator[str]:
    """What a search without a finding had the power to find."""
    scale = results.scale
    frequencies = w.listed([f"{each:g}" for each in constants.POWER_FREQUENCIES], "or")
    for each in results.findings.detectable if not results.findings.accepted else ():
        sizes = [math.exp(min(size, 20)) if scale.is_odds else size for size in each["effects"]]
        pair = f"a SNP's allele × {each['with']}" if each["with"] else "two SNPs, allele × allele"
        yield (
            f"For {pair}, the study had about 80% power to find an "
            f"{scale.noun} of {w.listed([w.number(size, 2) for size in sizes], 'or')}, at allele "
            f"frequencies of {frequencies}."
        )


def strata(tested: Tested, scale: Scale) -> list[list[str]]:
    rows = [
        [each["level"], w.count(each["samples"]), w.number(each[scale.column]), w.interval(each)]
        for each in tested.strata
    ]
    term = tested.strata[0]["term"] if rows else ""
    term = (
        term if re.search("[=<>]", term) else f"each {'copy' if tested.snps else 'unit'} of {term}"
    )
    return [[f"{term}, among", "samples", scale.noun, "95% interval"], *rows] if rows else []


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
        return f"No pairs or triples were searched for interaction.{but}"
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
    text = f"p_main, p_interaction and the {noun}s with them allow for relatedness"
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
                *_own_effects(each, results),
                *_additive(each, results),
                *_in_the_model(each, results),
            ],
            [*cautions(each, results.scale), *_doubts(each)],
            strata(each, results.scale),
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
    for snp in tested.snps:
        facts = [f"counts {snp['allele']}"] * bool(snp["allele"])
        if place_of(snp["chromosome"] or "", snp["position"] or ""):
            facts.append(f"lies on chromosome {snp['chromosome']} at {w.position(snp['position'])}")
        if facts:
            yield f"{snp['column']} {w.listed(facts)}."


def _own_effects(tested: Tested, results: Results) -> Iterator[str]:
    own = [row for row in results.findings.main_effects if row["column"] in tested.columns]
    if named := [f"{row['column']} (p_main = {w.p_value(row['p_main'])})" for row in own]:
        verb = "has a main effect" if len(own) == 1 else "have main effects"
        yield f"Averaged over all samples, {w.listed(named)} {verb}, perhaps through this."


def _evidence(tested: Tested) -> str:
    return (
        f"The p-value to quote is p_interaction = {w.p_value(tested.p_interaction)}, in the "
        f"{tested.samples:,} samples with all these values."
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
        places = patterns_of(results, tested.columns)
        yield (
            f"The lasso's model has them in {w.numbered(places)}."
            if places
            else "No pattern of the lasso's model is made of just these."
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
        return f"{predicts}. Its parts were not tested together."
    p = f"({name} = {w.p_value(row[name])})"
    unshown = (
        "its SNP or factor was not shown to have a main effect"
        if row["order"] == 1
        else "its parts were not shown to interact"
    )
    return {
        MAIN_EFFECT: f"Its SNP or factor has a main effect {p}.",
        INTERACTION: f"Its parts interact, on {results.scale.name} {p}.",
        LINKED: f"Its parts pass the test of interaction {p}, but two of them are linked SNPs.",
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
