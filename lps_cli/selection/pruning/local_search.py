"""The moves of the calibrated rule: drop, add or swap one pattern, and refit."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lps_cli.glm.packed_fit import Refit, refit
from lps_cli.selection.pruning.prices import Prices
from lps_cli.selection.pruning.proposals import Proposer
from lps_cli.solvers.lasso import Problem, Term

ADDITIONS, SWAPS = 6, 3  # refits tried for each kind of move
GAIN = 1e-6
_FITTED_VALUES = 1 << 24  # that are remembered


class Model(NamedTuple):
    terms: tuple[Term, ...]
    fit: Refit
    cost: float


class LocalSearch:
    def __init__(self, problem: Problem, prices: Prices, pool: set[Term]) -> None:
        self._problem, self._prices, self._pool = problem, prices, pool
        self._fits: dict[tuple[Term, ...], Model] = {}
        self._preferred = functools.cache(problem.preferred)
        self._settled: set[tuple[Term, ...]] = set()

    def model(self, terms: Iterable[Term], near: Model | None) -> Model:
        """Fit a model, starting from the coefficients of a similar one."""
        ordered = in_order(terms)
        if ordered not in self._fits:
            fixed, start = self._problem.base.width, None
            if near is not None:
                known = dict(zip(near.terms, near.fit.coefficients[fixed:], strict=True))
                start = np.r_[near.fit.coefficients[:fixed], [known.get(t, 0.0) for t in ordered]]
            self._remember(ordered, refit(self._problem.design(ordered), start))
        return self._fits[ordered]

    def _remember(self, terms: tuple[Term, ...], fit: Refit) -> None:
        if len(self._fits) > min(500, _FITTED_VALUES // fit.mean.size):
            self._fits.clear()
        self._fits[terms] = Model(terms, fit, 2 * fit.loss + self._prices.total(terms))

    def descend(self, trail: list[Model]) -> list[Model]:
        """Extend the trail by the best drop, or else the best addition or swap, while any helps."""
        while (model := trail[-1]).terms not in self._settled:
            better = self._best_move(model)
            if better is None:
                self._settled.add(model.terms)
            else:
                trail.append(better)
        return trail

    def _best_move(self, model: Model) -> Model | None:
        better = improvement(model, self._drops(model))
        return better or improvement(
            model, itertools.chain(self._additions(model), self._swaps(model))
        )

    def widen(self, model: Model) -> bool:
        """Add to the pool what a scan of all candidates suggests, and tell if any is new."""
        found = self._proposer(model).from_everywhere() - self._pool
        self._pool |= found
        self._settled.clear()
        return bool(found)

    def _proposer(self, model: Model) -> Proposer:
        return Proposer(self._problem, self._prices, model.terms, model.fit.mean)

    def _without(self, model: Model, term: Term) -> Model:
        return self.model((each for each in model.terms if each != term), model)

    def _with(self, model: Model, term: Term) -> Model:
        return self.model([*model.terms, self._preferred(term)], model)

    def _drops(self, model: Model) -> list[Model]:
        return [self._without(model, term) for term in reversed(model.terms)]

    def _additions(self, model: Model) -> Iterator[Model]:
        proposer = self._proposer(model)
        near = proposer.neighbours(term.pattern for term in model.terms)
        for term in proposer.best(near | self._pool, ADDITIONS):
            yield self._tidied(self._with(model, term), term)

    def _swaps(self, model: Model) -> Iterator[Model]:
        for leaving in model.terms:
            smaller = self._without(model, leaving)
            proposer = self._proposer(smaller)
            near = (proposer.neighbours([leaving.pattern]) | self._pool) - {leaving}
            for term in proposer.best(near, SWAPS):
                yield self._tidied(self._with(smaller, term), term)

    def _tidied(self, model: Model, entrant: Term) -> Model:
        """Drop the patterns that an entrant makes needless: a true one can replace several."""
        while True:
            overlapping = [self._without(model, t) for t in overlapping_with(model.terms, entrant)]
            better = improvement(model, overlapping)
            if better is None:
                return model
            model = better


def in_order(terms: Iterable[Term]) -> tuple[Term, ...]:
    return tuple(sorted(set(terms), key=lambda term: term.preference))


def overlapping_with(terms: Iterable[Term], entrant: Term) -> list[Term]:
    variables = set(entrant.pattern)
    return [term for term in terms if term != entrant and not variables.isdisjoint(term.pattern)]


def improvement(model: Model, rivals: Iterable[Model]) -> Model | None:
    best = min(rivals, key=lambda rival: round(rival.cost, 6), default=model)
    return best if best.cost < model.cost - GAIN else None
