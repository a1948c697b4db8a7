"""Weighted products of patterns with a model's columns, kept from one model to the next.

The weights are the variances of some recent fit. They must be the same in all products, or the
small part of a pattern that a model does not span would be lost in their differences.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lps_cli.patterns.counting import Pattern
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import kernel
from lps_cli.runtime.row_kernels import column_sums, list_samples, transpose
from lps_cli.runtime.simd import sums_by_bit
from lps_cli.solvers.lasso import Problem, Term

_CELLS = 1 << 23  # of the candidates' columns at a time


@kernel
def _packed_products(rows: Array, by_sample: Array, weights: Array) -> Array:
    """Σ weights · row · other, for the other rows that `transpose` has made `by_sample`."""
    result = np.zeros((len(rows), 64 * len(by_sample)))
    samples = np.zeros(len(weights), np.int64)
    for row in range(len(rows)):
        count = list_samples(rows, row, samples)
        for block in range(len(by_sample)):
            sums_by_bit(by_sample[block], samples, count, weights, result[row, 64 * block :])
    return result


class Overlaps:
    def __init__(self, problem: Problem, weights: Array) -> None:
        self._problem, self._space, self.weights = problem, problem.space, weights
        weighted = problem.base.dense * weights
        self.fixed = weighted @ problem.base.dense.T
        self._fixed_by_variable = np.vstack(
            [self._space.rough_sums([()], each) for each in weighted]
        )
        self._by_variable: dict[tuple[Pattern, bool], Array] = {}
        # A row for each pattern: Σ w x², its size, then Σ w x · column, NaN until needed.
        self._rows: dict[Term, int] = {}
        self._columns: dict[Term, int] = {}
        self._table = np.empty((0, 2 + len(self.fixed)))

    def of_products(self, products: Iterable[Pattern], squared: bool = False) -> list[Array]:
        """Σ w s x or Σ w s² x² for each variable x. A product s may hold a variable twice."""
        binary = self._space.matrix.numeric is None
        keys = [(tuple(sorted(set(s))), False) if binary else (s, squared) for s in products]
        if unknown := sorted(set(keys) - self._by_variable.keys()):
            found = self._space.rough_sums([key[0] for key in unknown], self.weights, squared)
            self._by_variable.update(zip(unknown, found, strict=True))
        return [self._by_variable[key] for key in keys]

    def of_variables(self, model: Sequence[Term]) -> Array:
        """Σ w · column · variable, as [column, variable]."""
        return np.vstack([self._fixed_by_variable, *self.of_products(t.pattern for t in model)])

    def of_terms(self, terms: Sequence[Term], model: Sequence[Term]) -> tuple[Array, Array, Array]:
        """Each term's Σ w x², its largest |x|, and Σ w x · column for the model's columns."""
        rows, columns = self._places(terms, model)
        unknown = np.flatnonzero(np.isnan(self._table[rows, 0]))
        if len(unknown):
            patterns = [terms[place].pattern for place in unknown.tolist()]
            self._table[np.ix_(rows[unknown], columns)] = self._new_rows(patterns, model)
        for term, column in zip(model, columns[len(columns) - len(model) :], strict=True):
            lacking = np.flatnonzero(np.isnan(self._table[rows, column]))
            if len(lacking):
                weighted = self.weights * self._space.values([term.pattern])[0]
                found = self.sums([terms[place] for place in lacking.tolist()], weighted)
                self._table[rows[lacking], column] = found
        known = self._table[np.ix_(rows, columns)]
        return known[:, 0], known[:, 1], known[:, 2:]

    def _new_rows(self, patterns: Sequence[Pattern], model: Sequence[Term]) -> Array:
        design, parts = self._problem.design(model), []
        weighted, by_sample = (
            design.dense * self.weights,
            transpose(design.packed, np.arange(len(design.packed))),
        )
        for block in bits.blocks(len(patterns), self._space.samples, _CELLS):
            columns = self._space.columns(patterns[block])
            dense = [column_sums(columns, each) for each in weighted]
            if columns.dtype == np.uint64:
                packed = _packed_products(columns, by_sample, self.weights)[:, : len(model)]
                parts.append(np.column_stack([dense[0], np.ones(len(columns)), *dense, packed]))
            else:
                own = columns**2 @ self.weights, np.abs(columns).max(axis=1)
                parts.append(np.column_stack([*own, *dense]))
        return np.vstack(parts)

    def sums(self, terms: Sequence[Term], values: Array) -> Array:
        """Σ values · pattern."""
        patterns = [term.pattern for term in terms]
        blocks = bits.blocks(len(patterns), self._space.samples, _CELLS)
        parts = (column_sums(self._space.columns(patterns[block]), values) for block in blocks)
        return np.concatenate([[], *parts])

    def _places(self, terms: Sequence[Term], model: Sequence[Term]) -> tuple[Array, Array]:
        first = 2 + len(self.fixed)
        rows = [self._rows.setdefault(term, len(self._rows)) for term in terms]
        columns = [first + self._columns.setdefault(term, len(self._columns)) for term in model]
        short = np.subtract((len(self._rows), first + len(self._columns)), self._table.shape)
        if short.max() > 0:
            more = [
                (0, each + size // 2 if each > 0 else 0)
                for each, size in zip(short, self._table.shape, strict=True)
            ]
            self._table = np.pad(self._table, more, constant_values=np.nan)
        return np.array(rows, np.intp), np.array([*range(first), *columns])
