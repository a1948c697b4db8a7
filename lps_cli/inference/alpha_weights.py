"""How α is shared among the sets of columns.

A column's marginal test is asymptotically independent of its tests of interaction, so sets of
strong columns may get larger shares without any loss of the level.
"""

import math
from collections.abc import Sequence

import numpy as np

from lps_cli.runtime.bits import Array

_BY_RANK = 0.3  # the most of the weight that strong columns can take; all share the rest alike
_DOUBT = 3.0  # what a false stepwise rate counts for against a column
_LOWEST = 2 / 3  # of what is left of α, for each order but the highest


def column_weights(marginal_p: Array, anchored: Array | None) -> Array:
    """[column], with a mean of 1 over those that are searched. The others have NaN, and get 0.

    Rank k may take 0.3 / (k (k + 1)) of all the weight, so far as its own effect is credible.
    Anchors are ranked among themselves, or one of them could take nearly all of α.
    """
    weights, ranking = np.zeros(len(marginal_p)), np.argsort(marginal_p, kind="stable")
    ranking = ranking[~np.isnan(marginal_p[ranking])]
    groups = (
        [ranking] if anchored is None else [ranking[anchored[ranking] == s] for s in (True, False)]
    )
    for group in filter(len, groups):
        ranks = np.arange(1.0, len(group) + 1)
        credible = 1 / (1 + _DOUBT * marginal_p[group] * len(group) / ranks)
        taken = _BY_RANK / (ranks * (ranks + 1)) * credible
        weights[group] = len(group) * taken + 1 - taken.sum()
    return weights


class AlphaWeights:
    """A set's share is the product of its weights, scaled so that those of all sets sum to 1."""

    def __init__(self, weights: Array, anchored: Array | None, highest_order: int) -> None:
        self.weights = weights
        self.anchored = np.ones(len(weights), bool) if anchored is None else anchored
        with np.errstate(divide="ignore"):
            self.log_weights = np.log(weights)
        searched = np.flatnonzero(weights)
        self.places = searched[np.argsort(~self.anchored[searched], kind="stable")]  # anchors first
        self.roots = int(self.anchored[searched].sum())
        self.highest_order = min(highest_order, len(searched)) if self.roots else 1
        self._log_scales = dict(self._scales())

    def _scales(self) -> list[tuple[int, float]]:
        scales, weights = [], self.weights[self.places]
        starting, log_size = weights, 0.0  # the weight of all sets that start at each column
        for order in range(2, self.highest_order + 1):
            later = np.r_[np.cumsum(starting[::-1])[::-1][1:], 0.0]
            starting = weights * later
            log_size += math.log(starting.sum())
            starting /= starting.sum()  # which would overflow at a high order
            part = (1 - _LOWEST) ** (order - 2) * (1 if order == self.highest_order else _LOWEST)
            scales.append((order, math.log(part / starting[: self.roots].sum()) - log_size))
        return scales

    def count(self, order: int) -> int:
        """How many sets of one order are searched."""
        return math.comb(len(self.places), order) - math.comb(len(self.places) - self.roots, order)

    def covers(self, columns: Sequence[int]) -> bool:
        chosen = list(columns)
        inside = self.weights[chosen].all() and self.anchored[chosen].any()
        return bool(inside) and len(chosen) in self._log_scales

    def log_scale(self, order: int) -> float:
        return self._log_scales[order]

    def log_share(self, sets: Array) -> Array:
        """For sets [..., order]."""
        return self.log_weights[sets].sum(axis=-1) + self._log_scales[sets.shape[-1]]
