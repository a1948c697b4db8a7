"""The scan of all sets, in named units of work, for those that are worth a refit."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lps_cli import shortcuts
from lps_cli.association.carrier_scores import carrier_sums
from lps_cli.inference.alpha_weights import AlphaWeights
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictors import Predictors
from lps_cli.inference.scan import cell_kernel
from lps_cli.inference.scan.approximate_tests import cumulants, estimated_log_p
from lps_cli.inference.scan.cell_kernel import Limits, Ordered, scan_parents
from lps_cli.inference.scan.vector_loops import PANEL, bit_of
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.row_kernels import transpose

_TABLE_OF_THREE = 15.0  # what eight degrees of freedom need beyond one
RUNNERS_UP, MOST_A_UNIT = 40, 100_000
_PARENTS_AT_ONCE = 64
_RUNS_A_DEVIATION = 4  # of the residuals; a run's spread then moves a z-score by about 0.07


class Found(NamedTuple):
    sets: Array  # [set, order] places in the study, ascending
    log_p: Array  # a generous estimate, over the set's share of α


def best_of(parts: list[Found], order: int, alpha: float, most: int = MOST_A_UNIT) -> Found:
    """Those that are nearly promising, and a few more; the best first."""
    sets = np.concatenate([np.empty((0, order), np.int64), *(part.sets for part in parts)])
    log_p = np.concatenate([np.empty(0), *(part.log_p for part in parts)])
    ranking = np.lexsort((*sets.T[::-1], log_p.round(6)))
    ranking = ranking[np.sort(np.unique(sets[ranking], axis=0, return_index=True)[1])]
    near = int((log_p[ranking] <= math.log(alpha) + shortcuts.current.kept_within).sum())
    ranking = ranking[: min(max(near, RUNNERS_UP), most)]
    return Found(sets[ranking], log_p[ranking])


class ScanModel(NamedTuple):
    """What a scan needs of the null model and the search. It holds none of the user's files."""

    table: Array  # the result of `cumulants`
    samples: int
    is_binary: bool
    shares: AlphaWeights
    alpha: float
    variance_ratio: float

    @classmethod
    def of(
        cls, null: NullModel, predictors: Predictors, shares: AlphaWeights, alpha: float
    ) -> "ScanModel":
        residuals, ratio = null.residuals(), 1.0
        if null.relatives.variance:
            slopes = predictors.some_slopes(40)
            half = len(slopes) // 2
            ratio = null.relatives.variance_ratio(slopes[:half] * slopes[half : 2 * half])
        return cls(
            cumulants(residuals),
            predictors.samples,
            residuals.skew is not None,
            shares,
            alpha,
            ratio,
        )

    def estimated(self, planes: Array, places: Array, sets: Array) -> Found:
        """`sets` index the `planes`, which belong to the SNPs and factors at `places`."""
        log_p = estimated_log_p(
            planes, sets, self.table, self.samples, self.variance_ratio, self.is_binary
        )
        sets = np.sort(places[sets], axis=1)
        return Found(sets, log_p - self.shares.log_share(sets))


class Scan:
    """Sets of packed columns whose first member is among the roots, which come first.

    A factor of many levels stands here several times, once for each level against the rest.
    """

    def __init__(self, planes: Array, places: Array, scan_model: ScanModel, clumps: Array) -> None:
        self._clumps = clumps
        self._planes, self._places, self._scan_model = planes, places, scan_model

    def __reduce__(self) -> tuple[Any, ...]:
        return Scan, (self._planes, self._places, self._scan_model, self._clumps)

    @lazy
    def _ranking(self) -> Array:
        return np.argsort(self._scan_model.table[: self._scan_model.samples, 0], kind="stable")

    @lazy
    def _ordered(self) -> Ordered:
        table, count = self._scan_model.table, -(-len(self._planes) // PANEL)
        measures = table[self._ranking, :2].astype(float)
        units = np.maximum(np.abs(measures).max(axis=0), 1e-30) / cell_kernel.STEPS
        panels = np.empty((count, len(measures), 2), np.uint64)
        margins = np.empty((count, 2, 2, PANEL), np.float32)
        columns = np.argsort([bit_of(column) for column in range(PANEL)])
        for number in range(count):
            own = np.zeros((2, PANEL, self._planes.shape[2]), np.uint64)
            part = self._planes[PANEL * number : PANEL * (number + 1), :2]
            own[:, : len(part)] = part.transpose(1, 0, 2)
            rows = own.reshape(2 * PANEL, -1)
            panels[number] = transpose(rows, np.r_[columns, PANEL + columns])[:, self._ranking].T
            margins[number] = (carrier_sums(rows, table[None])[:, 0, :2] / units).T.reshape(
                2, 2, PANEL
            )
        steps = np.floor(measures[:, 0] * _RUNS_A_DEVIATION / max(measures[:, 0].std(), 1e-30))
        run = np.cumsum(np.r_[False, np.diff(steps) != 0]).astype(np.int32)
        measures /= units
        return Ordered(
            panels, margins, measures.astype(np.float32), run, units, measures.sum(axis=0)
        )

    def _levels(self, columns: range) -> Array:
        """[column, ordered sample], with 3 for missing."""
        one, two, absent = bits.unpack(
            self._planes[columns.start : columns.stop], self._scan_model.samples
        ).transpose(1, 0, 2)
        return np.take(one + 2 * two + 3 * absent, self._ranking, axis=1)

    def _parents(self, order: int, roots: range) -> Iterator[tuple[Array, Array]]:
        """Batches of parents [parent, member], with their cells [parent, ordered sample]."""
        end = len(self._planes) - 1
        for start in range(roots.start, min(roots.stop, end), _PARENTS_AT_ONCE):
            firsts = range(start, min(start + _PARENTS_AT_ONCE, roots.stop, end))
            levels = self._levels(firsts)
            if order == 2:
                yield np.array(firsts)[:, None], levels
                continue
            levels[levels == 3] = 9
            for low in range(start + 1, end, _PARENTS_AT_ONCE):
                seconds = range(low, min(low + _PARENTS_AT_ONCE, end))
                others = self._levels(seconds)
                others[others == 3] = 9
                for first, own in zip(firsts, levels, strict=True):
                    if later := seconds[max(first + 1 - low, 0) :]:
                        cells = np.minimum(3 * own + others[-len(later) :], 9)
                        yield np.array([[first] * len(later), later]).T, cells

    @lazy
    def _least_ratio(self) -> float:
        """Of a score χ² to its likelihood ratio. It is least in a cell that lacks the rarer
        outcome, whose chance is μ: μ/(1 − μ) against −2 log(1 − μ), which tends to ½."""
        if not self._scan_model.is_binary:
            return 1.0
        residuals = np.abs(self._scan_model.table[: self._scan_model.samples, 0].astype(float))
        chance = max(float(np.quantile(np.minimum(residuals, 1 - residuals), 0.05)), 1e-6)
        return chance / (1 - chance) / (-2 * math.log1p(-chance))

    def _limits(self, order: int) -> tuple[Limits, float]:
        """A significant set has a form with p ≤ α · share, which needs a χ² of at least
        L − log(πL/2), where L = −2 log(α · share). That is a sum over its columns."""
        shares, padding = self._scan_model.shares, (0, -len(self._places) % PANEL)
        costs = -2 * shares.log_weights[self._places]
        base = -2 * (math.log(self._scan_model.alpha) + shares.log_scale(order))
        base -= math.log(math.pi / 2 * max(base + order * costs.max(), 1.0))
        margin = shortcuts.current.cell_margin * self._least_ratio / self._scan_model.variance_ratio
        margin *= shares.count(order) > shortcuts.current.unsieved
        # The kernel takes a child's missing calls for level 0, which blurs its cells.
        trust = (1 - bits.count(self._planes[:, 2]) / self._scan_model.samples) ** 3
        table = margin * _TABLE_OF_THREE * (order > 2)
        return Limits(
            np.empty(0), np.pad(margin * costs, padding), np.pad(trust, padding), table
        ), margin * base

    def _thinned(self, passed: Array) -> Array:
        """The best few of each combination of clumps. Two blocks of a thousand linked SNPs would
        otherwise pass a million sets for one interaction. The last column ranks them."""
        if len(passed) <= (most := shortcuts.current.sets_a_clump):
            return passed
        own = np.sort(self._clumps[passed[:, :-1]], axis=1)
        keys = own @ (int(own.max()) + 1) ** np.arange(own.shape[1])
        ranking = np.lexsort((-passed[:, -1], keys))
        first = np.searchsorted(keys[ranking], keys[ranking])
        return passed[ranking[np.arange(len(keys)) - first < most]]

    def under(self, order: int, roots: range, first_child: int = 0) -> Found:
        (limits, base), parts = self._limits(order), [np.empty((0, order + 1), np.int64)]
        for parents, cells in self._parents(order, roots):
            own = limits._replace(parent=base + limits.child[parents].sum(axis=1))
            firsts = np.maximum(parents[:, -1] + 1, first_child)
            passed = scan_parents(self._ordered, order, own, cells, firsts, len(self._planes))
            parts.append(self._thinned(np.hstack([parents[passed[:, 0]], passed[:, 1:]])))
        sets = self._thinned(np.concatenate(parts))[:, :-1]
        sets = sets[(np.diff(np.sort(self._places[sets], axis=1), axis=1) > 0).all(axis=1)]
        return best_of(
            [self._scan_model.estimated(self._planes, self._places, sets)],
            order,
            self._scan_model.alpha,
        )
