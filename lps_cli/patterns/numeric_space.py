"""Products of numeric variables, scanned by matrix products over unpacked blocks."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.coding.matrix import NumericCodes, VariableMatrix
from lps_cli.patterns.counting import Pattern
from lps_cli.patterns.space import Hits, Space, top_hits
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.row_kernels import row_sums

_BLOCK_CELLS = 1 << 21
_FEW_PARENTS = 16


class _Request(NamedTuple):
    residual: Array
    floor: float
    keep: int
    standardised: bool
    max_order: int
    first: range  # the first variables of the patterns to scan


class NumericSpace(Space):
    @property
    def _codes(self) -> NumericCodes:
        assert self.matrix.numeric is not None
        return self.matrix.numeric

    def columns(self, patterns: Sequence[Pattern]) -> Array:
        variables = sorted({variable for pattern in patterns for variable in pattern})
        values = dict(zip(variables, self.matrix.values(variables), strict=True))
        result = bits.padded(np.ones((len(patterns), self.samples)))
        for row, pattern in zip(result, patterns, strict=True):
            for variable in pattern:
                row[: self.samples] *= values[variable]
        return result

    def variable_sums(self, values: Array, squared: bool = False) -> Array:
        codes, total = self._codes, values.sum()
        ones, twos = row_sums(self.matrix.ones, values), row_sums(codes.twos, values)
        power = 2 if squared else 1
        sums = (total - ones - twos) * (-codes.centre) ** power
        sums += ones * (1 - codes.centre) ** power + twos * (2 - codes.centre) ** power
        dense = np.flatnonzero(codes.dense_row >= 0)
        for block in bits.blocks(len(dense), self.samples):
            centred = codes.dense[codes.dense_row[dense[block]]] - codes.centre[dense[block], None]
            sums[dense[block]] = centred**power @ values[: self.samples]
        return sums / codes.scale**power

    def admits(self, columns: Array) -> Array:
        return np.ptp(columns[:, : self.samples], axis=1) > 0

    @lazy
    def _usable(self) -> Array:
        ones, twos = bits.count(self.matrix.ones), bits.count(self._codes.twos)
        usable = np.maximum(np.maximum(ones, twos), self.samples - ones - twos) < self.samples
        rows = self._codes.dense_row
        usable[rows >= 0] = (np.ptp(self._codes.dense, axis=1) > 0)[rows[rows >= 0]]
        return usable

    def _usable_variables(self) -> Array:
        return self._usable

    def interactions(
        self, residual: Array, floor: float, keep: int, certain: float = 0.0, stream: int = 0
    ) -> Hits:
        return self._scan(residual, floor, keep, standardised=False)

    def _standardised_interactions(
        self, residual: Array, floor: float, keep: int, stream: int
    ) -> Hits:
        return self._scan(residual, floor, keep, standardised=True)

    def _scan(self, residual: Array, floor: float, keep: int, standardised: bool) -> Hits:
        if self.max_order == 1:
            return self._no_hits()
        matrix, variable_of, roots = self._anchored_first
        units = [
            _Request(residual, floor, keep, standardised, self.max_order, first)
            for first in _ranges(0, roots, self.samples)
        ]
        parts = self.workers.map_small(_scan_unit, matrix, units)
        return top_hits([self._no_hits(), *parts], keep).renumbered(variable_of)

    @lazy
    def _anchored_first(self) -> tuple[VariableMatrix, Array, int]:
        """The matrix to scan, its variables' own numbers, and how many can begin a pattern."""
        if self.anchored is None:
            return self.matrix, np.arange(len(self.matrix)), len(self.matrix)
        variable_of = np.argsort(~self.anchored, kind="stable")
        return self.matrix.take(variable_of), variable_of, int(self.anchored.sum())


def _ranges(start: int, stop: int, samples: int) -> list[range]:
    step = min(max(_BLOCK_CELLS // samples, 16), 1024)
    return [range(low, min(low + step, stop)) for low in range(start, stop, step)]


def _parents(matrix: VariableMatrix, request: _Request) -> Iterator[Pattern]:
    for order in range(1, request.max_order):
        for first in request.first:
            for rest in itertools.combinations(range(first + 1, len(matrix) - 1), order - 1):
                if len({matrix.column[variable] for variable in (first, *rest)}) == order:
                    yield (first, *rest)


def _scan_unit(matrix: VariableMatrix, request: _Request) -> Hits:
    best = Hits(np.empty((0, request.max_order), np.int64), np.empty(0))
    space, parents = NumericSpace(matrix, 1), _parents(matrix, request)
    while batch := list(itertools.islice(parents, max(len(request.first), 256))):
        products = space.columns(batch)
        for children in _blocks(matrix, len(batch), min(parent[-1] for parent in batch) + 1):
            floor = best.statistics[-1] if len(best.statistics) == request.keep else request.floor
            statistics = _statistics(space, products, children, request)
            hits = _hits(matrix, batch, children, statistics, floor, request.max_order)
            best = top_hits([best, hits], request.keep)
    return best


def _blocks(matrix: VariableMatrix, parents: int, earliest: int) -> list[range]:
    """For a few parents, sums over all packed variables are quicker than unpacking the children."""
    if parents * len(matrix) < _FEW_PARENTS * (len(matrix) - earliest):
        return [range(len(matrix))]
    return _ranges(earliest, len(matrix), matrix.samples)


def _statistics(space: NumericSpace, parents: Array, children: range, request: _Request) -> Array:
    values = None if children.start == 0 else space.matrix.values(np.array(children))

    def sums(rows: Array, squared: bool = False) -> Array:
        if values is None:
            return np.array([space.variable_sums(row, squared) for row in rows])
        return rows[:, : space.samples] @ (values**2 if squared else values).T

    sizes = np.abs(sums(parents * request.residual))
    if not request.standardised:
        return sizes
    squares = sums(parents**2, squared=True)
    spread = squares - sums(parents) ** 2 / space.samples
    return sizes / np.sqrt(np.where(spread > 1e-10 * squares, spread, np.inf))


def _hits(
    matrix: VariableMatrix,
    parents: list[Pattern],
    children: range,
    statistics: Array,
    floor: float,
    max_order: int,
) -> Hits:
    table = np.array([parent + (-1,) * (max_order - len(parent)) for parent in parents])
    rows, places = np.nonzero(statistics > floor)
    members, child = table[rows], places + children.start
    same_column = (matrix.column[members] == matrix.column[child, None]) & (members >= 0)
    valid = (child > members.max(axis=1)) & ~same_column.any(axis=1)
    members[np.arange(len(members)), (members >= 0).sum(axis=1)] = child
    return Hits(members[valid], statistics[rows, places][valid])
