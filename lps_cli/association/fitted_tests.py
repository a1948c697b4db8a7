"""Tests of one column at a time by logistic fits, adjusted for covariates."""

import numpy as np

from lps_cli.association.added_columns import fit_each
from lps_cli.association.count_tests import HUGE_VARIANCE, ColumnTests
from lps_cli.coding.matrix import VariableMatrix
from lps_cli.glm import rank
from lps_cli.glm.design import Design
from lps_cli.glm.likelihood import hessian
from lps_cli.glm.packed_fit import Refit, refit
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array


def fit_columns(matrix: VariableMatrix, columns: int, base: Design, null: Refit) -> ColumnTests:
    """Test columns 0 … `columns` − 1, whose variables stand together in the matrix."""
    sizes = np.bincount(matrix.column, minlength=columns)
    starts = np.cumsum(sizes) - sizes
    tests = ColumnTests(np.zeros(columns), sizes, np.zeros(columns), np.full((columns, 2), np.nan))
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike = np.flatnonzero(sizes == size)
        # Only numeric variables are unpacked. Long calls leave other threads free to read.
        for block in bits.blocks(len(alike), matrix.samples * size if matrix.numeric else 1):
            chosen = alike[block]
            variables = (starts[chosen, None] + np.arange(size)).ravel()
            _test_alike(matrix, variables, chosen, base, null, tests)
    return tests


def _test_alike(
    matrix: VariableMatrix,
    variables: Array,
    chosen: Array,
    base: Design,
    null: Refit,
    tests: ColumnTests,
) -> None:
    """Columns with equally many variables."""
    size, scale = len(variables) // len(chosen), np.ones(len(variables))
    rows = matrix.ones[variables]
    if matrix.numeric is not None:
        values = matrix.values(variables)
        scale = values.std(axis=1)  # so that one threshold of variance serves every unit
        values = (values - values.mean(axis=1, keepdims=True)) / scale[:, None]
        rows = bits.padded(values)
    losses, effects, variances = fit_each(base, null, rows, size)
    singles = effects**2 / np.maximum(variances, 1e-300)
    for index in np.flatnonzero(~((variances > 0) & (variances < HUGE_VARIANCE)).all(axis=1)):
        design = base.extended(rows[size * index : size * (index + 1)], np.zeros(size))
        singles[index], effects[index], tests.freedom[chosen[index]] = _test_with_care(design, null)
    tests.deviance[chosen], tests.strongest[chosen] = 2 * (null.loss - losses), singles.max(axis=1)
    tests.effects[chosen, :size] = (effects / scale.reshape(-1, size))[:, :2]


def _test_with_care(design: Design, null: Refit) -> tuple[Array, Array, int]:
    """A column that separates the outcome, or that the covariates partly span."""
    fixed = len(null.coefficients)
    singles, effects = np.zeros(design.width - fixed), np.full(design.width - fixed, np.nan)
    basis = np.flatnonzero(rank.independent(rank.gram(design)))
    design, columns = design.take(basis), np.arange(len(basis))
    start = np.r_[null.coefficients, np.zeros(len(basis) - fixed)]
    fit = refit(design, start)
    variances = rank.covariance(hessian(design, columns, fit.mean)).diagonal()
    for place in columns[fixed:]:
        if 0 < variances[place] < HUGE_VARIANCE:
            effects[basis[place] - fixed] = fit.coefficients[place]
            singles[basis[place] - fixed] = fit.coefficients[place] ** 2 / variances[place]
        else:
            without = refit(design.take(columns[columns != place]), start[:-1])
            singles[basis[place] - fixed] = 2 * (without.loss - fit.loss)
    return singles, effects, len(basis) - fixed
