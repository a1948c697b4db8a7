"""The exact QuasiLAR and QuasiLASSO paths of Wu (2011), over all candidates of a space.

Events are watched in a pool of patterns near the boundary. A scan at the end of each piece
shows that no other pattern has crossed it; if one has, it joins the pool and the piece is redone.
λ is for the summed loss throughout.

The intercept absorbs any column's origin, so all are centred, and each is held to tolerances on
its own scale. A Gaussian response is standardised too. Knots are in the user's units.
"""

import math
from typing import NamedTuple

import numpy as np

from lps_cli.glm.families import FAMILIES
from lps_cli.patterns.counting import Pattern
from lps_cli.patterns.space import Space, top_hits
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.solvers.segment import Margin, Segment

_TIE, _ROUNDING = 1e-8, 1e-11  # shares of λ, and of the largest λ that a column could reach
_BETWEEN_SCANS, _NEAR, _POOL = 0.8, 0.6, 300
_ALL_POOLED = 1000  # columns; one in small units is then watched from the start
_SMALLEST = 1e-8  # of the λ that the smallest column could reach; Newton steps to zero from there
_MOST_PIECES_A_STEP = 300


class Knot(NamedTuple):
    penalty: float
    event: str  # enter, leave or end
    pattern: Pattern | None
    fixed: Array
    coefficients: dict[Pattern, float]  # the nonzero ones
    deviance: float  # −2 log-likelihood


class ExactPath:
    """`fixed` holds the intercept's column, then the covariates'."""

    def __init__(
        self, space: Space, fixed: Array, response: Array, family: str, lasso: bool
    ) -> None:
        self._space, self._fixed, self._lasso = space, fixed, lasso
        self._origin, self._unit = 0.0, 1.0
        if family == "gaussian":
            self._origin, self._unit = float(response.mean()), float(response.std())
        self._family, self._response = FAMILIES[family], (response - self._origin) / self._unit
        self._patterns: list[Pattern] = []
        self._pool, self._known = np.empty((0, space.samples)), set[bytes]()
        self._means, self._reach = np.empty((2, 0))  # of each pooled pattern
        self._active: dict[int, float] = {}  # a place in the pool, and its gradient's sign
        self._latest: tuple[object, Segment] | None = None
        start = np.r_[self._family.link(self._response.mean()), np.zeros(len(fixed) - 1)]
        self._point = self._segment().polished(0.0, start)
        self._spread = float(np.linalg.norm(self._segment().residual(self._point)))
        self.knots: list[Knot] = []
        self.ending = "zero"  # or: reached, steps, separation, stalled

    def trace(self, max_steps: int, lowest: float = 0.0) -> None:
        """Follow the path down to λ = `lowest`, or for so many events."""
        lowest /= self._unit
        self._scan(0.0, self._point)
        slopes = np.abs(self._pool @ self._segment().residual(self._point))
        self._penalty = self._first = float(slopes.max(initial=0.0))
        try:
            if lowest and lowest >= self._first:
                self._penalty, self.ending = lowest, "reached"
            elif (slopes > 1e-10 * self._reach).any() and self._spread > 1e-10:
                self.ending = self._descend(max_steps, lowest)
            if self.ending == "zero":
                self._finish()
        except np.linalg.LinAlgError:
            flat = self._penalty > 0 and self._segment().is_saturated(self._point)
            self.ending = "separation" if flat else "stalled"
        if self.ending == "steps":
            self.knots[max_steps:] = [self.knots[max_steps]._replace(event="end", pattern=None)]
        elif self.ending != "stalled":
            self._record("end", None)

    def _descend(self, max_steps: int, lowest: float) -> str:
        for _ in range(_MOST_PIECES_A_STEP * (max_steps + 1)):
            self._pivot()
            if len(self.knots) > max_steps:
                return "steps"
            floor = lowest or _SMALLEST * min(self._first, self._reach.min())
            self._advance(max(_BETWEEN_SCANS * self._penalty, floor))
            if not lowest and self._segment().runs_away(self._penalty, self._point):
                return "separation"
            if self._penalty <= floor:
                return "reached" if lowest else "zero"
        return "stalled"

    def _slack(self, places: Array | slice = slice(None)) -> Array:
        """A pooled pattern's gradient is on the boundary when it is this close to λ."""
        return _TIE * self._penalty + _ROUNDING * np.minimum(self._reach[places], self._first)

    def _negligible(self, segment: Segment) -> Array:
        """Coefficients this small are on the boundary."""
        return segment.negligible(self._point, _TIE * self._penalty)

    def _segment(self) -> Segment:
        active = list(self._active.items())
        if self._latest is None or self._latest[0] != active:
            columns = np.vstack([self._fixed, self._pool[list(self._active)]])
            signs = np.r_[np.zeros(len(self._fixed)), list(self._active.values())]
            self._latest = active, Segment(self._family, self._response, columns, signs)
        return self._latest[1]

    def _scan(self, penalty: float, point: Array) -> Array:
        """Pool the patterns near the boundary, and give the sizes of the new ones' gradients."""
        residual, pooled = self._segment().residual(point), set(self._patterns)
        padded = bits.padded(residual - residual.mean())
        keep = len(pooled) + (_POOL if self._space.max_order > 1 or pooled else _ALL_POOLED)
        found = [self._space.main_effects(padded, _NEAR * penalty, keep)]
        found.append(self._space.interactions(padded, _NEAR * penalty, keep, penalty))
        rows = []
        for pattern in top_hits(found, keep).patterns():
            if pattern not in pooled:
                values = self._space.values([pattern])[0, : self._space.samples]
                if values.tobytes() not in self._known and np.ptp(values) > 0:
                    self._known.add(values.tobytes())
                    self._patterns.append(pattern)
                    rows.append(values)
        if not rows:
            return np.empty(0)
        means = np.mean(rows, axis=1)
        new = np.array(rows) - means[:, None]
        self._pool, self._means = np.vstack([self._pool, new]), np.r_[self._means, means]
        self._reach = np.r_[self._reach, np.linalg.norm(new, axis=1) * self._spread]
        return np.abs(new @ residual)

    def _outside_span(self, segment: Segment, places: Array) -> Array:
        """Those of some pooled patterns that the active ones do not already make up."""
        own = self._pool[places]
        rest = own - (own @ segment.basis) @ segment.basis.T
        rounding = 1e-9 * own.std(axis=1) + 1e-14 * np.abs(self._means[places])
        return places[rest.std(axis=1) > rounding]

    def _advance(self, stop: float) -> None:
        while True:
            segment = self._segment()
            penalty, point = segment.follow(
                self._penalty, stop, self._point, self._margins(segment)
            )
            old, slopes = len(self._pool), self._scan(penalty, point)
            if (slopes <= penalty + self._slack(slice(old, None))).all():
                self._penalty, self._point = penalty, point
                return

    def _margins(self, segment: Segment) -> list[Margin]:
        """What starts on its boundary gets a little room, or it would end the piece at once."""
        places = self._outside_span(segment, np.arange(len(self._pool)))
        watched, slack = self._pool[places], self._slack(places)
        excess = np.abs(watched @ segment.residual(self._point)) - self._penalty
        above = np.where(excess > -slack, np.maximum(excess, 0) + slack / 4, 0.0)
        near = self._negligible(segment)
        below = np.where(np.abs(self._point) <= near, np.abs(self._point) + near / 4, 0.0)

        def entry(penalty: float, point: Array) -> float:
            slopes = np.abs(watched @ segment.residual(point))
            return (penalty + above - slopes).min(initial=penalty) / penalty

        def leaving(_: float, point: Array) -> float:
            return (segment.signs * point + below)[segment.signs != 0].min(initial=1.0)

        return [entry, leaving] if self._lasso else [entry]

    def _pivot(self) -> None:
        """Settle who is active beyond a knot. Among ties, Murty's least-index rule cannot cycle."""
        before, fixed = set(self._active), len(self._fixed)
        zero = self._settle_zeros() if self._lasso else set()
        values = dict(zip(self._active, self._point[fixed:], strict=True))
        slopes = self._pool @ self._segment().residual(self._point)
        tied = (
            set(np.flatnonzero(np.abs(slopes) >= self._penalty - self._slack()).tolist()) - before
        )
        order = sorted(tied | zero, key=lambda at: (len(self._patterns[at]), self._patterns[at]))
        for _ in range(50 * len(order) + 1):
            wrong = next((at for at in order if self._is_misplaced(at, np.sign(slopes[at]))), None)
            if wrong is None:
                break
            if self._active.pop(wrong, None) is None:
                self._active[wrong] = float(np.sign(slopes[wrong]))
            self._point = np.r_[self._point[:fixed], [values.get(at, 0.0) for at in self._active]]
        else:
            raise np.linalg.LinAlgError("rounding leaves the active set undecided")
        for place in order:
            if (place in before) != (place in self._active):
                self._record("leave" if place in before else "enter", self._patterns[place])

    def _settle_zeros(self) -> set[int]:
        """Set to zero the coefficients that nearly are. Correlated ones must make up for that."""
        segment, fixed = self._segment(), len(self._fixed)
        kept = (np.abs(self._point) > self._negligible(segment)) | (segment.signs == 0)
        if not kept.all():
            rest = Segment(self._family, self._response, segment.columns[kept], segment.signs[kept])
            self._point = np.where(kept, self._point, 0.0)
            self._point[kept] = rest.polished(self._penalty, self._point[kept])
        return {place for place, each in zip(self._active, kept[fixed:], strict=True) if not each}

    def _is_misplaced(self, place: int, sign: float) -> bool:
        """Whether a pattern on the boundary would break the optimality conditions as λ falls."""
        segment = self._segment()
        direction = segment.direction(self._point)
        if place in self._active:
            own = direction[len(self._fixed) + list(self._active).index(place)]
            return self._lasso and own * self._active[place] < 0
        fall = self._pool[place] @ (segment.weights(self._point) * (direction @ segment.columns))
        return sign * fall < 1 - _TIE and len(self._outside_span(segment, np.array([place]))) > 0

    def _finish(self) -> None:
        """Step to λ = 0, where a column of next to no effect may have yet to enter."""
        self._penalty = 0.0
        while True:
            segment = self._segment()
            self._point = segment.polished(0.0, self._point)
            residual = segment.residual(self._point)
            self._scan(0.0, self._point)
            waiting = self._outside_span(segment, np.arange(len(self._pool)))
            sizes = np.linalg.norm(self._pool[waiting], axis=1) * np.linalg.norm(self._response)
            waiting = waiting[np.abs(self._pool[waiting] @ residual) > 1e-9 * sizes]
            if len(waiting) == 0:
                return
            self._record("enter", self._patterns[waiting[0]])
            self._active[int(waiting[0])], self._point = 1.0, np.r_[self._point, 0.0]

    def _record(self, event: str, pattern: Pattern | None) -> None:
        fixed, segment = len(self._fixed), self._segment()
        point = np.where(np.abs(self._point) > segment.negligible(self._point), self._point, 0.0)
        slopes, unpenalised = self._unit * point[fixed:], self._unit * self._point[:fixed]
        unpenalised[0] += self._origin - slopes @ self._means[list(self._active)]
        pairs = zip(self._active, slopes.tolist(), strict=True)
        nonzero = {self._patterns[place]: value for place, value in pairs if value != 0}
        deviance = segment.deviance(self._point) + 2 * len(self._response) * math.log(self._unit)
        penalty = self._unit * self._penalty
        self.knots.append(Knot(penalty, event, pattern, unpenalised, nonzero, deviance))
