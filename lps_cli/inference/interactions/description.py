"""What is reported of a tested set: its estimate, its verdict, its cells and its RERI."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lps_cli import constants
from lps_cli.association.reri import relative_excess_risk
from lps_cli.glm.estimates import NO_ESTIMATE, Estimate
from lps_cli.glm.families import BINOMIAL
from lps_cli.glm.tails import p_value
from lps_cli.inference.complete_cases import CompleteCases
from lps_cli.inference.findings import ALL_LEVELS, INTERACTION, LINKED, NOT_SHOWN, Row, Tested
from lps_cli.inference.interactions.tests import InteractionTest, Refitted
from lps_cli.inference.linkage import linked_pair
from lps_cli.inference.nested_tests import nested_tests
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictor import Contrast, Predictor, centred
from lps_cli.inference.saved import SavedFinding
from lps_cli.runtime.bits import Array

_MOST_STRATA = 6


def describe(result: Refitted, alpha: float, window: float) -> Tested:
    test, contrasts = result.test, result.model.contrasts
    linked, significant = linked_pair(test.members, window), p_value(result.log_p) <= alpha
    return Tested(
        tuple(member.place for member in test.members),
        tuple(member.name for member in test.members),
        result.model.name,
        tuple(contrast.name for contrast in contrasts),
        all(set(each.by_level or (2,)) <= {0, 1} for each in contrasts),
        result.tests.estimates(result.rows)[0] if contrasts else NO_ESTIMATE,
        p_value(result.own_log_p()),
        result.log_p,
        test.cases.size,
        NOT_SHOWN if not significant else LINKED if linked else INTERACTION,
        linked,
        _cells(test) if significant else [],
        _reri(test),
        tuple(member.site() for member in test.members if member.snp),
    )


def saved_form(result: Refitted) -> SavedFinding:
    """Where the form has several coefficients, they give the direction to test in."""
    test, model, members = result.test, result.model, result.test.members
    products: list[tuple[Contrast, ...]] = [model.contrasts]
    tests, rows, places = result.tests, result.rows, [0]
    if not model.contrasts:
        products = list(itertools.product(*(_rows_of(each, model.name) for each in members)))
        tests = nested_tests(test.cases, *test.rows_of(model))
        rows = tests.free(range(len(products)))
        places = (rows - tests.width).tolist()
    terms = [
        (estimate.coefficient, [m.code(c) for m, c in zip(members, products[at], strict=True)])
        for at, estimate in zip(places, tests.estimates(rows), strict=True)
    ]
    name, variables = " & ".join(m.name for m in members), [list(m.variables) for m in members]
    return SavedFinding(name, model.name, variables, terms, bool(model.contrasts))


def _rows_of(member: Predictor, form: str) -> list[Contrast]:
    if form == ALL_LEVELS and member.has_trend:
        return member.slopes[:1]
    return [Contrast("", tuple(row)) for row in np.eye(len(member.labels))[1:]]


def _cell_of(members: Sequence[Predictor], chosen: Array | slice) -> Array:
    shape = [len(member.labels) for member in members]
    return np.ravel_multi_index([member.level[chosen] for member in members], shape)


def _cells(test: InteractionTest) -> list[Row]:
    """Each combination of levels: its samples, their outcomes, and what the null model expects."""
    cases, labels = test.cases, list(itertools.product(*(each.labels for each in test.members)))
    cell, outcome = _cell_of(test.members, cases.chosen), cases.outcome.values
    null = nested_tests(cases, test.mains, test.mains[:0]).null
    sizes, sums, expected = (
        np.bincount(cell, each, len(labels)) for each in (None, outcome, null.mean)
    )
    means = sums / np.maximum(sizes, 1)
    squares = np.bincount(cell, (outcome - means[cell]) ** 2, len(labels))
    rows = []
    for at, estimate in enumerate(_cell_effects(cases.null, test.members, len(labels))):
        size, row = int(sizes[at]), {"cases": round(sums[at]), "expected": float(expected[at])}
        if cases.outcome.family is not BINOMIAL:
            row = {
                "mean": float(means[at]) if size else math.nan,
                "expected": float(expected[at] / size) if size else math.nan,
                "sd": math.sqrt(squares[at] / (size - 1)) if size > 1 else math.nan,
            }
        shown = estimate.columns(cases.outcome.family) | {"separated": int(estimate.separated)}
        rows.append({"levels": list(labels[at]), "samples": size} | row | shown)
    return rows


def _cell_effects(null: NullModel, members: Sequence[Predictor], count: int) -> list[Estimate]:
    """Each cell against the first that occurs, adjusted for the covariates and for the accepted
    effects of other SNPs and factors."""
    own = [each for each in null.accepted if any(member.place in each for member in members)]
    cases = CompleteCases(null, members, own, unbuilt=True)
    cell, found = _cell_of(members, cases.chosen), [NO_ESTIMATE] * count
    first, *others = np.unique(cell).tolist()
    if others and len(others) <= constants.MOST_FREEDOM:
        tests = nested_tests(cases, cases.rows, centred(1.0 * (cell == np.array(others)[:, None])))
        if len(rows := tests.free(range(len(others)))) == len(others):
            for at, estimate in zip(others, tests.estimates(rows), strict=True):
                found[at] = estimate
    found[first] = Estimate(0.0, math.nan)
    return found


def strata(result: Refitted) -> tuple[Row, ...]:
    """The first member's effect within each level of the second, adjusted as the cells are. It
    is in the genetic model that was found, or for a table in the best of one coefficient."""
    members, null = result.test.members, result.test.cases.null
    if len(members) > 2 or len(members[1].labels) > _MOST_STRATA:
        return ()
    fits, (first, second) = result.test.fits, members
    singles = [model for model in fits if model.contrasts]
    if not singles:
        return ()
    best = max(singles, key=lambda model: (model == result.model, fits[model].statistic.round(6)))
    contrast = best.contrasts[0]
    own = [each for each in null.accepted if any(member.place in each for member in members)]
    cases = CompleteCases(null, members, own, unbuilt=True)
    levels = second.level[cases.chosen] == np.arange(len(second.labels))[:, None]
    mains = np.vstack([cases.rows, cases.centred(second.whole_effect())])
    tests = nested_tests(cases, mains, levels * cases.centred(first.values(contrast)))
    rows = tests.free(range(len(levels)))
    return tuple(
        {"term": contrast.name, "level": second.labels[at], "samples": int(levels[at].sum())}
        | estimate.columns(cases.outcome.family)
        for at, estimate in zip(rows - tests.width, tests.estimates(rows), strict=True)
    )


def _reri(test: InteractionTest) -> Row | None:
    """It needs two exposures of two levels. With a factor, a SNP counts as its carriers."""
    cases, members = test.cases, test.members
    two = [np.count_nonzero(np.bincount(member.level[cases.chosen])) == 2 for member in members]
    is_dichotomous = all(t or member.snp for t, member in zip(two, members, strict=True))
    if (
        len(members) > 2
        or not any(two)
        or not is_dichotomous
        or cases.outcome.family is not BINOMIAL
    ):
        return None
    first, second = (member.values(member.splits[0])[cases.chosen] for member in members)
    built = np.any([cases.null.confounders.built_from(member) for member in members], axis=0)
    found = relative_excess_risk(
        first,
        second,
        cases.null.confounders.covariates[~built][:, cases.chosen],
        cases.outcome.values,
    )
    return found and {"exposures": [member.splits[0].name for member in members]} | found
