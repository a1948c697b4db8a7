"""What the calibrated rule charges for a pattern: more, the larger the search that found it."""

import itertools
import math
from collections.abc import Sequence

from lps_cli.glm.tails import critical_value
from lps_cli.solvers.lasso import Term


class Prices:
    """Prices in units of deviance. `by_order` counts the candidates before any screen."""

    def __init__(
        self, by_order: Sequence[int], alpha: float, components: int = 1, oriented: bool = False
    ) -> None:
        # Orienting r variables by the outcome picks one tail of one of their 2ʳ cells.
        self._sides = 2 if oriented else 1
        self._by_order, self._alpha = list(by_order), alpha / components
        self._known: dict[tuple[int, int, int], float] = {}

    def single(self, order: int, reused: int = 0, in_model: int = 0) -> float:
        """The price of a pattern, `reused` of whose variables are among those `in_model`."""
        key = order, reused, in_model if reused else 0
        if key not in self._known:
            # AlphaWeights of ½, ⅙, 1/12, … of α, and what is left for the highest order.
            share = 1 / order if order >= len(self._by_order) else 1 / (order * (order + 1))
            level = self._alpha * share / self._by_order[order - 1]
            if reused:
                search = math.comb(self._by_order[0], order - reused) * math.comb(in_model, reused)
                level = max(level, self._alpha * share / 2 / max(search, 1))
            level /= self._sides ** (order - 1)
            self._known[key] = critical_value(level)
        return self._known[key]

    def given(self, pattern: tuple[int, ...], in_model: set[int]) -> float:
        return self.single(len(pattern), len(in_model.intersection(pattern)), len(in_model))

    def total(self, terms: Sequence[Term]) -> float:
        """Patterns are priced in turn, the lowest order and then the cheapest first."""
        mains = [term.pattern for term in terms if len(term.pattern) == 1]
        waiting = [term.pattern for term in terms if len(term.pattern) > 1]
        priced = set(itertools.chain.from_iterable(mains))
        if len(priced) < len(mains):  # several outcomes share one, so the turn matters there too
            priced, waiting = set(), mains + waiting
        total = len(priced) * self.single(1) if priced else 0.0
        waiting.sort(key=lambda each: (len(each), each))
        for order, alike in itertools.groupby(waiting, len):
            lowest = list(alike)
            while lowest:
                prices = [self.single(order, reused, len(priced)) for reused in range(order + 1)]
                own = [prices[len(priced.intersection(pattern))] for pattern in lowest]
                total += min(own)
                priced.update(lowest.pop(own.index(min(own))))
        return total
