"""Fits on the scale of a normal liability, on which effects that seem to interact may add up."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from lps_cli.glm import rank
from lps_cli.glm.dense_fit import weighted_gram
from lps_cli.glm.families import BINOMIAL
from lps_cli.runtime.bits import Array

# The loss at some coefficients, with its gradient and a function that gives its curvature.
Objective = Callable[[Array], tuple[float, Array, Callable[[], Array]]]


def _density(values: Array) -> Array:
    return -(values**2) / 2 - np.log(2 * np.pi) / 2


def _minimum(objective: Objective, point: Array) -> tuple[float, Array]:
    """By Newton's method, with steps halved until they help."""
    loss, slope, curvature = objective(point)
    for _ in range(40):
        step = rank.covariance(curvature()) @ slope
        if step @ slope < 1e-5:
            break
        for _ in range(30):
            if (trial := objective(point - step))[0] <= loss:
                break
            step /= 2
        else:
            break
        point, (loss, slope, curvature) = point - step, trial
    return loss, point


def liability_ratio(design: Array, added: int, outcome: Array, prevalence: float | None) -> float:
    """The likelihood-ratio χ² of the last rows, if the risk in the population is Φ(η).

    Where cases were sought out, sampling adds a constant to the log odds: logit of the case rate,
    less logit of the `prevalence`. The first row is the intercept.
    """
    rate = float(outcome.mean())
    prevalence = rate if prevalence is None else prevalence
    shift = BINOMIAL.link(rate) - BINOMIAL.link(prevalence)

    def objective(point: Array) -> tuple[float, Array, Callable[[], Array]]:
        rows = design[: len(point)]
        linear = np.clip(point @ rows, -8, 8)
        below, above = log_ndtr(linear), log_ndtr(-linear)
        logit, gain = below - above + shift, np.exp(_density(linear) - below - above)
        slope = rows @ (gain * (BINOMIAL.mean(logit) - outcome))
        weights = gain**2 * BINOMIAL.variance(logit)
        return BINOMIAL.loss(outcome, logit), slope, lambda: weighted_gram(rows, weights)

    return _ratio(objective, np.r_[ndtri(prevalence), np.zeros(len(design) - added - 1)], added)


def ordinal_ratio(design: Array, added: int, grades: Array) -> float:
    """The same, if the outcome is any rising function of η plus normal noise: the cumulative
    probit model (McCullagh 1980). `grades` run from 0, and the thresholds replace the intercept."""
    count = int(grades.max())
    upper, lower = (1.0 * (grades == np.arange(count)[:, None] + each) for each in (0, 1))

    def objective(point: Array) -> tuple[float, Array, Callable[[], Array]]:
        rows = design[1 : len(point) - count + 1]
        edges, linear = np.r_[-30, point[:count], 30], point[count:] @ rows
        a, b = edges[grades + 1] - linear, edges[grades] - linear
        chance = np.maximum(np.where(b > 0, ndtr(-b) - ndtr(-a), ndtr(a) - ndtr(b)), 1e-300)
        at_a, at_b = np.exp(_density(a)) / chance, np.exp(_density(b)) / chance
        by_a, by_b = np.vstack([upper, -rows]), np.vstack([lower, -rows])
        scores = by_a * at_a - by_b * at_b

        def curvature() -> Array:
            return scores @ scores.T + by_a * (a * at_a) @ by_a.T - by_b * (b * at_b) @ by_b.T

        return float(-np.log(chance).sum()), -scores.sum(axis=1), curvature

    thresholds = ndtri(np.bincount(grades).cumsum()[:-1] / len(grades))
    return _ratio(objective, np.r_[thresholds, np.zeros(len(design) - added - 1)], added)


def _ratio(objective: Objective, start: Array, added: int) -> float:
    without, point = _minimum(objective, start)
    return max(2 * (without - _minimum(objective, np.r_[point, np.zeros(added)])[0]), 0.0)
