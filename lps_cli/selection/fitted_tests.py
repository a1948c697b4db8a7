"""Tests of one column at a time by logistic fits, adjusted for covariates."""

import numpy as np

from lps_cli import bits
from lps_cli.bits import Array
from lps_cli.coding.matrix import VariableMatrix
from lps_cli.jit import kernel
from lps_cli.selection.count_tests import HUGE_VARIANCE, ColumnTests
from lps_cli.solvers import cholesky, rank
from lps_cli.solvers.design import Design
from lps_cli.solvers.likelihood import hessian
from lps_cli.solvers.refit import Refit, maximise, refit


def fit_columns(matrix: VariableMatrix, columns: int, base: Design, null: Refit) -> ColumnTests:
    """Test columns 0 … `columns` − 1, whose variables stand together in the matrix."""
    sizes = np.bincount(matrix.column, minlength=columns)
    starts = np.cumsum(sizes) - sizes
    tests = ColumnTests(np.zeros(columns), sizes, np.zeros(columns), np.full((columns, 2), np.nan))
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike = np.flatnonzero(sizes == size)
        for block in bits.blocks(len(alike), matrix.samples * size):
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
    packed, dense = matrix.ones[variables], base.dense[:0]
    if matrix.numeric is not None:
        values = matrix.values(variables)
        scale = values.std(axis=1)  # so that one threshold of variance serves every unit
        values = (values - values.mean(axis=1, keepdims=True)) / scale[:, None]
        packed, dense = base.packed, bits.padded(values)
    rows = dense if len(dense) else packed
    scratch = base.extended(rows[:size], np.zeros(size))
    losses, effects, variances = _fit_each(scratch, null.coefficients, dense, packed, len(chosen))
    singles = effects**2 / np.maximum(variances, 1e-300)
    for index in np.flatnonzero(~((variances > 0) & (variances < HUGE_VARIANCE)).all(axis=1)):
        design = base.extended(rows[size * index : size * (index + 1)], np.zeros(size))
        singles[index], effects[index], tests.freedom[chosen[index]] = _test_with_care(design, null)
    tests.deviance[chosen], tests.strongest[chosen] = 2 * (null.loss - losses), singles.max(axis=1)
    tests.effects[chosen, :size] = (effects / scale.reshape(-1, size))[:, :2]


@kernel
def _fit_each(
    scratch: Design, null: Array, dense: Array, packed: Array, count: int
) -> tuple[Array, Array, Array]:
    """Copy each column's variables in turn to the end of `scratch`, and fit it."""
    fixed, width = len(null), len(scratch.component)
    size, mean = width - fixed, np.zeros(scratch.response.shape)
    losses, effects, variances = np.zeros(count), np.zeros((count, size)), np.zeros((count, size))
    for column in range(count):
        point = np.zeros(width)
        for place in range(fixed):
            point[place] = null[place]
        for place in range(size):
            for sample in range(dense.shape[1] if len(dense) else 0):
                scratch.dense[fixed + place, sample] = dense[size * column + place, sample]
            for word in range(packed.shape[1] if len(packed) else 0):
                scratch.packed[place, word] = packed[size * column + place, word]
        losses[column], factor = maximise(scratch, point, mean)
        for place in range(size):
            unit = np.zeros(width)
            unit[fixed + place] = 1.0
            cholesky.solve(factor, unit)
            effects[column, place] = point[fixed + place]
            variances[column, place] = unit[fixed + place]
    return losses, effects, variances


def _test_with_care(design: Design, null: Refit) -> tuple[Array, Array, int]:
    """A column that separates the outcome, or that the covariates partly span."""
    fixed = len(null.coefficients)
    singles, effects = np.zeros(design.width - fixed), np.full(design.width - fixed, np.nan)
    basis = np.flatnonzero(rank.independent(rank.gram(design)))
    design, columns = design.take(basis), np.arange(len(basis))
    start = np.r_[null.coefficients, np.zeros(len(basis) - fixed)]
    fit = refit(design, start)
    curvature = hessian(design, columns, fit.mean) + 1e-12 * np.eye(len(basis))
    variances = np.linalg.inv(curvature).diagonal()
    for place in columns[fixed:]:
        if 0 < variances[place] < HUGE_VARIANCE:
            effects[basis[place] - fixed] = fit.coefficients[place]
            singles[basis[place] - fixed] = fit.coefficients[place] ** 2 / variances[place]
        else:
            without = refit(design.take(columns[columns != place]), start[:-1])
            singles[basis[place] - fixed] = 2 * (without.loss - fit.loss)
    return singles, effects, len(basis) - fixed
