"""Tests of one SNP or factor at a time by least squares, adjusted for the covariates."""

import numpy as np

from lps_cli.association.count_tests import ColumnTests
from lps_cli.coding.matrix import VariableMatrix
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array


class LinearTests:
    """With X a column's variables less their projection on the covariates, and r the residuals,
    the coefficients are (XᵀX)⁻¹Xᵀr. They take βᵀXᵀr from the residual sum of squares."""

    def __init__(self, outcome: Array, covariates: Array) -> None:
        basis = np.linalg.qr(np.c_[np.ones(len(outcome)), covariates.T])[0]
        residual = outcome - outcome.mean()
        residual -= basis @ (residual @ basis)
        self._against, self._squares = np.c_[residual, basis], float(residual @ residual)
        self.freedom = len(outcome) - basis.shape[1]

    def test(self, matrix: VariableMatrix, columns: int) -> ColumnTests:
        """The statistics are sums of squares over the variance of each one's own fit."""
        sizes = np.bincount(matrix.column, minlength=columns)
        tests = ColumnTests(
            np.zeros(columns), sizes.copy(), np.zeros(columns), np.full((columns, 2), np.nan)
        )
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes[sizes > 0]).tolist():
            alike = np.flatnonzero(sizes == size)
            for block in bits.blocks(len(alike), matrix.samples * size, 1 << 18):
                values = matrix.values((starts[alike[block], None] + np.arange(size)).ravel())
                self._test_alike(values.reshape(-1, size, matrix.samples), alike[block], tests)
        return tests

    def _test_alike(self, values: Array, chosen: Array, tests: ColumnTests) -> None:
        sums = (values.reshape(-1, values.shape[2]) @ self._against).reshape(*values.shape[:2], -1)
        raw = values @ values.transpose(0, 2, 1)
        left = raw - sums[:, :, 1:] @ sums[:, :, 1:].transpose(0, 2, 1)
        units = np.sqrt(np.einsum("cii->ci", raw))
        roots, vectors = np.linalg.eigh(left / units[:, :, None] / units[:, None])
        solid, vectors = roots > 1e-10, vectors / units[:, :, None]
        inverse = (vectors * (solid / np.where(solid, roots, 1))[:, None]) @ vectors.transpose(
            0, 2, 1
        )
        effects = np.einsum("cij,cj->ci", inverse, sums[:, :, 0])
        explained, freedom = (effects * sums[:, :, 0]).sum(axis=1), solid.sum(axis=1)
        variance = np.maximum(self._squares - explained, 1e-300) / np.maximum(
            self.freedom - freedom, 1
        )
        singles = effects**2 / np.maximum(np.einsum("cii->ci", inverse), 1e-300)
        tests.deviance[chosen], tests.freedom[chosen] = explained / variance, freedom
        tests.strongest[chosen] = singles.max(axis=1) / variance
        tests.effects[chosen, : values.shape[1]] = np.where(
            (freedom == values.shape[1])[:, None], effects, np.nan
        )[:, :2]
