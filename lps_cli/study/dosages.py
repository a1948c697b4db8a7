"""What dosages tell of each variant: its frequency, and how well it was imputed."""

import numpy as np

from lps_cli.genotypes.calls import Genotypes
from lps_cli.runtime.bits import Array


def imputation_r2(mean: Array, variance: Array) -> Array:
    """MaCH's: the dosages' variance over 2p(1 − p), which known genotypes would have."""
    expected = mean * (1 - mean / 2)
    return variance / np.where(expected > 1e-12, expected, np.nan)


def frequency_and_r2(snps: Genotypes, single: Array, males: Array) -> tuple[Array, Array]:
    """Where males have a `single` copy, each counts as half a female."""
    sums = np.zeros((3, len(snps)))
    for block in snps.blocks():
        dosages = snps.dosages(block)
        weights = ~np.isnan(dosages) * np.where(single[block, None] & males, 0.5, 1.0)
        dosages = np.nan_to_num(dosages).astype(float)
        sums[:, block] = [(weights * dosages**power).sum(axis=1) for power in range(3)]
    mean, square = sums[1:] / np.maximum(sums[0], 1e-300)
    # A male's dosage of 0 to 2 has twice the variance of a female's.
    males_share = single * males.sum() / max(2 * len(males) - males.sum(), 1)
    return mean / 2, imputation_r2(mean, (square - mean**2) / (1 + males_share))
