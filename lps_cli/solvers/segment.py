"""One piece of the exact path, on which the active set is fixed (Wu 2011).

The active gradients stay at λ · sign, so dβ/dλ = −H⁻¹ sign. That is integrated in log λ, in
which the path stays smooth even where the data separate and coefficients grow without end.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from lps_cli.bits import Array
from lps_cli.solvers.families import Family

_TOLERANCE = 1e-11
_LONGEST_STEP = 0.1  # in log λ; an event that comes and goes within one step is not seen

Margin = Callable[[float, Array], float]  # of λ and the coefficients; an event when it reaches 0


class Segment:
    """`columns` are [column, sample], and `signs` are zero for the unpenalised ones."""

    def __init__(self, family: Family, response: Array, columns: Array, signs: Array) -> None:
        self._family, self._response = family, response
        self.columns, self.signs = columns, signs

    def residual(self, coefficients: Array) -> Array:
        return self._response - self._family.mean(coefficients @ self.columns)

    def weights(self, coefficients: Array) -> Array:
        return self._family.variance(coefficients @ self.columns)

    def misfit(self, coefficients: Array) -> float:
        return self._family.misfit(coefficients @ self.columns, self._response)

    def _divided(self, coefficients: Array, vector: Array) -> Array:
        curvature = (self.columns * self.weights(coefficients)) @ self.columns.T
        curvature[np.diag_indices_from(curvature)] *= 1 + 1e-15
        return np.linalg.solve(curvature, vector)

    def direction(self, coefficients: Array) -> Array:
        """How the coefficients change as λ falls."""
        return self._divided(coefficients, self.signs)

    def polished(self, penalty: float, coefficients: Array) -> Array:
        """Newton's method on the equations that define the path, so that errors never add up."""
        for _ in range(50):
            excess = self.columns @ self.residual(coefficients) - penalty * self.signs
            step = self._divided(coefficients, excess)
            change = float(np.abs(step @ self.columns).max())
            limited = self._family.variance is not np.ones_like and change > 2
            coefficients = coefficients + (step * 2 / change if limited else step)
            if change < 1e-11 * (1 + np.abs(coefficients @ self.columns).max()):
                break
        return coefficients

    def follow(
        self, start: float, stop: float, coefficients: Array, margins: list[Margin]
    ) -> tuple[float, Array, int | None]:
        """Lower λ until a margin runs out. Gives λ, the coefficients and which margin it was."""
        solution = solve_ivp(
            lambda time, point: math.exp(-time) * self.direction(point),
            (-math.log(start), -math.log(stop)),
            coefficients,
            method="DOP853",
            events=[_event(margin) for margin in margins],
            rtol=_TOLERANCE,
            atol=_TOLERANCE / np.sqrt((self.columns**2).mean(axis=1)),
            max_step=_LONGEST_STEP,
        )
        if solution.status < 0:
            raise np.linalg.LinAlgError(solution.message)
        ended = [place for place, times in enumerate(solution.t_events) if len(times)]
        penalty = math.exp(-solution.t[-1]) if ended else stop
        return penalty, self.polished(penalty, solution.y[:, -1]), ended[0] if ended else None


def _event(margin: Margin) -> Any:
    def event(time: float, point: Array) -> float:
        return margin(math.exp(-time), point)

    vars(event).update(terminal=True, direction=-1)
    return event
