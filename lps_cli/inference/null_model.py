"""The fitted model beside which a column or a set is tested: covariates and accepted effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lps_cli.glm import dense_fit, rank
from lps_cli.glm.dense_fit import Fit, Responses
from lps_cli.mixed.kinship import Kinship
from lps_cli.mixed.model import MixedModel, fit_mixed
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy


class Adjustment(NamedTuple):
    """An accepted effect."""

    columns: tuple[int, ...]
    rows: Array  # [row, sample], centred


@dataclass(frozen=True, eq=False)
class NullModel:
    outcome: Array
    fixed: int  # the rows of the intercept and the covariates, which come first
    design: Array  # [row, sample]
    owners: list[tuple[int, ...]]  # the columns that each row is an effect of
    fit: Fit
    mixed: MixedModel | None

    @classmethod
    def of(cls, outcome: Array, covariates: Array, kinship: Kinship | None = None) -> "NullModel":
        design = np.vstack([np.ones(len(outcome)), covariates])
        fit, mixed = dense_fit.fit(design, Responses.of(outcome)), None
        if kinship is not None:
            fit, mixed = fit_mixed(design, outcome, kinship, fit.coefficients)
        return cls(outcome, len(design), design, [()] * len(design), fit, mixed)

    @property
    def covariates(self) -> Array:
        """With the intercept."""
        return self.design[: self.fixed]

    @property
    def responses(self) -> Responses:
        return Responses.of(self.outcome, self.mixed.effects if self.mixed else None)

    @lazy
    def residual(self) -> Array:
        return self.outcome - self.fit.mean

    @lazy
    def sizes(self) -> Array:
        return np.sqrt(np.einsum("rs,rs->r", self.design, self.design))

    @lazy
    def freedom_left(self) -> float:
        """The share of the effective samples that all rows but one leave over.

        A likelihood ratio beside many coefficients is too large by about its inverse, as in a
        linear model. Separation leaves hardly any effective samples, hence the floor.
        """
        variance = self.fit.variance + 1e-14
        effective = variance.sum() ** 2 / (variance @ variance)
        return max(1 - (len(self.design) - 1) / float(effective), 0.5)

    @property
    def is_mixed(self) -> bool:
        """Whether kinship makes any difference to the tests."""
        return self.mixed is not None and self.mixed.variance > 0

    def adding(self, adjustments: Sequence[Adjustment]) -> "NullModel":
        """Rows that earlier ones already span are left out."""
        if not adjustments:
            return self
        design = np.vstack([self.design, *(each.rows for each in adjustments)])
        owners = self.owners + [each.columns for each in adjustments for _ in each.rows]
        start = np.r_[self.fit.coefficients, np.zeros(len(design) - len(self.design))]
        return self._refitted(design, owners, start, rank.independent(design @ design.T))

    def keeping(self, kept: Array, first: Sequence[Adjustment] = ()) -> "NullModel":
        """With only the rows where `kept` is true. The effects `first` then follow the covariates,
        and rows that earlier ones span are left out."""
        coefficients, fixed = self.fit.coefficients, self.fixed
        if not first:
            return (
                self if kept.all() else self._refitted(self.design, self.owners, coefficients, kept)
            )
        rows, rest = np.vstack([each.rows for each in first]), fixed + np.flatnonzero(kept[fixed:])
        design = np.vstack([self.covariates, rows, self.design[rest]])
        owners = self.owners[:fixed] + [each.columns for each in first for _ in each.rows]
        owners += [self.owners[at] for at in rest]
        start = np.r_[coefficients[:fixed], np.zeros(len(rows)), coefficients[rest]]
        return self._refitted(design, owners, start, rank.independent(design @ design.T))

    def _refitted(
        self, design: Array, owners: list[tuple[int, ...]], start: Array, kept: Array
    ) -> "NullModel":
        design, mixed = design if kept.all() else design[kept], None
        fit = dense_fit.fit(design, self.responses, start[kept])
        if self.mixed is not None:
            fit, mixed = fit_mixed(
                design, self.outcome, self.mixed.kinship, fit.coefficients, self.mixed
            )
        owners = [each for each, stays in zip(owners, kept, strict=True) if stays]
        return NullModel(self.outcome, self.fixed, design, owners, fit, mixed)

    @lazy
    def covariance(self) -> Array:
        """Of the coefficients, with the samples' own effects taken as known."""
        return rank.covariance(dense_fit.weighted_gram(self.design, self.fit.variance + 1e-14))

    @lazy
    def _by_chromosome(self) -> dict[str, tuple[Array, Array]]:
        return {}

    def wald(self, row: int, chromosome: str) -> tuple[float, float]:
        """One coefficient and its variance, allowing for relatedness."""
        if self.mixed is None or not self.is_mixed:
            return self.fit.coefficients[row], self.covariance[row, row]
        if chromosome not in self._by_chromosome:
            self._by_chromosome[chromosome] = self.mixed.estimates(
                self.fit, self.outcome, chromosome
            )
        coefficients, variances = self._by_chromosome[chromosome]
        return coefficients[row], variances[row]

    def variance_ratio(self, rows: Array) -> float:
        """How far a scan, which knows only the residuals, may understate the χ² of such rows.

        The samples' own effects have soaked up part of every score, and so of its variance.
        """
        if self.mixed is None or not self.is_mixed or len(rows) == 0:
            return 1.0
        plain, mixed = (each.diagonal() for each in self.mixed.informations(rows))
        ratios = plain[mixed > 1e-9] / mixed[mixed > 1e-9]
        return float(np.quantile(ratios, 0.9)) if len(ratios) else 1.0
