"""One piece of the exact path, on which the active set is fixed (Wu 2011).

The active gradients stay at λ · sign, so dβ/dλ = −H⁻¹ sign. That is integrated in log λ, in
which the path stays smooth even where the data separate and coefficients grow without end.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_triangular
from scipy.optimize import linprog

from lps_cli.glm.families import Family
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

_TOLERANCE = 1e-11
_CERTAIN = 1e-7  # a fitted variance
_MOST_EVALUATIONS = 5000  # a piece takes a few dozen
_LONGEST_STEP = 0.1  # in log λ; an event that comes and goes within one step is not seen

Margin = Callable[[float, Array], float]  # of λ and the coefficients; an event when it reaches 0


class Segment:
    """`columns` are [column, sample], and `signs` are zero for the unpenalised ones."""

    def __init__(self, family: Family, response: Array, columns: Array, signs: Array) -> None:
        self._family, self._response = family, response
        self.columns, self.signs = columns, signs
        self._sizes = np.sqrt((columns**2).mean(axis=1))

    def residual(self, coefficients: Array) -> Array:
        return self._response - self._family.mean(coefficients @ self.columns)

    def weights(self, coefficients: Array) -> Array:
        return self._family.variance(coefficients @ self.columns)

    def deviance(self, coefficients: Array) -> float:
        loss = self._family.loss(self._response, coefficients @ self.columns)
        return self._family.deviance(loss, len(self._response))

    @lazy
    def _factors(self) -> tuple[Array, Array]:
        """Q [sample, column] and R⁻¹, where the columns are QR."""
        basis, triangle = np.linalg.qr(self.columns.T)
        return basis, solve_triangular(triangle, np.eye(len(triangle)))

    @property
    def basis(self) -> Array:
        return self._factors[0]

    def _divided(self, coefficients: Array, vector: Array) -> Array:
        """H⁻¹v = R⁻¹(QᵀWQ)⁻¹R⁻ᵀv, whose rounding owes nothing to units or to correlation."""
        basis, inverse = self._factors
        curvature = (basis.T * self.weights(coefficients)) @ basis
        curvature[np.diag_indices_from(curvature)] *= 1 + 1e-15
        return inverse @ np.linalg.solve(curvature, vector @ inverse)

    def direction(self, coefficients: Array) -> Array:
        """How the coefficients change as λ falls."""
        return self._divided(coefficients, self.signs)

    def polished(self, penalty: float, coefficients: Array) -> Array:
        """Newton's method on the equations that define the path, so that errors never add up."""
        for _ in range(50):
            excess = self.columns @ self.residual(coefficients) - penalty * self.signs
            step = self._divided(coefficients, excess)
            change = float(np.abs(step @ self.columns).max())
            limited = change > 2 and self._family.can_separate
            coefficients = coefficients + (step * 2 / change if limited else step)
            if change < 1e-11 * (1 + np.abs(coefficients @ self.columns).max()):
                break
        return coefficients

    def follow(
        self, start: float, stop: float, coefficients: Array, margins: list[Margin]
    ) -> tuple[float, Array]:
        """Lower λ until a margin runs out, or to `stop`. Gives that λ and its coefficients."""
        evaluations = itertools.count()

        def velocity(time: float, point: Array) -> Array:
            if next(evaluations) > _MOST_EVALUATIONS:
                raise np.linalg.LinAlgError("too ill-conditioned to integrate")
            return math.exp(-time) * self.direction(point)

        solution = solve_ivp(
            velocity,
            (-math.log(start), -math.log(stop)),
            coefficients,
            method="DOP853",
            events=[_event(margin) for margin in margins],
            rtol=_TOLERANCE,
            atol=_TOLERANCE / self._sizes,
            max_step=_LONGEST_STEP,
        )
        if solution.status < 0:
            raise np.linalg.LinAlgError(solution.message)
        penalty = math.exp(-solution.t[-1]) if solution.status == 1 else stop
        return penalty, self.polished(penalty, solution.y[:, -1])

    def runs_away(self, penalty: float, coefficients: Array) -> bool:
        """Whether the data separate, and the fit now moves on to next to no gain."""
        direction = penalty * self.direction(coefficients)
        speed, gain = np.abs(direction @ self.columns).max(), penalty * direction @ self.signs
        return bool(speed > 0.5 and gain < 0.25 and self._is_separable())

    def is_saturated(self, coefficients: Array) -> bool:
        """Whether the data separate, and some sample is already fitted as certain."""
        return bool(self.weights(coefficients).min() < _CERTAIN and self._is_separable())

    def _is_separable(self) -> bool:
        """By linear programming: can some samples' fit improve for ever, and no other's suffer?"""
        lowest, highest = self._family.limits
        side = 1.0 * (self._response == highest) - (self._response == lowest)
        gains, pinned = self.basis[side != 0] * side[side != 0, None], self.basis[side == 0]
        if len(gains) == 0:
            return False
        nothing = np.zeros(len(gains)), np.zeros(len(pinned))
        best = linprog(-gains.sum(axis=0), -gains, nothing[0], pinned, nothing[1], bounds=(-1, 1))
        return bool(best.success and best.fun < -1e-3)

    def negligible(self, coefficients: Array, slack: float = 0.0) -> Array:
        """Sizes below which coefficients are zero but for rounding, or for `slack` in λ."""
        rounding = 1e-12 * (1 + np.abs(coefficients @ self.columns).max()) / self._sizes
        return rounding + (slack * np.abs(self.direction(coefficients)) if slack else 0.0)


def _event(margin: Margin) -> Any:
    def event(time: float, point: Array) -> float:
        return margin(math.exp(-time), point)

    vars(event).update(terminal=True, direction=-1)
    return event
