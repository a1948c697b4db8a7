"""Large symmetric matrices of float32: products, inverses and iterative solves, on threads.

BLAS has one thread, so that no result depends on their number. Here the work is instead cut into
strips of rows by its size alone. Each call has threads of its own, as its caller may be on one of
the analysis's.
"""

from collections.abc import Callable

import numpy as np

from lps_cli.messages import Progress
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.workers import Workers

_STRIP = 256  # rows; enough for a matrix product to run at full speed
_SMALL = 2048  # rows; up to here a product with a few columns does not repay its threads
_TOLERANCE = 1e-5  # of a solve's residual, as a share of its right-hand side
_MOST_ITERATIONS = 1000

Operator = Callable[[Array], Array]


def _strips(matrix: Array) -> list[slice]:
    return bits.blocks(len(matrix), 1, _STRIP)


def mirrored(matrix: Array) -> Array:
    """Copy the lower triangle to the upper, in place and without a second matrix."""
    for part in _strips(matrix):
        matrix[: part.start, part] = matrix[part, : part.start].T
        matrix[part, part] = np.tril(matrix[part, part]) + np.tril(matrix[part, part], -1).T
    return matrix


def product(matrix: Array, columns: Array, threads: int) -> Array:
    single = np.ascontiguousarray(columns, np.float32)
    with Workers(threads if len(matrix) > _SMALL else 1) as workers:
        parts = workers.map(lambda _, rows: matrix[rows] @ single, None, _strips(matrix))
        return np.concatenate(list(parts), dtype=float)


def add_lower(matrix: Array, left: Array, right: Array, threads: int) -> None:
    """matrix += left · rightᵀ, on and below the diagonal. What lies above it is then undefined."""

    def add(_: None, rows: slice) -> None:
        matrix[rows, : rows.stop] += left[rows] @ right[: rows.stop].T

    with Workers(threads) as workers:
        list(workers.map(add, None, _strips(matrix)[::-1]))  # the longest first


def invert(matrix: Array, threads: int) -> Array:
    """A positive definite matrix, in place. Sweeping it on every strip leaves minus its inverse."""
    with Progress("Inverting the covariance", len(_strips(matrix))) as progress:
        for own in _strips(matrix):
            pivot = np.linalg.inv(mirrored(matrix[own, own].astype(float))).astype(np.float32)
            column = np.vstack([matrix[own, : own.start].T, matrix[own.start :, own]])
            column[own] = 0
            swept = column @ pivot
            add_lower(matrix, -swept, column, threads)
            matrix[own, : own.start] = swept[: own.start].T
            matrix[own.stop :, own] = swept[own.stop :]
            matrix[own, own] = -pivot
            progress.advance()
    return mirrored(np.negative(matrix, out=matrix))


def conjugate_gradients(times: Operator, guess: Operator, columns: Array) -> Array:
    """Solve A·x = b for each column b. `times` multiplies by A, and `guess` by roughly A⁻¹."""
    solution, left = np.zeros(columns.shape), columns.astype(float)
    direction, size = np.zeros(columns.shape), np.ones(columns.shape[1])
    goal = _TOLERANCE * np.linalg.norm(left, axis=0)
    for _ in range(_MOST_ITERATIONS):
        if (np.linalg.norm(left, axis=0) <= goal).all():
            return solution
        turned = guess(left)
        earlier, size = size, np.maximum((left * turned).sum(axis=0), 1e-100)
        direction = turned + size / earlier * direction
        image = times(direction)
        length = size / np.maximum((direction * image).sum(axis=0), 1e-100)
        solution += length * direction
        left -= length * image
    raise ArithmeticError("conjugate gradients did not converge")
