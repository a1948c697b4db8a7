"""Accepting sets one at a time, each beside those before it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lps_cli.inference.alpha_weights import AlphaWeights
from lps_cli.inference.findings import Tested
from lps_cli.inference.interactions.description import describe
from lps_cli.inference.interactions.tests import InteractionTest, Result, interaction_adjustment
from lps_cli.inference.linkage import same_regions
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictor import Contrast
from lps_cli.inference.predictors import Predictors
from lps_cli.inference.scan.shortlist import Found, best_of
from lps_cli.inference.scan.units import scan_model_of
from lps_cli.messages import log
from lps_cli.runtime.workers import Workers

MOST_ACCEPTED = 50
_AT_ONCE = 8  # refits that are shared among the threads
_RIVALS = 24  # more are refitted once one is significant, in case the estimates misranked them
_MOST_IN_VAIN = 2000

Columns = tuple[int, ...]


class Tester(NamedTuple):
    """Tests sets beside one null_model."""

    predictors: Predictors
    null_model: NullModel
    shares: AlphaWeights

    def test(self, columns: Columns, cell: tuple[Contrast, ...] = ()) -> Result | None:
        test = InteractionTest(self.null_model, [self.predictors[place] for place in columns])
        log_share = float(self.shares.log_share(np.array(columns)))
        return test.run(log_share, len(self.shares.places) - len(columns) + 1, cell)

    def standing(self, columns: Columns) -> "_Standing":
        result = self.test(columns)
        return (
            _Standing(result.log_p, result.strength) if result else _Standing(math.inf, -math.inf)
        )


class _Standing(NamedTuple):
    log_p: float
    strength: float


class ForwardSelection:
    def __init__(self, tester: Tester, alpha: float, window: float, workers: Workers) -> None:
        self.tester, self._alpha, self._window, self._workers = tester, alpha, window, workers.local
        self.accepted: list[Tested] = []
        self._waiting: dict[int, Found] = {}
        self._known: dict[Columns, _Standing] = {}  # beside the current null_model

    def offer(self, parts: list[Found]) -> None:
        for order in (2, 3):
            own = [
                part for part in (*parts, *self._waiting.values()) if part.sets.shape[1] == order
            ]
            self._waiting[order] = best_of(own, order, self._alpha, most=2_000_000)

    def run(self) -> bool:
        """Accept until nothing is significant, and tell whether anything was."""
        before = len(self.accepted)
        while columns := self._next():
            if len(self.accepted) == MOST_ACCEPTED:
                log.warning(
                    f"The search stopped at {MOST_ACCEPTED} interactions, with more to come. So "
                    f"many usually mean relatives, ancestry or a batch effect."
                )
                return False
            self._accept(columns)
        return len(self.accepted) > before

    def runners_up(self, count: int) -> list[Tested]:
        """The best of the rest. One that is significant after all is accepted."""
        while True:
            ranked = sorted(
                (log_p, c) for f in self._waiting.values() for c, log_p in self._first(f, count)
            )
            chosen = [columns for _, columns in ranked[:count]]
            rest = [
                each
                for each in self._workers.map(ForwardSelection._described, self, chosen)
                if each
            ]
            rest.sort(key=lambda each: each.log_p_interaction)
            if (
                not rest
                or rest[0].p_interaction > self._alpha
                or len(self.accepted) == MOST_ACCEPTED
            ):
                return rest
            self._accept(rest[0].places)
            self.run()

    def _described(self, columns: Columns) -> Tested | None:
        result = self.tester.test(columns)
        return result and describe(result, self._alpha, self._window)

    def _first(self, found: Found, count: int) -> list[tuple[Columns, float]]:
        return [each for each, _ in zip(self._fresh(found), range(count), strict=False)]

    def _fresh(self, found: Found) -> Iterator[tuple[Columns, float]]:
        """The sets of some other regions than an accepted one's, the best first."""
        predictors = self.tester.predictors
        for row, log_p in zip(found.sets, found.log_p, strict=True):
            columns = tuple(row.tolist())
            members = [predictors[place] for place in columns] if self.accepted else []
            if not any(
                same_regions(members, [*map(predictors.__getitem__, a.places)])
                for a in self.accepted
            ):
                yield columns, float(log_p)

    def _next(self) -> Columns | None:
        """Pairs come first, unless a triple that holds the best pair explains more."""
        pair, triples = self._best(self._waiting[2]), self._waiting[3]
        if pair is None:
            return self._best(triples)
        holding = np.isin(triples.sets, pair).sum(axis=1) == 2
        holding &= triples.log_p < self._known[pair].log_p
        triple = self._best(
            Found(triples.sets[holding][:_RIVALS], triples.log_p[holding][:_RIVALS])
        )
        return (
            triple if triple and self._known[triple].strength > self._known[pair].strength else pair
        )

    def _best(self, found: Found) -> Columns | None:
        """The most significant of the promising sets, by their refits."""
        level, promising = math.log(self._alpha), found.log_p <= math.log(self._alpha)
        queue, best, spare = (
            self._fresh(Found(found.sets[promising], found.log_p[promising])),
            None,
            _RIVALS,
        )
        for _ in range(_MOST_IN_VAIN // _AT_ONCE):
            bar = level if best is None else self._known[best].log_p
            batch = [
                c for _, (c, log_p) in zip(range(_AT_ONCE), queue, strict=False) if log_p <= bar
            ]
            if not batch or spare <= 0:
                return best
            fresh = [columns for columns in batch if columns not in self._known]
            self._known.update(
                zip(fresh, self._workers.map(Tester.standing, self.tester, fresh), strict=True)
            )
            spare -= len(batch) * (best is not None)
            winner = min(batch, key=lambda columns: round(self._known[columns].log_p, 6))
            best = winner if self._known[winner].log_p <= bar - 1e-6 * (best is not None) else best
        log.warning(
            f"The {_MOST_IN_VAIN:,} most promising sets all failed their refits, and the rest were "
            f"not refitted. Something that the model lacks may make many sets look promising."
        )
        return best

    def _accept(self, columns: Columns) -> None:
        predictors, null_model, shares = self.tester
        tested = self._described(columns)
        assert tested is not None
        self.accepted.append(tested)
        null_model = null_model.adding(
            [interaction_adjustment([predictors[place] for place in columns])]
        )
        self.tester, self._known = Tester(predictors, null_model, shares), {}
        self._waiting = {
            order: self._estimated_again(found) for order, found in self._waiting.items()
        }

    def _estimated_again(self, found: Found) -> Found:
        """A set with an exposure keeps its estimate, since cells do not show all its forms."""
        if len(found.sets) == 0:
            return found
        predictors, null_model, shares = self.tester
        kept = np.isin(found.sets, predictors.exposures).any(axis=1)
        if found.sets.shape[1] > 2:
            wide = [place for place in predictors.exposures if len(predictors[place].labels) > 3]
            kept = np.isin(found.sets, wide).any(axis=1)
        places, index = np.unique(found.sets[~kept], return_inverse=True)
        scan_model = scan_model_of(predictors, null_model, shares, self._alpha)
        again = scan_model.estimated(
            predictors.planes(places), places, index.reshape(-1, found.sets.shape[1])
        )
        parts = [again, Found(found.sets[kept], found.log_p[kept])]
        return best_of(parts, found.sets.shape[1], math.inf, most=len(found.sets))
