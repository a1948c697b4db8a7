"""The proposals of the calibrated rule in a large study, from one fit and one-step fits about it.

They are those of `proposals`, but the models without each pattern are never fitted, and the
sums over samples are estimated or remembered.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.glm.packed_fit import Refit
from lps_cli.patterns.counting import Pattern
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.row_kernels import column_sums
from lps_cli.selection.pruning.one_step import OneStepFit, column_sizes
from lps_cli.selection.pruning.overlaps import Overlaps
from lps_cli.selection.pruning.prices import Prices
from lps_cli.selection.pruning.proposals import Proposer, StemSums, own_variances, stems_of
from lps_cli.solvers.lasso import Problem, Term

_STALE = 0.12  # a change in any pattern's mean variance that calls for new weights
_ROUGH = 1e-3  # of a stem's weight: a smaller variance among its carriers may be mere error
_LITTLE_GAIN = 0.0025  # of deviance a sample, which moves unrelated scores by 5% of their spread
_UNRELATED = 0.05  # a correlation


class _Scores(NamedTuple):
    """A stem's Σ r s x for each variable x, with the fit at which they were summed."""

    own: Array
    overall: Array  # those of the empty stem
    terms: frozenset[Term]
    loss: float


class ScoreSums:
    """One fitted model. It takes over those sums of the `earlier` one that still suit."""

    def __init__(
        self, problem: Problem, terms: Sequence[Term], fit: Refit, earlier: "ScoreSums | None"
    ) -> None:
        self.problem, self.terms, self.mean = problem, terms, fit.mean
        self._design, self._coefficients = problem.design(terms), fit.coefficients
        self._residual = problem.base.response[0] - fit.mean[0]
        self._weights = problem.base.variances(fit.mean)
        self._loss, overlaps = fit.loss, earlier.overlaps if earlier else None
        self._summed: dict[Pattern, _Scores] = dict(earlier._summed) if earlier else {}
        if overlaps is None or (staleness := self._staleness(overlaps)).max() > _STALE:
            overlaps, staleness = Overlaps(problem, self._weights), np.zeros(self._design.width)
        self.overlaps: Overlaps = overlaps
        self._scale = self._weights.sum() / overlaps.weights.sum()
        lower = overlaps.of_terms(terms, terms)[2]
        upper = np.hstack([overlaps.fixed, lower[:, : len(overlaps.fixed)].T])
        self._curvature, sizes = self._scale * np.vstack([upper, lower]), column_sizes(self._design)
        self.one_step = OneStepFit.of(terms, fit.coefficients, self._curvature, sizes, staleness)

    def _staleness(self, overlaps: Overlaps) -> Array:
        squares, packed = self._design.dense**2, self._design.packed
        now, then = (
            np.r_[squares @ each, column_sums(packed, each)]
            for each in (self._weights, overlaps.weights)
        )
        then *= now[0] / then[0]
        # The weight of a pattern that separates the outcome sinks for ever, and is nothing.
        floor = 1e-7 * np.r_[squares.sum(axis=1), bits.count(packed)]
        return np.abs(now - then) / (np.maximum(now, then) + floor + 1e-300)

    @lazy
    def _variables(self) -> Array:
        return self._scale * self.overlaps.of_variables(self.terms)

    @lazy
    def _stems(self) -> dict[Pattern, tuple[StemSums, Array]]:
        """Each stem's sums at the fit, and its products with the model's columns."""
        space, overlaps, scale = self.problem.space, self.overlaps, self._scale
        stems = sorted(stems_of(term.pattern for term in self.terms))
        stems = [stem for stem in stems if len(stem) < space.max_order]
        weights, _, products = overlaps.of_terms([Term(stem) for stem in stems[1:]], self.terms)
        weights, products = np.r_[overlaps.weights.sum(), weights] * scale, products * scale
        fields = zip(
            self._scores_of(stems[1:], weights[1:], products),
            (scale * each for each in overlaps.of_products(stems, squared=True)),
            (scale * each for each in overlaps.of_products(stem + stem for stem in stems)),
            [0.0, *overlaps.sums([Term(stem) for stem in stems[1:]], self._residual)],
            weights,
            _ROUGH * weights + 1e-6,
            strict=True,
        )
        own = zip(map(StemSums._make, fields), [self._curvature[0], *products], strict=True)
        return dict(zip(stems, own, strict=True))

    def _scores_of(self, stems: list[Pattern], squares: Array, products: Array) -> list[Array]:
        """Σ r s x for the empty stem, and then for these.

        Most moves add a main effect. That changes an unrelated stem's scores by its share of the
        change among all samples, and otherwise by a little noise, so they need not be summed again.
        """
        own = zip(stems, squares, products, strict=True)
        due = [(), *(stem for stem, *sums in own if not self._still_hold(stem, *sums))]
        found, terms = self.problem.space.rough_sums(due, self._residual), frozenset(self.terms)
        for stem, scores in zip(due, found, strict=True):
            self._summed[stem] = _Scores(scores, found[0], terms, self._loss)
        self._summed = {stem: self._summed[stem] for stem in [(), *stems]}
        shares = np.r_[1.0, products[:, 0] / self._curvature[0, 0]]
        kept = zip(self._summed.values(), shares, strict=True)
        return [each.own + share * (found[0] - each.overall) for each, share in kept]

    def _still_hold(self, stem: Pattern, square: float, products: Array) -> bool:
        then = self._summed.get(stem)
        if then is None or not then.terms.issubset(self.terms):
            return False
        added, curvature = [term for term in self.terms if term not in then.terms], self._curvature
        columns = [self.one_step.column_of(term) for term in added]
        shared = products[columns] - products[0] * curvature[0, columns] / curvature[0, 0]
        return bool(
            all(len(term.pattern) == 1 for term in added)
            and 2 * (then.loss - self._loss) < _LITTLE_GAIN * self._design.samples
            and (shared**2 < _UNRELATED**2 * square * curvature[columns, columns]).all()
        )

    def stem_sums(self, stem: Pattern, leaving: Term | None, one_step: OneStepFit) -> StemSums:
        """At the one-step fit, whose residual is less by w · B · the change of the coefficients.

        Within a stem, the part of that which the leaving pattern does not make is taken as even.
        """
        sums, products = self._stems[stem]
        if leaving is None:
            return sums
        change, column = (
            one_step.coefficients - self._coefficients,
            self.one_step.column_of(leaving),
        )
        if not stem:
            return sums._replace(scores=sums.scores - change @ self._variables)
        total, own = -change @ products, -change[column]
        even = (total - own * products[column]) / max(sums.weight, 1e-300)
        (shared,) = self.overlaps.of_products([leaving.pattern + stem])
        scores = sums.scores + own * self._scale * shared + even * sums.plain
        return sums._replace(scores=scores, score=sums.score + total)

    def consider(self, candidates: set[Term]) -> None:
        """Make the sums that `products` looks up, for all candidates at once."""
        terms = sorted(candidates)
        squares, self._sizes, overlaps = self.overlaps.of_terms(terms, self.terms)
        self._squares, self._products = self._scale * squares, self._scale * overlaps
        self._scores = self.overlaps.sums(terms, self._residual)
        self._place = {term: place for place, term in enumerate(terms)}

    def staleness_of(self, term: Term) -> float:
        column = self.problem.space.columns([term.pattern])
        now = column_sums(column if column.dtype == np.uint64 else column**2, self._weights)[0]
        return float(abs(now / self._squares[self._place[term]] - 1))

    def products(
        self, terms: Sequence[Term], one_step: OneStepFit
    ) -> tuple[Array, Array, Array, Array]:
        """What `OneStepFit.extended` needs, for each of the terms."""
        places = [self._place[term] for term in terms]
        products = self._products[places]
        scores = self._scores[places] - products @ (one_step.coefficients - self._coefficients)
        return (
            scores,
            self._squares[places],
            products,
            self._sizes[places] * (not self.problem.base.is_gaussian),
        )


class OneStepProposer(Proposer):
    """Score tests against a fitted model, or against its one-step fit without one pattern."""

    def __init__(self, score_sums: ScoreSums, prices: Prices, leaving: Term | None) -> None:
        self._score_sums, self._leaving = score_sums, leaving
        self._one_step = score_sums.one_step.without(leaving) if leaving else score_sums.one_step
        super().__init__(score_sums.problem, prices, self._one_step.kept, score_sums.mean)

    def _stem_sums(self, stem: Pattern, component: int) -> StemSums:
        return self._score_sums.stem_sums(stem, self._leaving, self._one_step)

    def _score_tests(self, terms: Sequence[Term]) -> Array:
        scores, squares, products, _ = self._score_sums.products(terms, self._one_step)
        return scores**2 / own_variances(squares, products.T, self._one_step.covariance)

    def extended(self, term: Term, preferred: Term) -> OneStepFit:
        """The one-step fit with a candidate, under the name of the term that stands for it."""
        score, square, products, size = (
            each[0] for each in self._score_sums.products([term], self._one_step)
        )
        staleness = self._score_sums.staleness_of(term)
        return self._one_step.extended(preferred, score, square, products, size, staleness)
