"""The exact QuasiLAR and QuasiLASSO paths of Wu (2011), over all candidates of a space.

Events are watched in a pool of patterns near the boundary. A scan at the end of each piece
shows that no other pattern has crossed it; if one has, it joins the pool and the piece is redone.
λ is for the summed loss throughout.
"""

from typing import NamedTuple

import numpy as np

from lps_cli import bits
from lps_cli.bits import Array
from lps_cli.patterns.counting import Pattern
from lps_cli.patterns.space import Space, top_hits
from lps_cli.solvers.families import FAMILIES
from lps_cli.solvers.segment import Margin, Segment

_TIE = 1e-8  # as a share of λ
_BETWEEN_SCANS, _NEAR, _POOL = 0.8, 0.6, 300
_SMALLEST = 1e-8  # of the first λ; from there Newton's method steps to zero
_PERFECT = 1e-3  # of the null deviance: the classes have been separated


class Knot(NamedTuple):
    penalty: float
    event: str  # enter, leave or end
    pattern: Pattern | None
    fixed: Array
    coefficients: dict[Pattern, float]  # the nonzero ones
    misfit: float  # −2 log-likelihood


class ExactPath:
    """`fixed` holds the intercept's column, then the covariates'."""

    def __init__(
        self, space: Space, fixed: Array, response: Array, family: str, lasso: bool
    ) -> None:
        self._space, self._fixed, self._response, self._lasso = space, fixed, response, lasso
        self._family, self._binomial = FAMILIES[family], family == "binomial"
        self._patterns: list[Pattern] = []
        self._pool, self._known = np.empty((0, space.samples)), set[bytes]()
        self._active: dict[int, float] = {}  # a place in the pool, and its gradient's sign
        start = np.r_[self._family.link(response.mean()), np.zeros(len(fixed) - 1)]
        self._point = self._segment().polished(0.0, start)
        self._null_misfit = self._segment().misfit(self._point)
        self.knots: list[Knot] = []
        self.ending = "zero"  # or: steps, separation

    def trace(self, max_steps: int) -> None:
        self._penalty = self._scan(0.0, self._point)
        floor = _SMALLEST * self._penalty
        if self._penalty <= 1e-10 * np.abs(self._response).sum():
            self._penalty = 0.0
        try:
            while self._penalty > floor and self.ending == "zero":
                self._pivot()
                if len(self.knots) > max_steps:
                    del self.knots[max_steps + 1 :]
                    self.knots[-1] = self.knots[-1]._replace(event="end", pattern=None)
                    self.ending = "steps"
                    return
                self._advance(max(_BETWEEN_SCANS * self._penalty, floor))
            self._finish()
        except np.linalg.LinAlgError:  # only fitted values of 0 or 1 make the Hessian singular
            self.ending = "separation"
        self._record("end", None)

    def _segment(self) -> Segment:
        columns = np.vstack([self._fixed, self._pool[list(self._active)]])
        signs = np.r_[np.zeros(len(self._fixed)), list(self._active.values())]
        return Segment(self._family, self._response, columns, signs)

    def _scan(self, penalty: float, point: Array) -> float:
        """Pool the patterns near the boundary, and give the largest gradient of a new one."""
        residual, keep = bits.padded(self._segment().residual(point)), _POOL + len(self._patterns)
        found = [self._space.main_effects(residual, _NEAR * penalty, keep)]
        found.append(self._space.interactions(residual, _NEAR * penalty, keep, penalty))
        hits, largest, rows = top_hits(found, keep), 0.0, [self._pool]
        pooled = set(self._patterns)
        for pattern, statistic in zip(hits.patterns(), hits.statistics.tolist(), strict=True):
            if pattern not in pooled:
                values = self._space.values([pattern])[:, : self._space.samples]
                if values.tobytes() not in self._known:
                    self._known.add(values.tobytes())
                    self._patterns.append(pattern)
                    rows.append(values)
                    largest = max(largest, statistic)
        self._pool = np.concatenate(rows)
        return largest

    def _outside_span(self, segment: Segment, places: Array) -> Array:
        """Those of some pooled patterns that the active ones do not already make up."""
        basis, own = np.linalg.qr(segment.columns.T)[0], self._pool[places]
        rest = own - (own @ basis) @ basis.T
        return places[np.linalg.norm(rest, axis=1) > 1e-7 * np.linalg.norm(own, axis=1)]

    def _advance(self, stop: float) -> None:
        while True:
            segment = self._segment()
            margins = self._margins(segment)
            penalty, point, ended = segment.follow(self._penalty, stop, self._point, margins)
            if self._scan(penalty, point) <= penalty * (1 + _TIE):
                break
        self._penalty, self._point = penalty, point
        if self._binomial and ended == len(margins) - 1:
            self.ending = "separation"

    def _margins(self, segment: Segment) -> list[Margin]:
        """Whatever starts on its boundary gets a little room, or it would end the piece at once."""
        watched = self._pool[self._outside_span(segment, np.arange(len(self._pool)))]
        start = np.abs(watched @ segment.residual(self._point)) / self._penalty
        limit = np.where(start > 1 - _TIE, np.maximum(start, 1) + _TIE / 4, 1.0)
        speed = self._penalty * np.abs(segment.direction(self._point))
        penalised, room = (
            segment.signs != 0,
            np.where(self._point == 0, _TIE / 4 * speed + 1e-300, 0),
        )

        def entry(penalty: float, point: Array) -> float:
            return (limit - np.abs(watched @ segment.residual(point)) / penalty).min(initial=1.0)

        def leaving(_: float, point: Array) -> float:
            return (segment.signs * point + room)[penalised].min(initial=1.0)

        def perfection(_: float, point: Array) -> float:
            return segment.misfit(point) - _PERFECT * self._null_misfit

        return [entry, *[leaving] * self._lasso, *[perfection] * self._binomial]

    def _pivot(self) -> None:
        """Settle who is active beyond a knot. Among ties, Murty's least-index rule cannot cycle."""
        segment, before = self._segment(), set(self._active)
        slopes, fixed = self._pool @ segment.residual(self._point), len(self._fixed)
        values = dict(zip(self._active, self._point[fixed:], strict=True))
        reach = _TIE * self._penalty * np.abs(segment.direction(self._point)[fixed:])
        zero = {p for p, near in zip(values, reach, strict=True) if abs(values[p]) <= near}
        tied = set(np.flatnonzero(np.abs(slopes) >= self._penalty * (1 - _TIE)).tolist()) - before
        values.update(dict.fromkeys(zero, 0.0))
        order = sorted(tied | zero, key=lambda at: (len(self._patterns[at]), self._patterns[at]))
        for _ in range(50 * len(order) + 1):
            self._point = np.r_[self._point[:fixed], [values.get(at, 0.0) for at in self._active]]
            wrong = next((at for at in order if self._is_misplaced(at, np.sign(slopes[at]))), None)
            if wrong is None:
                break
            if self._active.pop(wrong, None) is None:
                self._active[wrong] = float(np.sign(slopes[wrong]))
        for place in order:
            if (place in before) != (place in self._active):
                self._record("leave" if place in before else "enter", self._patterns[place])

    def _is_misplaced(self, place: int, sign: float) -> bool:
        """Whether a pattern on the boundary would break the optimality conditions as λ falls."""
        segment = self._segment()
        direction = segment.direction(self._point)
        if place in self._active:
            own = direction[len(self._fixed) + list(self._active).index(place)]
            return self._lasso and own * sign < 0
        fall = self._pool[place] @ (segment.weights(self._point) * (direction @ segment.columns))
        return sign * fall < 1 - _TIE and len(self._outside_span(segment, np.array([place]))) > 0

    def _finish(self) -> None:
        """Where a maximum exists, the last stretch of λ hardly moves the fit."""
        segment = self._segment()
        drift = self._penalty * np.abs(segment.direction(self._point) @ segment.columns).max()
        if self.ending == "zero" and (drift < 0.05 or self._family is FAMILIES["gaussian"]):
            self._penalty, self._point = 0.0, segment.polished(0.0, self._point)
        else:
            self.ending = "separation"

    def _record(self, event: str, pattern: Pattern | None) -> None:
        fixed, point = len(self._fixed), self._point.tolist()
        pairs = zip(self._active, point[fixed:], strict=True)
        nonzero = {self._patterns[place]: value for place, value in pairs if value != 0}
        misfit = self._segment().misfit(self._point)
        self.knots.append(Knot(self._penalty, event, pattern, self._point[:fixed], nonzero, misfit))
