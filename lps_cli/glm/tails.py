"""The χ² distribution. One or two degrees of freedom have closed forms, and so need no scipy."""

import math
from statistics import NormalDist

import numpy as np

from lps_cli.runtime.bits import Array

_SMALLEST = 1e-290


def upper_tail(statistics: Array | float, freedom: Array | int = 1) -> Array:
    """p-values; NaN without any freedom."""
    half, freedom = np.broadcast_arrays(np.maximum(statistics, 0) / 2, freedom)
    p = np.full(half.shape, np.nan)
    p[freedom == 1] = list(map(math.erfc, np.sqrt(half[freedom == 1]).tolist()))
    p[freedom == 2] = np.exp(-half[freedom == 2])
    if (more := freedom > 2).any():
        from scipy.special import gammaincc

        p[more] = gammaincc(freedom[more] / 2, half[more])
    return p


def log_tail(statistics: Array | float, freedom: Array | int = 1) -> Array:
    """Their logarithms. Where p underflows, it is hᵃ⁻¹ e⁻ʰ ÷ Γ(a), the first term of its
    asymptotic series, with h = χ² ÷ 2 and a = df ÷ 2."""
    p = upper_tail(statistics, freedom)
    result = np.log(np.maximum(p, _SMALLEST), out=np.empty(p.shape))
    if (far := p < _SMALLEST).any():
        half, shape = (each[far] / 2 for each in np.broadcast_arrays(statistics, freedom))
        result[far] = (shape - 1) * np.log(half) - half - [*map(math.lgamma, shape)]
    return result


def p_value(log_p: float) -> float:
    return math.exp(min(log_p, 0.0))


def critical_value(level: float) -> float:
    """The χ² with one degree of freedom whose p-value is this."""
    return NormalDist().inv_cdf(min(max(level, 1e-300), 1.0) / 2) ** 2


def equivalent(log_p: float) -> float:
    """The χ² with one degree of freedom that has this log p-value, however small."""
    if log_p > math.log(_SMALLEST):
        return critical_value(p_value(log_p))
    return -2 * log_p - math.log(-math.pi * log_p)


def ratio_tail(statistics: Array | float, freedom: Array | int, left: Array | float) -> Array:
    """The same where a sum of squares is over a variance that was estimated on `left` degrees of
    freedom: Fisher's F. An infinite `left` gives χ²."""
    if np.all(np.isinf(left)):
        return upper_tail(statistics, freedom)
    from scipy.special import fdtrc

    return np.where(
        np.greater(freedom, 0),
        fdtrc(np.maximum(freedom, 1), left, np.maximum(statistics, 0) / np.maximum(freedom, 1)),
        np.nan,
    )
