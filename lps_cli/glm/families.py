"""Exponential families with their canonical links: all that depends on the kind of outcome.

Nothing here needs numba or scipy, so a screen and the report can use it. `likelihood` has the
compiled form of the losses.
"""

import math
from typing import NamedTuple

import numpy as np

from lps_cli.runtime.bits import Array


class Family:
    """Means, variances and losses are functions of the linear predictor η."""

    name: str
    limits: tuple[float, float]  # the outcomes that only an infinite η fits

    @property
    def can_separate(self) -> bool:
        return math.isfinite(self.limits[0])

    def link(self, mean: float) -> float:
        raise NotImplementedError

    def mean(self, linear: Array) -> Array:
        raise NotImplementedError

    def variance(self, linear: Array) -> Array:
        """dμ/dη, which is the outcome's variance up to the dispersion."""
        raise NotImplementedError

    def loss(self, outcome: Array, linear: Array) -> float:
        """The negative log-likelihood of all samples, at a dispersion of 1."""
        raise NotImplementedError

    def deviance(self, loss: float, samples: int) -> float:
        """−2 log-likelihood. The difference between nested fits is their likelihood-ratio χ²."""
        return 2 * loss

    def __reduce__(self) -> str:
        """A Dask worker gets its own copy of the one instance."""
        return self.name.upper()


class Binomial(Family):
    name, limits = "binomial", (0, 1)

    def link(self, mean: float) -> float:
        return math.log(mean / (1 - mean))

    def mean(self, linear: Array) -> Array:
        return 1 / (1 + np.exp(-np.maximum(linear, -700)))

    def variance(self, linear: Array) -> Array:
        small = np.exp(-np.abs(linear))
        return small / (1 + small) ** 2

    def loss(self, outcome: Array, linear: Array) -> float:
        return float((np.logaddexp(0, linear) - outcome * linear).sum())

    def of_counts(self, cases: Array, totals: Array, risk: Array | None = None) -> Array:
        """The log-likelihood of each cell of a table at some risk, or at its own case rate."""
        risk = cases / np.maximum(totals, 1e-300) if risk is None else risk
        logs = np.log(np.maximum([risk, 1 - risk], 1e-300))
        return cases * logs[0] + (totals - cases) * logs[1]


class Gaussian(Family):
    name, limits = "gaussian", (-math.inf, math.inf)

    def link(self, mean: float) -> float:
        return float(mean)

    def mean(self, linear: Array) -> Array:
        return linear

    def variance(self, linear: Array) -> Array:
        return np.ones_like(linear)

    def loss(self, outcome: Array, linear: Array) -> float:
        return float(((outcome - linear) ** 2).sum() / 2)

    def deviance(self, loss: float, samples: int) -> float:
        """n log(RSS ÷ n): the variance is at its estimate, RSS ÷ n, and constants are left out."""
        return samples * math.log(max(2 * loss / samples, 1e-300))


class Poisson(Family):
    name, limits = "poisson", (0, math.inf)

    def link(self, mean: float) -> float:
        return math.log(mean)

    def mean(self, linear: Array) -> Array:
        return np.exp(np.minimum(linear, 300))

    variance = mean

    def loss(self, outcome: Array, linear: Array) -> float:
        from scipy.special import gammaln

        return float((self.mean(linear) - outcome * linear + gammaln(outcome + 1)).sum())


BINOMIAL, GAUSSIAN, POISSON = Binomial(), Gaussian(), Poisson()
FAMILIES = {family.name: family for family in (BINOMIAL, GAUSSIAN, POISSON)}


class Outcome(NamedTuple):
    values: Array  # [sample]
    family: Family = BINOMIAL
