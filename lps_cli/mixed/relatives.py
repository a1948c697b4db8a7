"""How a null model allows for relatedness. `Strangers` is the form that changes nothing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.glm import dense_fit
from lps_cli.glm.dense_fit import Fit, Responses
from lps_cli.glm.estimates import Estimate
from lps_cli.glm.families import Outcome
from lps_cli.runtime.bits import Array


class Calibration:
    """Turns results that took the random effects as known into the mixed model's."""

    def statistic(self, statistic: float, rows: Array, dispersion: float) -> float:
        return statistic

    def estimates(
        self, found: Sequence[Estimate], rows: Array, dispersion: float
    ) -> list[Estimate]:
        return list(found)


class TestedRows(NamedTuple):
    """The design of some tests, in the samples that they use."""

    design: Array  # [row, chosen sample]
    width: int  # the null's rows, which come first
    chosen: Array | slice
    dropped: Array | float  # [sample] the part of the fit that the null of these tests lacks
    chromosome: str  # to leave out of the kinship, if any


class Strangers:
    variance: float | None = None  # of the random effects
    effects: Array | None = None  # [sample] their fitted values
    dispersion: float = 0.0  # φ, where a mixed model has estimated it

    def refitted(
        self, design: Array, outcome: Outcome, start: Array | None
    ) -> tuple[Fit, "Strangers"]:
        """The fit of some fixed effects, and the random effects that go with it."""
        return dense_fit.fit(design, Responses.of(outcome), start), self

    def variance_ratio(self, rows: Array) -> float:
        """How far a scan, which knows only the residuals, may understate the χ² of such rows."""
        return 1.0

    def information_kept(self, snps: Array, rows: Array) -> Array:
        """For some SNPs times each of some rows: the variance of their scores, over what it would
        be if the random effects were known. It varies little by SNP (Svishcheva et al. 2012)."""
        return np.ones(len(rows))

    def calibration(self, tested: TestedRows, residual: Array) -> Calibration:
        return Calibration()


class Scores(NamedTuple):
    """Of the tested rows, adjusted for the null's, at a dispersion of 1."""

    sums: Array
    variances: Array

    def inverse(self, rows: Array) -> Array:
        return np.linalg.pinv(self.variances[np.ix_(rows, rows)], 1e-7)

    def statistic(self, rows: Array) -> float:
        return float(self.sums[rows] @ self.inverse(rows) @ self.sums[rows])


class MixedCalibration(Calibration):
    def __init__(self, known: Scores, mixed: Scores, dispersion: float) -> None:
        self._known, self._mixed, self._dispersion = known, mixed, dispersion

    def statistic(self, statistic: float, rows: Array, dispersion: float) -> float:
        """The mixed model's score χ², times how far the test differs from a score test when the
        random effects are taken as known. Adding 1 keeps that steady near zero."""
        known = self._known.statistic(rows) / dispersion
        return self._mixed.statistic(rows) / self._dispersion * (statistic + 1) / (known + 1)

    def estimates(
        self, found: Sequence[Estimate], rows: Array, dispersion: float
    ) -> list[Estimate]:
        """One Newton step of the mixed model, from estimates that took the effects as known."""
        known, mixed = self._known, self._mixed
        before, after = known.inverse(rows).diagonal(), mixed.inverse(rows)
        if any(each.separated for each in found) or min(before.min(), after.diagonal().min()) <= 0:
            return list(found)
        pull = known.variances[np.ix_(rows, rows)] @ [each.coefficient for each in found]
        values = after @ (pull + mixed.sums[rows] - known.sums[rows])
        ratios = np.sqrt(after.diagonal() * self._dispersion / (before * dispersion))
        return [
            each._replace(coefficient=float(value), error=each.error * float(ratio))
            for each, value, ratio in zip(found, values, ratios, strict=True)
        ]
