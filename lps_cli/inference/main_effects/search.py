"""The columns that act alone: scan by score, accept in batches, and keep those that hold up."""

import math

import numpy as np

from lps_cli.association.carrier_scores import FORMS, Scorer, orthonormal
from lps_cli.glm import dense_fit
from lps_cli.glm.estimates import Estimate
from lps_cli.glm.tails import critical_value
from lps_cli.inference.main_effects.genetic_models import (
    SLOPE_SHARE,
    GeneticModel,
    MainEffect,
    forms_of,
    main_effect,
    row_of,
)
from lps_cli.inference.main_effects.joint_model import APART, MainModel
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictors import Predictors
from lps_cli.messages import Progress, log
from lps_cli.runtime.bits import Array
from lps_cli.runtime.workers import Workers

_MARGIN = 0.6  # of the χ² that is needed: a score can understate a likelihood ratio
_OWN_SHARE = 1.3  # about what a χ² gains once its chromosome is left out of the kinship
_EVENTS_AN_EFFECT = 10  # of the rarer outcome; with fewer, a logistic fit is not to be trusted
_MOST_EXAMINED, _MOST_PROJECTED = 2000, 30


class MainSearch:
    def __init__(
        self, predictors: Predictors, null: NullModel, alpha: float, workers: Workers
    ) -> None:
        self._predictors, self._alpha, self._workers = predictors, alpha, workers.local
        self._model = MainModel(predictors, self._workers, null)
        self.marginal, self.testable = self._scan()  # [column] χ² of the best form, and whether any
        self.columns = int(self.testable.sum())
        cases = int(null.outcome.sum())
        self._most = max(min(cases, len(null.outcome) - cases) // _EVENTS_AN_EFFECT, 10)

    @property
    def null_model(self) -> NullModel:
        return self._model.null_model

    def run(self) -> list[tuple[MainEffect, Estimate]]:
        """The accepted columns, strongest first. `null_model` then holds them."""
        statistics, tried = self.marginal, set[GeneticModel]()
        while batch := self._batch(statistics, tried):
            earlier = self._model
            self._model = earlier.adding(batch).pruned(self._alpha / self.columns, earlier)
            if self._model.places != earlier.places:
                statistics = self._scan()[0]
        if len(self._model.places) == self._most:
            log.warning(
                f"The search for main effects stopped at {self._most:,}, as a study of this size "
                f"cannot fit more. So many usually mean relatives, ancestry or a batch effect."
            )
        effects = [
            (main_effect(form, fit.statistic, self.columns, fit.freedom_left), fit.estimate)
            for form, fit in self._model.fits().items()
        ]
        return sorted(effects, key=lambda each: each[0].log_p_main)

    def _effect(self, form: GeneticModel, statistic: float) -> MainEffect:
        return main_effect(form, statistic, self.columns)

    def _scan(self) -> tuple[Array, Array]:
        null_model, predictors = self.null_model, self._predictors
        beside = null_model.design[: max(null_model.fixed, _MOST_PROJECTED)]
        scorer = Scorer(null_model.residual, null_model.fit.variance, beside)
        statistics, blocks = (
            np.zeros((len(predictors.names), len(FORMS))),
            predictors.blocks(predictors.packed),
        )
        with Progress("Main effects", len(blocks)) as progress:
            found = self._workers.map(
                lambda _, at: scorer.scores(predictors.planes(at)).of_forms(), None, blocks
            )
            for places, own in zip(blocks, found, strict=True):
                statistics[places] = own
                progress.advance()
        testable = statistics.sum(axis=1) > 0
        # Twice the logarithm of a ratio of shares is about what it costs in χ².
        statistics[:, 1:] -= 2 * math.log(3 * SLOPE_SHARE / (1 - SLOPE_SHARE))
        best, basis = statistics.max(axis=1), orthonormal(beside, null_model.fit.variance)
        for place in predictors.exposures:
            best[place] = max(self._score(form, basis) for form in forms_of(predictors[place]))
            testable[place] = True
        sampled = np.flatnonzero(testable & null_model.is_mixed)[:: max(1, testable.sum() // 30)]
        rows = [row_of(predictors, forms_of(predictors[at])[0]) for at in sampled]
        return best * null_model.variance_ratio(np.array(rows)) * (
            _OWN_SHARE if len(rows) else 1
        ), testable

    def _score(self, form: GeneticModel, basis: Array) -> float:
        row, variance = row_of(self._predictors, form), self.null_model.fit.variance
        raw = row**2 @ variance
        row = row - basis @ (row * variance) @ basis
        spread = row**2 @ variance
        return float((row @ self.null_model.residual) ** 2 / spread) if spread > 1e-9 * raw else 0.0

    def _best_of(self, forms: list[GeneticModel]) -> GeneticModel:
        """By scores from the sums at each level, which ignore the covariates."""
        null_model, predictor = self.null_model, self._predictors[forms[0].place]
        level, size = predictor.level.astype(np.intp) + 1, len(predictor.labels) + 1
        sums = [
            np.bincount(level, each, size)[1:]
            for each in (null_model.residual, null_model.fit.variance)
        ]

        def log_p(form: GeneticModel) -> float:
            if form.contrast.by_level is None:
                basis = orthonormal(null_model.covariates, null_model.fit.variance)
                return self._effect(form, self._score(form, basis)).log_p_main
            codes = form.contrast.by_level - np.average(
                form.contrast.by_level, weights=sums[1] + 1e-300
            )
            statistic = (codes @ sums[0]) ** 2 / (codes**2 @ sums[1] + 1e-12)
            return self._effect(form, statistic).log_p_main

        return min(forms, key=log_p)

    def _batch(self, statistics: Array, tried: set[GeneticModel]) -> list[GeneticModel]:
        """The promising columns, each in its best form. Of correlated ones, only the best.

        A wide factor comes alone, as any column may go with the rest of its effect.
        """
        limit = _MARGIN * critical_value(self._alpha / max(self.columns, 1))
        promising = np.flatnonzero((statistics >= limit) & self.testable)
        ranked = promising[np.argsort(-statistics[promising].round(6), kind="stable")]
        batch = list[GeneticModel]()
        room = min(
            max(16, 20_000_000 // self._predictors.samples), self._most - len(self._model.places)
        )
        taken = np.empty((room, self._predictors.samples), np.float32)
        for examined, place in enumerate(ranked.tolist()):
            if len(batch) == room or (batch and examined >= _MOST_EXAMINED):
                break
            forms = [] if place in self._model.places else forms_of(self._predictors[place])
            if not forms or (batch and forms[0].is_wide):
                continue
            form = self._best_of(forms)
            row = row_of(self._predictors, form)
            taken[len(batch)] = row / np.linalg.norm(row)
            is_apart = ((taken[: len(batch)] @ taken[len(batch)]) ** 2 < APART).all()
            if form not in tried and is_apart and self._is_worth_a_refit(form, row):
                batch.append(form)
                room = 1 if form.is_wide else room
        tried.update(batch)
        return batch

    def _is_worth_a_refit(self, form: GeneticModel, row: Array) -> bool:
        """A mixed model is slow to refit, so a form must first do well with its effects held."""
        null_model = self.null_model
        if not null_model.is_mixed:
            return True
        design, start = np.vstack([null_model.design, row]), np.r_[null_model.fit.coefficients, 0.0]
        gain = null_model.fit.loss - dense_fit.fit(design, null_model.responses, start).loss
        statistic = 2 * gain * null_model.variance_ratio(row[None]) * _OWN_SHARE
        return statistic >= _MARGIN * critical_value(self._alpha * form.share / self.columns)
