"""Ranks, and their normal scores."""

import numpy as np

from lps_cli.runtime.bits import Array


def mid_ranks(values: Array) -> Array:
    """From 1. Ties share the mean of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[places]


def normal_scores(values: Array) -> Array:
    """The rank-based inverse normal, Φ⁻¹((rank − ½) ÷ n). What differs by rounding alone ties."""
    from scipy.special import ndtri

    centred = values - np.median(values)
    unit = np.abs(centred).mean() or 1.0
    return ndtri((mid_ranks((centred / unit).round(8)) - 0.5) / len(values))
