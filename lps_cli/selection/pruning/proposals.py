"""Which patterns the calibrated rule should try adding to a fitted model."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.glm import rank
from lps_cli.glm.likelihood import hessian
from lps_cli.patterns.counting import Pattern, is_anchored
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.row_kernels import column_sums
from lps_cli.selection.pruning.prices import Prices
from lps_cli.solvers.lasso import Problem, Term

_FROM_EACH_STEM = 5
_FROM_A_SCAN = 30


class StemSums(NamedTuple):
    """For a stem s, with residuals r and variances w. The arrays are over the variables x."""

    scores: Array  # Σ r s x
    squares: Array  # Σ w s² x²
    plain: Array  # Σ w s² x
    score: float  # Σ r s
    weight: float  # Σ w s²
    negligible: float = 1e-6  # as the variance of x among the stem's carriers


def stems_of(patterns: Iterable[Pattern]) -> set[Pattern]:
    """The patterns, each of them less one variable, and the empty one."""
    stems: set[Pattern] = {()}
    for pattern in patterns:
        stems.update([pattern, *itertools.combinations(pattern, len(pattern) - 1)])
    return stems


def own_variances(squares: Array, overlap: Array, covariance: Array) -> Array:
    """The variances of candidates' scores beside a model; `overlap` is [column, candidate]."""
    variances = squares - (overlap * (covariance @ overlap)).sum(axis=0)
    variances[variances < 1e-7 * squares + 1e-12] = np.inf  # the model already spans it
    return variances


class Proposer:
    """Score tests against one fitted model."""

    def __init__(
        self, problem: Problem, prices: Prices, terms: Sequence[Term], mean: Array
    ) -> None:
        self._problem, self._space, self._prices = problem, problem.space, prices
        self._terms, self._mean = terms, mean
        self._in_model = {variable for term in terms for variable in term.pattern}

    @lazy
    def _residual(self) -> Array:
        return self._problem.base.response - self._mean

    def _weights(self, first: int, second: int) -> Array:
        return self._problem.base.variances(self._mean, first, second)

    def neighbours(self, patterns: Iterable[Pattern]) -> set[Term]:
        """Promising patterns with one variable more, fewer or exchanged, and main effects."""
        stems, found = stems_of(patterns), set[Term]()
        for stem, component in itertools.product(stems, range(self._problem.components)):
            extended = (
                self._extensions(stem, component) if len(stem) < self._space.max_order else ()
            )
            found.update(Term(pattern, component) for pattern in (stem, *extended) if pattern)
        return {term for term in found if is_anchored(term.pattern, self._space.anchored)}

    def _stem_sums(self, stem: Pattern, component: int) -> StemSums:
        space = self._space
        values = space.values([stem])[0] if stem else bits.padded(np.ones(space.samples))
        residual = self._residual[component] * values
        weights = self._weights(component, component) * values**2
        scores, squares = space.variable_sums(residual), space.variable_sums(weights, squared=True)
        plain = squares if space.matrix.numeric is None else space.variable_sums(weights)
        return StemSums(scores, squares, plain, residual.sum(), weights.sum())

    def _extensions(self, stem: Pattern, component: int) -> Iterator[Pattern]:
        """The best variables to add to a stem, judged alone and among the stem's carriers."""
        space, column = self._space, self._space.matrix.column
        sums, squares, plain, score, weight, negligible = self._stem_sums(stem, component)
        share = plain / max(weight, 1e-300)
        alone = sums**2 / (squares + 1e-9)
        within = (sums - share * score) ** 2 / (np.abs(squares - share * plain) + negligible)
        reused, known = len(self._in_model.intersection(stem)), len(self._in_model)
        price = np.full(len(sums), self._prices.single(len(stem) + 1, reused, known))
        price[list(self._in_model)] = self._prices.single(len(stem) + 1, reused + 1, known)
        for variable in stem:
            price[column == column[variable]] = np.inf
        if stem and space.anchored is not None and not space.anchored[list(stem)].any():
            price[~space.anchored] = np.inf
        for statistic in (alone, within):
            count = min(_FROM_EACH_STEM, len(price))
            for variable in np.argpartition(price - statistic, count - 1)[:count].tolist():
                if np.isfinite(price[variable]):
                    yield tuple(sorted((*stem, variable)))

    def from_everywhere(self) -> set[Term]:
        """The best of all candidates by a scan: the lasso is slow to admit a rare pattern."""
        found: set[Term] = set()
        for component, residual in enumerate(self._residual):
            variance = self._weights(component, component).sum() / self._space.samples
            floor = float(np.sqrt(0.5 * self._prices.single(self._space.max_order) * variance))
            hits = self._space.most_associated(residual, _FROM_A_SCAN, floor, component)
            found.update(Term(pattern, component) for pattern in hits.patterns())
        return found

    def best(self, candidates: Iterable[Term], count: int) -> list[Term]:
        """The candidates whose score statistic is largest beside their price."""
        terms = sorted(set(candidates).difference(self._terms), key=lambda term: term.preference)
        if not terms:
            return []
        prices = np.array([self._prices.given(term.pattern, self._in_model) for term in terms])
        statistics = self._score_tests(terms)
        ranking = np.argsort(np.round(prices - statistics, 8), kind="stable")
        chosen: dict[tuple[int, bytes], Term] = {}
        # A score test can understate a rare pattern's likelihood ratio, but not threefold.
        for index in ranking[(3 * statistics > prices)[ranking]]:
            column = self._space.columns([terms[index].pattern])
            if self._space.admits(column)[0]:
                chosen.setdefault((terms[index].component, column.tobytes()), terms[index])
            if len(chosen) == count:
                break
        return list(chosen.values())

    def _score_tests(self, terms: Sequence[Term]) -> Array:
        columns = self._space.columns([term.pattern for term in terms])
        components = np.array([term.component for term in terms])
        design = self._problem.design(self._terms)
        curvature = hessian(design, np.arange(design.width), self._mean)
        covariance = rank.covariance(curvature)
        fitted_columns, statistics = bits.padded(design.explicit()), np.zeros(len(columns))
        for component in np.unique(components).tolist():
            own = columns[components == component]
            weights = [self._weights(component, each) for each in range(len(self._mean))]
            overlap = np.array(
                [column_sums(own, weights[c] * x) for c, x in zip(design.component, fitted_columns)]  # noqa: B905
            )
            raw = column_sums(own if own.dtype == np.uint64 else own**2, weights[component])
            variance = own_variances(raw, overlap, covariance)
            statistics[components == component] = (
                column_sums(own, self._residual[component]) ** 2 / variance
            )
        return statistics
