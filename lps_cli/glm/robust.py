"""Least squares for outcomes that are skewed, heavy-tailed, or of unequal variance."""

import numpy as np

from lps_cli import constants
from lps_cli.glm import rank
from lps_cli.glm.dense_fit import leverages, weighted_gram
from lps_cli.glm.estimates import Estimate
from lps_cli.runtime.bits import Array

_STEPS = 6


def fitted_sizes(residuals: Array, leverage: Array, rows: Array) -> Array:
    """Each sample's expected |residual|, from a model of its logarithm in some centred rows.

    It is a gamma regression with a log link, whose weights are constant, so one inverse serves
    every step. Sizes are clipped, or one typing error would set the size of its whole level, and a
    ridge keeps a level of few samples near the rest. A sample that its own fit explains, with a
    leverage near 1, says nothing.
    """
    weights = 1 - leverage
    sizes = np.abs(residuals) / np.sqrt(np.maximum(weights, 1e-9))
    spans = np.ptp(rows, axis=1)
    design = np.vstack([np.ones(len(sizes)), rows[spans > 1e-9] / spans[spans > 1e-9, None]])
    ridge = np.r_[0.0, np.full(len(design) - 1, constants.SIZE_RIDGE)]
    inverse = rank.covariance(weighted_gram(design, weights) + np.diag(ridge))
    typical = float(np.minimum(sizes, np.quantile(sizes, 0.95)).mean()) or float(sizes.mean())
    if typical == 0:
        return np.ones(len(sizes))
    sizes, coefficients, fitted = sizes / typical, np.zeros(len(design)), np.ones(len(sizes))
    for _ in range(_STEPS):
        excess = np.minimum(sizes / fitted, constants.CLIPPED_SIZE) - 1
        coefficients += inverse @ (design @ (weights * excess) - ridge * coefficients)
        fitted = np.exp(np.clip(coefficients @ design, -2.5, 5))
    return typical * fitted


def robust_estimates(
    design: Array, residuals: Array, coefficients: Array, rows: list[int]
) -> list[Estimate]:
    """With the larger of the usual standard error and HC3 (MacKinnon and White 1985). The first
    fails where the variance differs, and the second in cells of few samples."""
    ones = np.ones(len(residuals))
    inverse = rank.covariance(weighted_gram(design, ones))
    freedom = max(len(ones) - len(design), 1)
    usual = inverse.diagonal()[rows] * (residuals @ residuals) / freedom
    left_out = residuals / np.maximum(1 - leverages(design, ones, inverse), 1e-6)
    errors = np.sqrt(np.maximum(usual, (inverse[rows] @ design) ** 2 @ left_out**2))
    return [
        Estimate(float(coefficients[at]), float(e), False, freedom)
        for at, e in zip(rows, errors, strict=True)
    ]
