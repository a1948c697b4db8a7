"""The statistic behind `p_adjusted`: one pattern's score χ² against the covariates-only fit."""

from collections.abc import Sequence

import numpy as np

from lps_cli.glm.packed_fit import refit
from lps_cli.patterns.counting import Pattern
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.solvers.lasso import Problem, Term

_RESCORED = 200  # of a scan's best, where covariates may change their order


class MaxStatistic:
    """Every sample takes the mean variance of the outcome. With each one's own, a few cases at
    low fitted risk would give a rare pattern a huge χ² by chance, and drown the real ones.
    """

    def __init__(self, problem: Problem) -> None:
        self._space, base = problem.space, problem.base
        mean = refit(base).mean
        self._residuals = base.response - mean
        squares = self._residuals**2 if base.is_gaussian else mean * (1 - mean)
        self._variances = np.maximum(squares.sum(axis=1) / base.samples, 1e-12)
        self._basis = np.linalg.qr(base.dense[base.component == 0].T)[0]

    def of(self, term: Term) -> float:
        return float(self._statistics([term.pattern], term.component)[0])

    def largest_by_scan(self) -> float:
        """The largest among all candidates; with covariates, among a scan's best.

        A scan cannot project covariates out. The test keeps its level all the same, provided that
        a permutation's own model also counts towards its largest, as the real model's does.
        """
        keep, largest = _RESCORED if self._basis.shape[1] > 1 else 1, 0.0
        for component, residual in enumerate(self._residuals):
            best = self._space.most_associated(residual, keep, stream=component).patterns()
            for block in bits.blocks(len(best), self._space.samples):
                largest = max(largest, float(self._statistics(best[block], component).max()))
        return largest

    def _statistics(self, patterns: Sequence[Pattern], component: int) -> Array:
        values = self._space.values(patterns)
        spread = ((values - values @ self._basis @ self._basis.T) ** 2).sum(axis=1)
        spread[spread <= 1e-12 * (values**2).sum(axis=1)] = np.inf  # the covariates span it
        return (values @ self._residuals[component]) ** 2 / spread / self._variances[component]
