"""Each pattern of the model in plain words, with every doubt that bears on it."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from lps_cli.errors import counted
from lps_cli.pipeline.model import Effect
from lps_cli.report import wording as w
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
    screened = " that the screen left," * ("screen" in results)
    search = f"{size['candidates']} candidates{screened} in {size['samples']:,} samples"
    outcome = w.listed(size["outcomes"])
    if not results.patterns:
        return f"No pattern was selected for {outcome}, among {search}."
    verb = "was" if len(results.patterns) == 1 else "were"
    return (
        f"{counted(len(results.patterns), 'pattern')} {verb} selected for {outcome}, among "
        f"{search}."
    )


def findings(results: Results) -> list[Finding]:
    runs = {}
    if "scramble" in results:
        runs = {row["null"]: int(row["runs"]) for row in results.rows("false_patterns.tsv")}
    return [
        Finding(
            w.label(row),
            _effect(results, row, effect),
            _certainty(row, runs),
            [*_statistical_doubts(results, row, runs), *_other_doubts(row, effect)],
        )
        for row, effect in zip(results.patterns, results.model.patterns, strict=True)
    ]


def _effect(results: Results, row: Row, effect: Effect) -> str:
    model, outcomes = results.model, results.model.outcome_names(effect.component)
    factor = f"{w.number(row['odds_ratio'])} (95% interval {w.interval(row)})"
    cases, others = int(row["cases"] or 0), int(row["controls"] or 0)
    if len(model.outcomes) == 1:
        odds = "the odds of being a case"
        carriers = f"{counted(cases, 'case')} and {counted(others, 'control')}"
    elif len(outcomes) == 1:
        odds = f"the odds of {outcomes[0]}, given the other outcomes,"
        carriers = f"{cases:,} with {outcomes[0]} and {others:,} without"
    else:
        odds = f"the odds ratio between {w.listed(outcomes)}"
        carriers = f"{cases:,} with all of these outcomes and {others:,} others"
    alike = ", other things equal" * (len(model.patterns) + len(model.covariates) > 1)
    if row["cases"] is None:
        what = "this product of coded values" if len(effect.variables) > 1 else "this coded value"
        return f"Each unit of {what} multiplies {odds} by {factor}{alike}."
    who = w.listed([w.condition(variable) for variable in effect.variables])
    return (
        f"The carriers are the {counted(cases + others, 'sample')} with {who}: {carriers}. "
        f"Carrying it multiplies {odds} by {factor}{alike}."
    )


def _certainty(row: Row, runs: dict[str, int]) -> str:
    if not runs:
        return "Not assessed. Run lps scramble to learn how often chance gives such a pattern."
    sentences = []
    if row["p_adjusted"] is not None:
        beaten = _beaten(row, runs)
        floor = "" if beaten else ", the least that so many can show"
        sentences.append(
            f"Chance gave a candidate as strong in {beaten or 'none'} of {runs['outcome']:,} runs "
            f"with no association (p_adjusted = {w.p_value(row['p_adjusted'])}{floor})."
        )
    if row["refound"] is not None:
        sentences.append(
            f"It was found again in {w.share(row['refound'])} of {runs['model']:,} studies "
            f"simulated from this model."
        )
    return " ".join(sentences)


def _beaten(row: Row, runs: dict[str, int]) -> int:
    """The runs without association that reached this pattern's statistic."""
    return int(round(row["p_adjusted"] * (runs["outcome"] + 1)) - 1)


def _statistical_doubts(results: Results, row: Row, runs: dict[str, int]) -> Iterator[str]:
    if row["p_adjusted"] is not None and row["p_adjusted"] > 0.05 and _beaten(row, runs):
        yield "On its own, it is no stronger than what the search finds by chance."
    elif results.model.criterion != "calibrated":
        rivals = min(results.dataset.searched[int(row["order"]) - 1], 10**300)
        if row["loo_index"] * rivals > 1:
            yield (
                "Beside the other patterns it adds no more than noise could, in so large a search."
            )
    if row["refound"] is not None and row["refound"] < 0.7:
        yield "Even if it is real, such a study would often miss it or pick a similar one."


def _other_doubts(row: Row, effect: Effect) -> Iterator[str]:
    if row["separated"]:
        yield (
            "The data separate here: the ordinary odds ratio would be zero or infinite. This one "
            "is Firth's, and says only that the effect is large."
        )
    if row["cases"] is not None and row["cases"] + row["controls"] < _FEW_CARRIERS:
        yield "So few samples carry it that a handful of wrong calls could explain it."
    if row["equivalents"]:
        yield f"The data cannot tell it from patterns with the same carriers: {row['equivalents']}."
    for one, other in itertools.combinations([v for v in effect.variables if v.position], 2):
        if (
            one.chromosome == other.chromosome
            and abs(int(one.position) - int(other.position)) < _NEARBY
        ):
            yield (
                f"{one.column} and {other.column} lie within 1 Mb of each other, so together they "
                f"may tag one untyped variant and not interact."
            )


def flipped_coding_hint(results: Results) -> str | None:
    """Appendix D of Shi et al. (2008): x = 1 − x′ turns one pattern into several of mixed sign."""
    negative = [e for e in results.model.patterns if e.coefficient < 0 and e.variables[0].tests]
    if not negative or len(results.model.outcomes) > 1:
        return None
    suspects = {
        variable.name: None
        for effect in negative
        for smaller in results.model.patterns
        if set(smaller.variables) < set(effect.variables)
        and 0.5 < smaller.coefficient / -effect.coefficient < 2  # they nearly cancel
        for variable in effect.variables
        if variable not in smaller.variables
    }
    pointer = f" The signs point to {w.listed(list(suspects))}." if suspects else ""
    remedy = (
        "--coding full"
        if results.settings.coding.orient == "risk"
        else "--orient risk or --coding full"
    )
    return (
        f"{counted(len(negative), 'coefficient')} of the model "
        f"{'is' if len(negative) == 1 else 'are'} "
        f"negative. That may be protection, but it also happens when a variable is coded the other "
        f"way round from its risk: one true pattern then shows as several, of mixed sign.{pointer} "
        f"See whether {remedy} gives a simpler model."
    )
