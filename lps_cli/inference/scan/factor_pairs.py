"""The scan of the pairs of two factors, by matrix products of their contrasts."""

import numpy as np

from lps_cli import shortcuts
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictor import Predictor
from lps_cli.inference.scan.exposures import beyond_confounders
from lps_cli.inference.scan.main_effects import for_sparse_cells
from lps_cli.runtime.bits import Array


class FactorPairs:
    """The score of a·b is Σ r a b, with a variance of at most Σ w a² b²."""

    def __init__(self, null: NullModel, factors: list[Predictor]) -> None:
        self._residual, self._variance, skew = null.residuals()
        self._is_binary, parts = skew is not None, []
        for factor in factors:
            rows = factor.rows(list(dict.fromkeys([*factor.slopes, *factor.splits])))
            rows = beyond_confounders(rows, null.confounders.crossable([factor]), self._variance)
            parts.append(rows * factor.observed)
        rows = np.vstack(parts)
        self._rows = (rows / np.maximum(rows.std(axis=1, keepdims=True), 1e-9)).astype(np.float32)
        self._starts = np.cumsum([0, *map(len, parts)])
        self._freedom = np.array([len(factor.labels) - 1 for factor in factors])

    def statistics(self, first: slice) -> tuple[Array, Array]:
        """χ² [some factor, every factor] on one degree of freedom: as it seems, and at most.

        The main effects of correlated factors take up much of their product, which the score does
        not show. For normal ones of correlation ρ they leave ((1 − ρ²) ÷ (1 + ρ²))² of it.
        """
        starts = self._starts[first.start : first.stop + 1]
        own, rows = self._rows[starts[0] : starts[-1]], self._rows
        sums = (own * self._residual.astype(np.float32)) @ rows.T
        variances = (own**2 * self._variance.astype(np.float32)) @ (rows**2).T + 1e-6
        seeming = (
            sums**2 / variances * for_sparse_cells(4 * np.abs(sums) / variances * self._is_binary)
        )
        squares = np.minimum((own @ rows.T / rows.shape[1]) ** 2, 0.99)

        def by_factor(reduce: np.ufunc, values: Array) -> Array:
            return reduce.reduceat(
                reduce.reduceat(values, starts[:-1] - starts[0]), self._starts[:-1], axis=1
            )

        freedom = np.outer(self._freedom[first], self._freedom)
        table = (np.sqrt(by_factor(np.add, seeming)) - np.sqrt(freedom - 1)).clip(0) ** 2 * (
            freedom > 1
        )
        best, closest = (
            np.maximum(by_factor(np.maximum, seeming), table),
            by_factor(np.maximum, squares),
        )
        best *= shortcuts.current.generosity
        return best, best * ((1 + closest) / (1 - closest)) ** 2
