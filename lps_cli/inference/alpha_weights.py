"""How α is shared among the sets of SNPs and factors.

A weighted Bonferroni correction keeps its level if the weights are independent of the tests. Two
kinds of test are asymptotically independent of an interaction's (Dai et al. 2012): a member's
marginal test, and a SNP's association with an exposure in cases and controls pooled. So sets that
do well in those may get larger shares.
"""

import math
from collections.abc import Sequence

import numpy as np

from lps_cli import constants
from lps_cli.runtime.bits import Array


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
        credible = 1 / (1 + constants.DOUBT * marginal_p[group] * len(group) / ranks)
        taken = constants.STRONG_COLUMNS_SHARE / (ranks * (ranks + 1)) * credible
        weights[group] = len(group) * taken + 1 - taken.sum()
    return weights


def rank_weights(statistics: Array) -> Array:
    """Shares of 1, of which half goes to all alike, and half as 1 ÷ (k (k + 1)) to rank k. Equal
    statistics, as of SNPs in complete linkage, have equal shares."""
    _, group, counts = np.unique(-statistics.round(2), return_inverse=True, return_counts=True)
    last = counts.cumsum()
    by_rank = (1 / (last - counts + 1) - 1 / (last + 1)) / counts * (1 + 1 / len(statistics))
    return constants.RANKED_SNPS_SHARE * by_rank[group] + (1 - constants.RANKED_SNPS_SHARE) / len(
        statistics
    )


class AlphaWeights:
    """A set's share is the product of its weights, scaled so that those of all sets sum to 1.
    What the pairs of one exposure with all SNPs have together may then be dealt out anew."""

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
        self._by_exposure: dict[int, Array] = {}

    def partners(self, exposure: int, snps: int) -> Array:
        """The SNPs that the search pairs with it."""
        return np.flatnonzero(
            (self.weights[:snps] > 0) & (self.anchored[:snps] | self.anchored[exposure])
        )

    def rank_snps(self, exposure: int, statistics: Array) -> None:
        """Deal out the shares of an exposure's pairs by a statistic of each SNP."""
        partners = self.partners(exposure, len(statistics))
        if len(partners):
            own = self._by_exposure[exposure] = np.full(len(statistics), -np.inf, np.float32)
            own[partners] = np.log(
                rank_weights(statistics[partners]) * self.weights[partners].sum()
            )

    def _scales(self) -> list[tuple[int, float]]:
        scales, weights = [], self.weights[self.places]
        starting, log_size = weights, 0.0  # the weight of all sets that start at each column
        for order in range(2, self.highest_order + 1):
            later = np.r_[np.cumsum(starting[::-1])[::-1][1:], 0.0]
            starting = weights * later
            log_size += math.log(starting.sum())
            starting /= starting.sum()  # which would overflow at a high order
            lower = constants.LOWER_ORDER_SHARE
            part = (1 - lower) ** (order - 2) * (1 if order == self.highest_order else lower)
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
        """For sets [set, order] of ascending places."""
        logs = self.log_weights[sets]
        for exposure in (
            self._by_exposure.keys() & set(sets[:, -1].tolist()) if sets.shape[1] == 2 else ()
        ):
            own = (sets[:, 1] == exposure) & (sets[:, 0] < len(self._by_exposure[exposure]))
            logs[own, 0] = self._by_exposure[exposure][sets[own, 0]]
        return logs.sum(axis=1) + self._log_scales[sets.shape[1]]
