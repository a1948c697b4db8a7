"""The tail of a score Σ aᵢgᵢ, with the weights a as they are and the genotypes g at random.

It needs no model of the outcome, so it holds for skewed residuals and rare alleles (Bi et al.
2020). The cumulant generating function is K(t) = Σ log E exp(t aᵢ (g − Eg)). Where K′(t) is the
score, w = √(2(tK′ − K)) and u = t√K″, and w + log(u ÷ w) ÷ w is normal (Barndorff-Nielsen 1990).
"""

from typing import NamedTuple

import numpy as np

from lps_cli.glm.tails import log_tail
from lps_cli.runtime.bits import Array

_SINGLY, _GROUPS = 32, 64  # the most extreme weights on each side, and the rest
_COPIES = np.arange(3.0)


class ScoreWeights(NamedTuple):
    values: Array  # with Σ counts · values² = 1
    counts: Array

    @classmethod
    def of(cls, weights: Array) -> "ScoreWeights":
        ordered, size = np.sort(weights - weights.mean()), len(weights)
        # Groups grow towards the middle, where the weights matter least.
        half = np.r_[np.arange(_SINGLY), np.geomspace(_SINGLY, max(size / 2, _SINGLY), _GROUPS)]
        edges = np.unique(np.r_[half, size - half].clip(0, size).astype(int))
        counts = np.diff(edges)
        values = np.add.reduceat(ordered, edges[:-1]) / counts
        return cls(values / (np.sqrt(counts @ values**2) + 1e-300), counts)

    def log_p(self, z: Array, mean: Array, square: Array) -> Array:
        """Two-sided, for scores of z standard deviations and genotypes with these moments."""
        twos = np.clip((square - mean) / 2, 0, mean / 2)
        chances = np.stack([1 - mean + twos, mean - 2 * twos, twos], axis=1).clip(0, 1) + 1e-300
        copies = _COPIES - (chances @ _COPIES)[:, None]
        copies /= np.sqrt((chances * copies**2).sum(axis=1, keepdims=True)) + 1e-300
        terms = self.values[:, None] * copies[:, None]  # [SNP, group, genotype]
        sides = (self._log_tail(side * terms, np.log(chances)[:, None], z) for side in (1, -1))
        return np.logaddexp(*sides)

    def _log_tail(self, terms: Array, logs: Array, z: Array) -> Array:
        low, high = np.log(z) - 8, np.log(z) + 4
        for _ in range(24):
            middle = (low + high) / 2
            total, slope, curvature = self._cumulants(terms, logs, t := np.exp(middle))
            low, high = np.where(slope < z, middle, low), np.where(slope < z, high, middle)
        w = np.sqrt(np.maximum(2 * (t * z - total), 1e-12))
        normal = w + np.log(np.maximum(t * np.sqrt(curvature) / w, 0.1)) / w
        return log_tail(np.maximum(normal, 0) ** 2) - np.log(2)

    def _cumulants(self, terms: Array, logs: Array, t: Array) -> tuple[Array, Array, Array]:
        powers = logs + t[:, None, None] * terms
        top = powers.max(axis=2)
        tilted = np.exp(powers - top[..., None])
        total, first, second = ((tilted * terms**k).sum(axis=2) for k in range(3))
        mean = first / total
        parts = top + np.log(total), mean, np.maximum(second / total - mean**2, 0)
        return parts[0] @ self.counts, parts[1] @ self.counts, parts[2] @ self.counts
