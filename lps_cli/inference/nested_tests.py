"""Likelihood-ratio tests of some rows beside a null model, on the samples that have all values.

A likelihood ratio is too large in sparse cells. So each sample may be joined by a pseudo-sample,
weighted by its leverage, whose outcome is the null's fitted risk. In a table that is one more
sample in each cell. It leaves the null's fit as it is, and keeps every other fit finite.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lps_cli.glm import dense_fit, rank
from lps_cli.glm.dense_fit import Fit, Responses
from lps_cli.glm.estimates import Estimate
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictor import Predictor, centred
from lps_cli.mixed.model import Scores
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

_REFITTED_FREELY = 12  # accepted rows; of more, those unrelated to the set keep their coefficients
_RELATED = 0.01  # r²


class NestedTests:
    """Some rows, each tested beside the rows of one null model."""

    def __init__(self, samples: "CompleteCases", null: Array, tested: Array) -> None:
        self._samples = samples
        every = np.vstack([null, tested])
        products = every @ every.T
        kept = rank.independent(products[: len(null), : len(null)])
        rows = np.r_[kept, np.ones(len(tested), bool)]
        start = np.r_[samples.start, np.zeros(len(null) - len(samples.start))][kept]
        self.design, self.width = every if kept.all() else every[rows], int(kept.sum())
        self.null: Fit = dense_fit.fit(self.design[: self.width], samples.responses, start)
        self._variance = self.null.variance + 1e-14
        self._curvature = dense_fit.weighted_gram(self.design, self._variance)
        self._products = products[np.ix_(rows, rows)]

    def free(self, rows: Iterable[int]) -> Array:
        """Those of some tested rows that add to the null model, as rows of the design."""
        chosen = np.r_[np.arange(self.width), self.width + np.fromiter(rows, np.intp)]
        return chosen[rank.independent(self._products[np.ix_(chosen, chosen)])][self.width :]

    def inverse(self, rows: Array) -> Array:
        """Of the curvature of the null's rows and these, at the null's fit."""
        return rank.covariance(self._curvature[np.ix_(*[np.r_[np.arange(self.width), rows]] * 2)])

    @lazy
    def _padded(self) -> Responses:
        """The responses with their pseudo-samples."""
        basis = np.flatnonzero(rank.independent(self._products))
        inverse = rank.covariance(self._curvature[np.ix_(basis, basis)])
        leverage = np.empty(len(self._variance))
        for part in bits.blocks(len(leverage), 1, 1024):
            rows = self.design[basis, part]
            leverage[part] = np.einsum("rs,rs->s", rows, inverse @ rows)
        leverage = np.clip(self._variance * leverage, 0, 1)
        outcome, offset, _ = self._samples.responses
        return Responses(
            (outcome + leverage * self.null.mean) / (1 + leverage), offset, 1 + leverage
        )

    def statistics(self, models: Sequence[Array], padded: bool = True) -> Array:
        """The likelihood-ratio χ² of each model, given as the result of `free`."""
        responses, size = self._padded if padded else self._samples.responses, len(self.design)
        inverses = np.zeros((len(models) + 1, size, size))  # the last is the null, which stays put
        for inverse, rows in zip(inverses, models, strict=False):
            inverse[np.ix_(*[np.r_[np.arange(self.width), rows]] * 2)] = self.inverse(rows)
        start = np.r_[self.null.coefficients, np.zeros(size - self.width)]
        losses = dense_fit.nested_losses(
            self.design, responses, np.tile(start, (len(inverses), 1)), inverses
        )
        plain = np.maximum(2 * (losses[-1] - losses[:-1]), 0)
        return np.array([*map(self._allowing_for_relatives, plain, models)])

    def scores(self) -> Array:
        """A quick χ² of each tested row. Sparse ones are damped, as their likelihood ratios are."""
        overlaps = self._curvature[: self.width, self.width :]
        inverse = rank.covariance(self._curvature[: self.width, : self.width])
        spreads = self._curvature.diagonal()[self.width :] - (overlaps * (inverse @ overlaps)).sum(
            axis=0
        )
        residual = self._samples.responses.outcome - self.null.mean
        return (self.design[self.width :] @ residual) ** 2 / (np.abs(spreads) + 0.5)

    @lazy
    def _mixed_scores(self) -> list[Scores]:
        null_model = self._samples.null_model
        assert null_model.mixed is not None
        rows = np.zeros((len(self.design), len(null_model.outcome)))
        rows[:, self._samples.chosen] = self.design
        return null_model.mixed.scores(rows, self.width, null_model.residual)

    def _allowing_for_relatives(self, statistic: float, rows: Array) -> float:
        """The mixed model's score χ², times how far a likelihood ratio differs from a score when
        the samples' own effects are taken as known. Adding 1 keeps that steady near zero."""
        if not self._samples.null_model.is_mixed:
            return statistic
        plain, mixed = (each.statistic(rows - self.width) for each in self._mixed_scores)
        return mixed * (statistic + 1) / (plain + 1)

    def mixed_estimate(self, row: int, estimate: Estimate) -> Estimate:
        """One step from an estimate that took the samples' own effects as known."""
        if not self._samples.null_model.is_mixed or estimate.separated:
            return estimate
        at = row - self.width
        (plain, known), (mixed, spread) = (
            (s.sums[at], s.variances[at, at]) for s in self._mixed_scores
        )
        if min(known, spread) <= 1e-12:
            return estimate
        coefficient = (estimate.coefficient * known + mixed - plain) / spread
        return Estimate(float(coefficient), estimate.error * float(np.sqrt(known / spread)))


class CompleteCases:
    """The samples with a value in every column of a set, and the rows that adjust their tests."""

    def __init__(self, null_model: NullModel, members: Sequence[Predictor]) -> None:
        observed = np.all([predictor.observed for predictor in members], axis=0)
        self.null_model, self.size = null_model, int(observed.sum())
        self.chosen = slice(None) if observed.all() else np.flatnonzero(observed)
        free = _refitted_rows(null_model, members)
        self.rows, self.start = (
            null_model.design[free][:, self.chosen],
            null_model.fit.coefficients[free],
        )
        offset = null_model.fit.linear[self.chosen] - self.start @ self.rows
        self.responses = Responses.of(null_model.outcome[self.chosen], offset)


def _refitted_rows(null_model: NullModel, members: Sequence[Predictor]) -> Array:
    free = np.ones(len(null_model.design), bool)
    if len(free) - null_model.fixed > _REFITTED_FREELY:
        own = centred(np.vstack([predictor.dummies() for predictor in members]))
        sizes = np.outer(null_model.sizes, np.linalg.norm(own, axis=1))
        free = ((null_model.design @ own.T) ** 2 > _RELATED * sizes**2).any(axis=1)
        places = {predictor.place for predictor in members}
        free |= [not owners or not places.isdisjoint(owners) for owners in null_model.owners]
    return free
