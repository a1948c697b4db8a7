"""Firth's (1993) bias-reduced fit, which stays finite where the data separate."""

import itertools
import math

import numpy as np

from lps_cli.glm import dense_fit, rank
from lps_cli.glm.dense_fit import Fit, Responses
from lps_cli.glm.design import Design, base_design
from lps_cli.glm.estimates import Estimate
from lps_cli.glm.likelihood import fitted, hessian
from lps_cli.glm.robust import robust_estimates
from lps_cli.runtime.bits import Array

_MOST_ITERATIONS = 2000
_RUNAWAY = 1e3  # a variance, for a row of unit size, that only separation gives


def finite_estimates(
    design: Array, responses: Responses, fit: Fit, rows: list[int]
) -> list[Estimate]:
    """Those of a maximum-likelihood fit; or Firth's, if any of them would be infinite."""
    if not responses.family.can_separate:
        return robust_estimates(design, responses.outcome - fit.linear, fit.coefficients, rows)
    coefficients = fit.coefficients
    variances = rank.covariance(dense_fit.weighted_gram(design, fit.variance + 1e-14)).diagonal()
    if separated := is_separated(design[rows], variances[rows]):
        coefficients, covariance = firth_estimates(design, responses)
        variances = covariance.diagonal()
    return [Estimate(float(coefficients[at]), math.sqrt(variances[at]), separated) for at in rows]


def is_separated(rows: Array, variances: Array) -> bool:
    """By the variances of some rows' coefficients in a maximum-likelihood fit."""
    return bool((variances * np.ptp(rows, axis=1) ** 2 > _RUNAWAY).any())


def firth_estimates(design: Array, responses: Responses) -> tuple[Array, Array]:
    """The coefficients and their covariance. An offset gets a coefficient of its own."""
    size = len(design)
    design = np.vstack([design, *[responses.offset] * bool(np.ptp(responses.offset) > 1e-6)])
    kept = rank.independent(design @ design.T)
    coefficients, covariance = np.zeros(len(design)), np.zeros((len(design), len(design)))
    coefficients[kept] = firth_fit(base_design(responses.outcome[None], design[kept][1:]))
    variance = responses.family.variance(coefficients @ design)
    covariance[np.ix_(kept, kept)] = rank.covariance(
        dense_fit.weighted_gram(design[kept], variance)
    )
    return coefficients[:size], covariance[:size, :size]


def firth_fit(design: Design) -> Array:
    """Maximise the log-likelihood plus half the log-determinant of the information."""
    columns, point = design.explicit(), np.zeros(design.width)
    value, mean, information = _objective(design, point)
    for _ in range(_MOST_ITERATIONS):
        covariance = np.linalg.inv(information)
        residual = _adjusted_residual(design, columns, mean[:, : design.samples], covariance)
        score = np.einsum("js,js->j", columns, residual[design.component])
        step = covariance @ score
        if step @ score < 1e-16:
            break
        step *= min(1.0, 5 / np.abs(step).max())
        # Demanding a fair share of the promised gain stops the see-saw of a cell of one sample.
        while (trial := _objective(design, point + step))[0] > value - 0.1 * (step @ score):
            step /= 2
            if np.abs(step).max() < 1e-9:
                return point
        point += step
        value, mean, information = trial
    return point


def _objective(design: Design, point: Array) -> tuple[float, Array, Array]:
    loss, mean = fitted(design, point)
    information = hessian(design, np.arange(design.width), mean)
    return loss - 0.5 * np.linalg.slogdet(information)[1], mean, information


def _adjusted_residual(design: Design, columns: Array, mean: Array, covariance: Array) -> Array:
    """Response − mean + ½ Σ leverage · third cumulant; y − p + h (½ − p) for one outcome."""

    def moment(*components: int) -> Array:
        return mean[int(np.bitwise_or.reduce(np.array(components) + 1)) - 1]

    residual = design.response[:, : design.samples] - mean
    for a, b in itertools.product(range(len(mean)), repeat=2):
        left, right = design.component == a, design.component == b
        leverage = (columns[left] * (covariance[np.ix_(left, right)] @ columns[right])).sum(axis=0)
        for c in range(len(mean)):
            pairs = moment(a, b) * mean[c] + moment(a, c) * mean[b] + moment(b, c) * mean[a]
            residual[c] += 0.5 * leverage * (moment(a, b, c) - pairs + 2 * mean[[a, b, c]].prod(0))
    return residual
