"""The accepted columns in one model, and the test of each beside all the others.

The design holds the covariates, then the whole effects of wide factors, then one row for each
narrow column. So a narrow column that a factor spans is left out. A wide factor is tested in a
model of its own, where its one form takes the place of its whole effect.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lps_cli.glm import dense_fit
from lps_cli.glm.estimates import NO_ESTIMATE, Estimate
from lps_cli.glm.firth import finite_estimates
from lps_cli.glm.tails import critical_value
from lps_cli.inference.main_effects.genetic_models import GeneticModel, adjustment_of, row_of
from lps_cli.inference.null_model import Adjustment, NullModel
from lps_cli.inference.predictors import Predictors
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.workers import Workers

APART = 0.05  # the r² below which one column is no shadow of another
_CLEAR = 1.5  # a Wald χ² this many times what is needed has no need of a refit
_NEAR_MISS = 0.1  # of what is needed; such a column may pass once the others have gone


class FormFit(NamedTuple):
    statistic: float  # the likelihood-ratio χ²
    freedom_left: float
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class MainModel:
    predictors: Predictors
    workers: Workers
    null_model: NullModel
    wide: tuple[GeneticModel, ...] = ()
    narrow: tuple[GeneticModel, ...] = ()  # in the order of their rows

    @lazy
    def places(self) -> set[int]:
        return {form.place for form in (*self.wide, *self.narrow)}

    def adding(self, batch: list[GeneticModel]) -> "MainModel":
        """One wide factor, or some narrow columns."""
        if batch[0].is_wide:
            return self._with_wide((*self.wide, *batch))
        null_model = self.null_model.adding(
            [adjustment_of(self.predictors, form) for form in batch]
        )
        return self._of(null_model, self.wide, (*self.narrow, *batch))

    def pruned(self, level: float, earlier: "MainModel") -> "MainModel":
        """Without the columns that fail beside the rest; `earlier`, if no newcomer holds up."""
        model = self
        while failing := model._failing_narrow(level) or model._failing_wide(level):
            if model.places - failing <= earlier.places:
                return earlier
            model = model._without(failing)
        return model

    def fits(self) -> dict[GeneticModel, FormFit]:
        narrow = self._fits(self.null_model, self._rows)
        return dict(zip((*self.wide, *self.narrow), [*self._wide_fits, *narrow], strict=True))

    @property
    def _rows(self) -> Array:
        """Those of the narrow columns."""
        return np.arange(len(self.narrow)) + len(self.null_model.design) - len(self.narrow)

    def _of(
        self,
        null_model: NullModel,
        wide: tuple[GeneticModel, ...],
        narrow: tuple[GeneticModel, ...],
    ) -> "MainModel":
        held = set(null_model.owners)
        narrow = tuple(form for form in narrow if (form.place,) in held)
        return replace(self, null_model=null_model, wide=wide, narrow=narrow)

    def _led_by(self, adjustments: list[Adjustment]) -> NullModel:
        """With these in the place of the wide factors."""
        kept = np.arange(len(self.null_model.design)) < self.null_model.fixed
        kept[self._rows] = True
        return self.null_model.keeping(kept, adjustments)

    def _with_wide(self, wide: tuple[GeneticModel, ...]) -> "MainModel":
        null_model = self._led_by([adjustment_of(self.predictors, form) for form in wide])
        return self._of(null_model, wide, self.narrow)

    def _without(self, places: set[int]) -> "MainModel":
        """They are all wide, or all narrow."""
        wide = tuple(form for form in self.wide if form.place not in places)
        if wide != self.wide:
            return self._with_wide(wide)
        kept = np.array([places.isdisjoint(each) for each in self.null_model.owners])
        return self._of(self.null_model.keeping(kept), wide, self.narrow)

    def _failing_narrow(self, level: float) -> set[int]:
        """Of two shadows, only the worse."""
        null_model, rows = self.null_model, self._rows
        covariance = null_model.covariance[np.ix_(rows, rows)]
        needed = np.array([critical_value(level * form.share) for form in self.narrow])
        needed /= null_model.freedom_left
        doubtful = np.flatnonzero(self._wald(null_model, rows) < _CLEAR * needed)
        shortfall = needed[doubtful] - self._beside_the_rest(null_model, rows[doubtful])
        dropped = np.zeros(len(rows), bool)
        failing = int((shortfall > 0).sum())
        hopeless = int((shortfall > _NEAR_MISS * needed[doubtful]).sum())
        for at in doubtful[np.argsort(-shortfall)][: hopeless or (failing + 1) // 2]:
            shadows = covariance[at] ** 2 > APART * covariance[at, at] * covariance.diagonal()
            dropped[at] = not (shadows & dropped).any()
        return {self.narrow[at].place for at in np.flatnonzero(dropped)}

    def _failing_wide(self, level: float) -> set[int]:
        """The worst alone."""
        shortfalls = {
            form.place: critical_value(level * form.share) - fit.statistic * fit.freedom_left
            for form, fit in zip(self.wide, self._wide_fits, strict=True)
        }
        worst = sorted(shortfalls, key=shortfalls.__getitem__)[-1:]
        return {place for place in worst if shortfalls[place] > 0}

    @lazy
    def _wide_fits(self) -> list[FormFit]:
        return [self._wide_fit(form) for form in self.wide]

    def _wide_fit(self, form: GeneticModel) -> FormFit:
        others = [adjustment_of(self.predictors, each) for each in self.wide if each != form]
        own = Adjustment((form.place,), row_of(self.predictors, form)[None])
        null_model = self._led_by([*others, own])
        if own.columns not in null_model.owners:  # the other factors span it
            return FormFit(0.0, 1.0, NO_ESTIMATE)
        return self._fits(null_model, np.array([null_model.owners.index(own.columns)]))[0]

    def _fits(self, null_model: NullModel, rows: Array) -> list[FormFit]:
        found = finite_estimates(
            null_model.design, null_model.responses, null_model.fit, rows.tolist()
        )
        if null_model.is_mixed and found and not found[0].separated:
            pairs = self._coefficients(null_model, rows)
            found = [Estimate(float(value), float(np.sqrt(variance))) for value, variance in pairs]
        return [
            FormFit(statistic, null_model.freedom_left, estimate)
            for statistic, estimate in zip(
                self._beside_the_rest(null_model, rows), found, strict=True
            )
        ]

    def _coefficients(self, null_model: NullModel, rows: Array) -> list[tuple[float, float]]:
        """Each with its variance, allowing for relatedness."""
        return [
            null_model.wald(at, self.predictors.chromosome(*null_model.owners[at])) for at in rows
        ]

    def _wald(self, null_model: NullModel, rows: Array) -> Array:
        pairs = self._coefficients(null_model, rows)
        return np.array([coefficient**2 / variance for coefficient, variance in pairs])

    def _beside_the_rest(self, null_model: NullModel, rows: Array) -> Array:
        """Their likelihood ratios. Those take the samples' own effects as known, so in a mixed
        model each is scaled as Wald's χ² is when they are not."""
        statistics = _drop_tests(null_model, rows, self.workers)
        if not null_model.is_mixed:
            return statistics
        plain = null_model.fit.coefficients[rows] ** 2 / null_model.covariance.diagonal()[rows]
        return statistics * self._wald(null_model, rows) / np.maximum(plain, 1e-300)


def _drop_tests(null_model: NullModel, rows: Array, workers: Workers) -> Array:
    """The likelihood-ratio χ² of each of some rows, beside all the others."""
    fit = null_model.fit
    if len(rows) == 0:
        return np.empty(0)
    inverse = null_model.covariance

    def losses(_: None, own: Array) -> Array:
        directions = inverse[own] / inverse[own, own, None]
        inverses = inverse - directions[:, :, None] * inverse[own, None, :]
        starts = fit.coefficients - directions * fit.coefficients[own, None]
        each = np.arange(len(own))
        inverses[each, own] = inverses[each, :, own] = starts[each, own] = 0.0
        return dense_fit.nested_losses(null_model.design, null_model.responses, starts, inverses)

    parts = [rows[part] for part in bits.blocks(len(rows), 1, 32)]
    statistics = np.maximum(
        2 * (np.concatenate(list(workers.map(losses, None, parts))) - fit.loss), 0
    )
    return statistics
