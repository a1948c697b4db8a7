"""The exact logistic fit of one SNP, and the test that holds where its cells are sparse."""

import numpy as np

from lps_cli.glm import dense_fit, rank
from lps_cli.glm.dense_fit import Fit, Responses, weighted_gram
from lps_cli.glm.firth import firth_estimates, is_separated
from lps_cli.glm.tails import log_tail
from lps_cli.runtime.bits import Array


def exact_fit(
    design: Array, responses: Responses, start: Array, size: int
) -> tuple[Array, Array, bool]:
    """The last `size` coefficients, their covariance, and whether they are Firth's."""
    fit: Fit = dense_fit.fit(design, responses, start)
    beta, covariance = (
        fit.coefficients,
        rank.covariance(weighted_gram(design, fit.variance + 1e-14)),
    )
    if separated := is_separated(design[-size:], covariance.diagonal()[-size:]):
        beta, covariance = firth_estimates(design, responses)
    return beta[-size:], covariance[-size:, -size:], separated


def checked_log_p(design: Array, responses: Responses, rows: list[int]) -> float:
    """The likelihood ratio of some rows with pseudo-samples, as `lps interactions` has it."""
    others = np.delete(design, rows, axis=0)
    null, design = dense_fit.fit(others, responses), np.vstack([others, design[rows]])
    inverse = rank.covariance(weighted_gram(design, null.variance + 1e-14))
    padded = dense_fit.padded(responses, dense_fit.leverages(design, null.variance, inverse), null)
    start = np.r_[null.coefficients, np.zeros(len(rows))]
    small = dense_fit.fit(others, padded, null.coefficients)
    return float(log_tail(2 * (small.loss - dense_fit.fit(design, padded, start).loss), len(rows)))
