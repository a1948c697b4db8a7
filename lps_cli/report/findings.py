"""Each pattern of the model in plain words, with every doubt that bears on it."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from lps_cli.errors import counted
from lps_cli.genotypes.chromosomes import is_on_a_map
from lps_cli.inference.findings import INTERACTION, MAIN_EFFECT
from lps_cli.pipeline.model import Effect
from lps_cli.report import candidates
from lps_cli.report import wording as w
from lps_cli.report.effects import Effects
from lps_cli.report.nests import Nest
from lps_cli.report.results import Results, Row

_FEW_CARRIERS = 20
_NEARBY = 1_000_000  # base pairs


class Finding(NamedTuple):
    name: str
    effect: str
    certainty: str
    doubts: list[str]


def headline(results: Results) -> str:
    size = results.facts("expand")
    samples = f"{size['samples']:,} samples"
    if results.settings.fit.tune_set:
        samples += (
            f", of which {size['samples'] - results.fitted_samples:,} were held out for tuning"
        )
    search = (
        f"{candidates.searched(results)}{' after the screen' * ('screen' in results)}, in {samples}"
    )
    outcome = w.listed(size["outcomes"])
    if not results.patterns:
        return f"No pattern was selected for {outcome}, among {search}."
    verb = "was" if len(results.patterns) == 1 else "were"
    return (
        f"{counted(len(results.patterns), 'pattern')} {verb} selected for {outcome}, among "
        f"{search}."
    )


def findings(results: Results, nests: list[Nest]) -> list[Finding]:
    effects, runs = Effects(results, nests), {}
    if "scramble" in results:
        runs = {row["null"]: int(row["runs"]) for row in results.rows("false_patterns.tsv")}
    return [
        Finding(
            w.label(row),
            effects.text(place),
            _certainty(row, runs),
            [*_statistical_doubts(results, row, runs), *_other_doubts(row, effect)],
        )
        for place, (row, effect) in enumerate(
            zip(results.patterns, results.model.patterns, strict=True)
        )
    ]


def _certainty(row: Row, runs: dict[str, int]) -> str:
    if not runs:
        return "Not assessed. Run lps scramble to learn how often chance gives such a pattern."
    sentences = []
    if row["p_adjusted"] is not None:
        beaten = _beaten(row, runs)
        floor = "" if beaten else ", the least that so many can show"
        sentences.append(
            f"Chance gave a candidate as strong in {beaten or 'none'} of "
            f"{counted(runs['outcome'], 'run')} with no association "
            f"(p_adjusted = {w.p_value(row['p_adjusted'])}{floor})."
        )
    if row["refound"] is not None:
        sentences.append(
            f"It was found again in {w.share(row['refound'])} of {runs['model']:,} "
            f"{'study' if runs['model'] == 1 else 'studies'} simulated from this model."
        )
    return " ".join(sentences)


def _beaten(row: Row, runs: dict[str, int]) -> int:
    """The runs without association that reached this pattern's statistic."""
    return int(round(row["p_adjusted"] * (runs["outcome"] + 1)) - 1)


def _statistical_doubts(results: Results, row: Row, runs: dict[str, int]) -> Iterator[str]:
    if "interactions" in results and row.get("verdict") in (MAIN_EFFECT, INTERACTION):
        pass  # its SNPs and factors have a finding of their own, with the p-value to quote
    elif row["p_adjusted"] is not None and row["p_adjusted"] > 0.05 and _beaten(row, runs):
        yield "On its own, it is no stronger than what the search finds by chance."
    elif results.model.criterion != "calibrated":
        rivals = min(results.dataset.searched[int(row["order"]) - 1], 10**300)
        if row["loo_index"] * rivals > 1:
            yield (
                "Given the other patterns, it adds no more than noise could, in so large a search."
            )
    if row["refound"] is not None and row["refound"] < 0.7:
        yield "Even if it is real, such a study would often miss it or pick a similar one."


def _other_doubts(row: Row, effect: Effect) -> Iterator[str]:
    if row["separated"]:
        yield (
            "The data separate here: the ordinary odds ratio would be zero or infinite. This one "
            "is Firth's, and says only that the effect is large."
        )
    if (carriers := w.carriers(row)) is not None and carriers < _FEW_CARRIERS:
        yield "So few samples carry it that a handful of wrong calls could explain it."
    if row["equivalents"]:
        yield f"The data cannot tell it from patterns with the same carriers: {row['equivalents']}."
    for one, other in itertools.combinations(filter(w.is_placed, effect.variables), 2):
        if (
            one.chromosome == other.chromosome
            and not is_on_a_map(one.position)
            and abs(int(one.position) - int(other.position)) < _NEARBY
        ):
            yield (
                f"{one.column} and {other.column} lie within 1 Mb of each other, so together they "
                f"may tag one untyped variant and not interact."
            )
