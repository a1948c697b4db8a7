"""Raw counts for the combinations of a pattern's variables, as in Table 5 of Shi et al. (2008)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lps_cli.glm.families import GAUSSIAN
from lps_cli.pipeline.dataset import Dataset
from lps_cli.pipeline.model import Effect
from lps_cli.report import wording as w
from lps_cli.runtime.bits import Array

_EVERY_COMBINATION = 4  # variables; beyond, the rows with one absent, and then the rest


class RiskTable(NamedTuple):
    variables: list[str]
    measures: list[str]
    rows: list[tuple[list[str], list[str]]]  # the first is the pattern's carriers, if it has any
    has_carriers: bool


def risk_table(dataset: Dataset, effect: Effect) -> RiskTable:
    values = np.array([dataset.values_of(variable) for variable in effect.variables])
    binary = dataset.variables.matrix.numeric is None
    names = [variable.name for variable in effect.variables] if binary else [effect.name]
    groups = _combinations(values > 0) if binary else _ranges(values.prod(axis=0))
    outcomes = [coding.name for coding in dataset.outcome_codings]
    measures = ["cases / all", "share"]
    if dataset.outcome_codings[0].family is GAUSSIAN:
        means = [(labels, _mean(dataset.outcomes[0, chosen])) for labels, chosen in groups]
        return RiskTable(names, ["samples", "mean", "SD"], means, binary)
    if len(outcomes) > 1:
        pairs = [f"odds ratio, {a} with {b}" for a, b in itertools.combinations(outcomes, 2)]
        measures = ["samples", *outcomes, *pairs]
    rows = [(labels, _measures(dataset.outcomes[:, chosen])) for labels, chosen in groups]
    return RiskTable(names, measures, rows, binary)


def _combinations(holds: Array) -> Iterator[tuple[list[str], Array]]:
    order = len(holds)
    if order <= _EVERY_COMBINATION:
        combinations = list(itertools.product((True, False), repeat=order))
    else:
        combinations = [tuple(at != absent for at in range(order)) for absent in range(-1, order)]
    for combination in combinations:
        labels = ["yes" if each else "no" for each in combination]
        yield labels, np.all(np.equal(holds.T, combination), axis=1)
    if order > _EVERY_COMBINATION:
        yield ["others"] + [""] * (order - 1), holds.sum(axis=0) < order - 1


def _ranges(product: Array) -> Iterator[tuple[list[str], Array]]:
    """Each value of a numeric pattern, or its quarters if it has many."""
    tops = np.unique(product)
    if len(tops) > 6:
        tops = np.unique(np.quantile(product, [0.25, 0.5, 0.75, 1], method="lower"))
    for bottom, top in itertools.pairwise([-np.inf, *tops]):
        chosen = (product > bottom) & (product <= top)
        ends = dict.fromkeys(w.number(end) for end in (product[chosen].min(), top))
        yield [" to ".join(ends)], chosen


def _mean(values: Array) -> list[str]:
    mean = w.number(values.mean(), 4) if len(values) else "–"
    return [f"{len(values):,}", mean, w.number(values.std(ddof=1)) if len(values) > 1 else "–"]


def _measures(outcomes: Array) -> list[str]:
    total = outcomes.shape[1]
    shares = [w.share(row.mean()) if total else "–" for row in outcomes]
    if len(outcomes) == 1:
        return [f"{outcomes.sum():,.0f} / {total:,}", *shares]
    counts = [f"{row.sum():,.0f} ({share})" for row, share in zip(outcomes, shares, strict=True)]
    ratios = []
    for first, second in itertools.combinations(outcomes, 2):
        neither, one, other, both = np.bincount((first + 2 * second).astype(int), minlength=4)
        ratios.append(w.number(neither * both / (one * other)) if one * other else "–")
    return [f"{total:,}", *counts, *ratios]
