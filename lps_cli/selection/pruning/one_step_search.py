"""The same moves as in `local_search`, for a study too large to refit them all."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lps_cli.selection.pruning.local_search import (
    ADDITIONS,
    GAIN,
    SWAPS,
    LocalSearch,
    Model,
    improvement,
    in_order,
    overlapping_with,
)
from lps_cli.selection.pruning.one_step import OneStepFit, worth_approximating
from lps_cli.selection.pruning.one_step_proposals import OneStepProposer, ScoreSums
from lps_cli.solvers.lasso import Term

_KNOCK_ON = 10.0  # more than a pattern's going takes off the prices of the others


class _Prospect(NamedTuple):
    """A move, with one-step fits of the models that it may end in, each after its least cost."""

    leaving: Term | None
    entrant: Term | None
    ends: list[tuple[float, OneStepFit]]


class OneStepSearch(LocalSearch):
    """In a large study, only the moves that may be the best are fitted."""

    _sums: ScoreSums | None = None

    def _best_move(self, model: Model) -> Model | None:
        if not worth_approximating(self._problem, len(model.terms)):
            return super()._best_move(model)
        sums = self._sums = ScoreSums(self._problem, model.terms, model.fit, self._sums)
        ends = self._after_drops(model, sums.one_step, reversed(model.terms))
        drops = [_Prospect(term, None, [end]) for term, end in ends.items()]
        return self._best_of(model, drops) or self._best_of(model, self._entries(model, sums))

    def _bounded(self, model: Model, one_step: OneStepFit) -> tuple[float, OneStepFit]:
        return 2 * model.fit.loss + one_step.least_change + self._prices.total(
            one_step.kept
        ), one_step

    def _after_drops(
        self, model: Model, one_step: OneStepFit, terms: Iterable[Term]
    ) -> dict[Term, tuple[float, OneStepFit]]:
        """Those of the drops from a one-step fit that may help."""
        return {
            term: self._bounded(model, one_step.without(term))
            for term in terms
            if not one_step.least_rise(term) > self._prices.single(len(term.pattern)) + _KNOCK_ON
        }

    def _entries(self, model: Model, sums: ScoreSums) -> list[_Prospect]:
        """The additions, then the swaps."""
        offers = []
        for leaving in (None, *model.terms):
            proposer = OneStepProposer(sums, self._prices, leaving)
            near = proposer.neighbours(t.pattern for t in ([leaving] if leaving else model.terms))
            offers.append((leaving, proposer, near))
        sums.consider(self._pool.union(*(near for _, _, near in offers)))
        return [
            _Prospect(
                leaving,
                term,
                self._ends(model, proposer.extended(term, self._preferred(term)), term),
            )
            for leaving, proposer, near in offers
            for term in proposer.best(
                (near | self._pool) - {leaving}, SWAPS if leaving else ADDITIONS
            )
        ]

    def _ends(
        self, model: Model, one_step: OneStepFit, entrant: Term
    ) -> list[tuple[float, OneStepFit]]:
        """The models at which `_tidied` may stop."""
        ends = [latest := self._bounded(model, one_step)]
        while drops := self._after_drops(
            model, latest[1], overlapping_with(latest[1].kept, entrant)
        ):
            ends += drops.values()
            best = min(drops.values(), key=lambda end: end[0])
            if best[0] > latest[0]:
                break
            latest = best
        return ends

    def _best_of(self, model: Model, prospects: list[_Prospect]) -> Model | None:
        """Try the most promising first, as each that is fitted rules out more of the rest."""
        bar, rivals = model.cost, {}
        for place in np.argsort([min(end[0] for end in each.ends) for each in prospects]):
            leaving, entrant, ends = prospects[place]
            if any(not least > bar and self._comes_below(end, bar) for least, end in ends):
                terms = [term for term in model.terms if term != leaving]
                terms += [self._preferred(entrant)] if entrant else []
                rival = self.model(terms, model)
                rivals[place] = self._tidied(rival, entrant) if entrant else rival
                bar = min(bar, rivals[place].cost + 10 * GAIN)  # equals must all be fitted
        return improvement(model, [rivals[place] for place in sorted(rivals)])

    def _comes_below(self, one_step: OneStepFit, bar: float) -> bool:
        terms = in_order(one_step.kept)
        if terms not in self._fits:
            highest = (bar - self._prices.total(terms)) / 2
            if (fit := one_step.fit(self._problem.design(terms), terms, highest)) is None:
                return False
            self._remember(terms, fit)
        return self._fits[terms].cost <= bar
