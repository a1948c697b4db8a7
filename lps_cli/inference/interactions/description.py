"""What is reported of a tested set or column: its estimate, its verdict and its cells."""

import itertools
import math
from typing import Any

import numpy as np

from lps_cli.glm import dense_fit, rank
from lps_cli.glm.dense_fit import Responses
from lps_cli.glm.estimates import NO_ESTIMATE, Estimate, Z
from lps_cli.glm.firth import finite_estimates
from lps_cli.glm.tails import log_tail, p_value
from lps_cli.inference.findings import INTERACTION, LINKED, NOT_SHOWN, Tested
from lps_cli.inference.interactions.tests import InteractionTest, Result
from lps_cli.inference.linkage import linked_pair
from lps_cli.inference.nested_tests import NestedTests


def describe(result: Result, alpha: float, window: float) -> Tested:
    test, rows = result.test, result.rows
    statistic = result.nested.statistics([rows], padded=False)[0]
    linked, significant = linked_pair(test.members, window), p_value(result.log_p) <= alpha
    return Tested(
        tuple(predictor.place for predictor in test.members),
        tuple(predictor.name for predictor in test.members),
        result.form.name,
        tuple(contrast.name for contrast in result.form.contrasts),
        all(set(each.by_level or (2,)) <= {0, 1} for each in result.form.contrasts),
        _estimate(result) if result.form.contrasts else NO_ESTIMATE,
        p_value(float(log_tail(statistic, len(rows)))),
        result.log_p,
        test.samples.size,
        NOT_SHOWN if not significant else LINKED if linked else INTERACTION,
        linked,
        _cells(test) if significant else [],
        _reri(test),
    )


def _estimate(result: Result) -> Estimate:
    nested, responses = result.nested, result.test.samples.responses
    design = nested.design[[*range(nested.width), *result.rows]]
    start = np.r_[nested.null.coefficients, 0.0]
    fit = dense_fit.fit(design, responses, start, nested.inverse(result.rows))
    (estimate,) = finite_estimates(design, responses, fit, [nested.width])
    return nested.mixed_estimate(result.rows[0], estimate)


def _cells(test: InteractionTest) -> list[dict[str, Any]]:
    """Each combination of levels: its samples, its cases, and those that the null model expects."""
    samples, shape = test.samples, [len(predictor.labels) for predictor in test.members]
    cell = np.ravel_multi_index(
        [predictor.level[samples.chosen] for predictor in test.members], shape
    )
    null = NestedTests(samples, test.mains, test.mains[:0]).null
    sums = [
        np.bincount(cell, each, math.prod(shape))
        for each in (None, samples.responses.outcome, null.mean)
    ]
    labels = itertools.product(*(predictor.labels for predictor in test.members))
    return [
        {
            "levels": list(levels),
            "samples": int(size),
            "cases": round(cases),
            "expected": float(expected),
        }
        for levels, size, cases, expected in zip(labels, *sums, strict=True)
    ]


def _reri(test: InteractionTest) -> dict[str, Any] | None:
    """OR₁₁ − OR₁₀ − OR₀₁ + 1, adjusted for the covariates, with a delta-method interval.

    It needs two exposures of two levels. Beside a factor, a SNP counts as its carriers.
    """
    chosen, members = test.samples.chosen, test.members
    two = [len(np.unique(predictor.level[chosen])) == 2 for predictor in members]
    if (
        len(members) > 2
        or not any(two)
        or not all(t or p.snp for t, p in zip(two, members, strict=True))
    ):
        return None
    first, second = (predictor.values(predictor.splits[0])[chosen] for predictor in members)
    outcome = test.samples.responses.outcome
    if np.bincount((first + 2 * second + 4 * outcome).astype(int), minlength=8).min() == 0:
        return None
    groups = [first * (1 - second), (1 - first) * second, first * second]
    null_model = test.samples.null_model
    design = np.vstack([groups, null_model.covariates[:, chosen]])
    kept = rank.independent(design @ design.T)
    design, start = design[kept], np.r_[0, 0, 0, null_model.fit.coefficients[: null_model.fixed]]
    fit = dense_fit.fit(design, Responses.of(outcome), start[kept])
    ratios = np.exp(fit.coefficients[:3])
    slope = ratios * [-1, -1, 1]
    error = math.sqrt(
        slope @ rank.covariance(dense_fit.weighted_gram(design, fit.variance))[:3, :3] @ slope
    )
    value = float(slope.sum() + 1)
    return {
        "exposures": [predictor.splits[0].name for predictor in members],
        "odds_ratios": ratios.tolist(),
        "reri": value,
        "low": value - Z * error,
        "high": value + Z * error,
    }
