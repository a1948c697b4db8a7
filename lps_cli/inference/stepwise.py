"""The whole search: main effects, the weights of α, interactions, and what is kept of them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.glm.families import Family
from lps_cli.glm.tails import p_value, upper_tail
from lps_cli.inference.alpha_weights import AlphaWeights, column_weights
from lps_cli.inference.findings import Findings, Row, Tested
from lps_cli.inference.interactions.cautions import with_cautions
from lps_cli.inference.interactions.description import describe, saved_form, strata
from lps_cli.inference.interactions.scale import Scales
from lps_cli.inference.interactions.selection import StepwiseSelection
from lps_cli.inference.interactions.tests import Tester
from lps_cli.inference.main_effects.search import MainSearch
from lps_cli.inference.main_effects.tests import MainEffect
from lps_cli.inference.null_model import NullModel, Places
from lps_cli.inference.power import detectable
from lps_cli.inference.predictor import Predictor
from lps_cli.inference.predictors import Predictors
from lps_cli.inference.saved import SavedFinding
from lps_cli.inference.scan.exposures import exposure_associations
from lps_cli.inference.scan.units import ScanUnits, overflowed
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.units import Ledger
from lps_cli.runtime.workers import Workers

RUNNERS_UP = 20
_MOST_GAINS_TESTED = 100  # factors; of more, only those with a main effect


class Hypotheses(NamedTuple):
    order: int  # sets of up to this many SNPs and factors are searched, three at most
    highest_order: int  # α is shared up to here, as a model's patterns are tested too
    alpha: float
    window: float  # kilobases
    searched: Array  # [place] those that a screen kept
    anchored: Array | None  # [place] those of --with

    def pairs(self, places: Sequence[int]) -> bool:
        """Whether the search holds this set."""
        return all(self.searched[at] for at in places) and (
            self.anchored is None or any(self.anchored[at] for at in places)
        )


class StepwiseSearch:
    """`null` is the model of the covariates alone."""

    def __init__(
        self, predictors: Predictors, null: NullModel, hypotheses: Hypotheses, workers: Workers
    ) -> None:
        self.predictors, self.null, self.hypotheses, self._workers = (
            predictors,
            null,
            hypotheses,
            workers,
        )

    @lazy
    def _mains(self) -> MainSearch:
        return MainSearch(self.predictors, self.null, self.hypotheses.alpha, self._workers)

    @lazy
    def main_effects(self) -> list[MainEffect]:
        return self._mains.run()

    @lazy
    def _column_weights(self) -> Array:
        """Accepted ones rank first, or the SNPs around one locus would take every place."""
        marginal, searched = self._mains.marginal, self.hypotheses.searched
        p = np.maximum(
            upper_tail(marginal.best.round(3), 1 * (marginal.testable & searched)), 1e-100
        )
        accepted = [
            each.predictor.place for each in self.main_effects if searched[each.predictor.place]
        ]
        p[accepted] = 1e-200 * np.arange(len(accepted))
        return column_weights(p, self.hypotheses.anchored).round(5)

    def alpha_weights(self, of_columns: Array) -> AlphaWeights:
        """Each exposure's SNPs are ranked by their marginal χ² plus that with the exposure."""
        weights, snps = (
            AlphaWeights(of_columns, self.hypotheses.anchored, self.hypotheses.highest_order),
            self.predictors.snps,
        )
        paired = [
            each
            for at, each in self.predictors.factors.items()
            if of_columns[at] and len(weights.partners(at, snps))
        ]
        if paired and weights.highest_order > 1:
            associations = exposure_associations(
                self.null, self.predictors, paired, self._workers.local
            )
            for factor, own in zip(paired, associations, strict=True):
                weights.rank_snps(factor.place, own + self._mains.marginal.per_allele[:snps])
        return weights

    @lazy
    def tester(self) -> Tester:
        weights = self.alpha_weights(self._column_weights)
        return Tester(self.predictors, self._mains.null, weights)

    @lazy
    def scans(self) -> ScanUnits:
        return ScanUnits(*self.tester, self.hypotheses.order, self.hypotheses.alpha)

    def findings(self, ledger: Ledger, runners_up: int = RUNNERS_UP) -> Findings:
        asked, mains, weights = self.hypotheses, self.tester.null, self.tester.weights
        selection = self._selection(ledger)
        described = functools.partial(describe, alpha=asked.alpha, window=asked.window)
        rest, scales = selection.runners_up(runners_up, described), Scales(mains, self.predictors)

        def accepted(tester: Tester, places: Places) -> Tested:
            result = tester.test(places)
            assert result is not None
            tested = described(result)._replace(
                saved=saved_form(result).to_json(), strata=strata(result)
            )
            return with_cautions(tested, result, scales, self.main_effects, asked.alpha)

        found = self._workers.local.map(accepted, selection.tester, selection.accepted)
        return Findings(
            [main_row(each, self.null.outcome.family) for each in self.main_effects],
            sorted(found, key=lambda each: round(each.log_p_interaction, 6)),
            rest,
            self._column_weights.tolist(),
            self._mains.count,
            [
                weights.count(order)
                for order in range(2, min(asked.order, weights.highest_order, 3) + 1)
            ],
            mains.relatives.variance,
            mains.outcome.family.name,
            scales.shared_gains(self._exposures()),
            detectable(self.tester, asked.alpha)
            if min(asked.order, weights.highest_order) > 1
            else [],
        )

    def _selection(self, ledger: Ledger) -> StepwiseSelection:
        selection = StepwiseSelection(self.tester, self.hypotheses.alpha, self.scans, self._workers)
        results = self.scans.run(self._workers, ledger)
        selection.offer(list(results.values()))
        while selection.run() and (full := overflowed(results)):  # what they lost may matter now
            results = self.scans.in_model(selection.tester.null).run(
                self._workers, Ledger(), only=full
            )
            selection.offer(list(results.values()))
        return selection

    def _exposures(self) -> list[Predictor]:
        """The factors that are tested for a gain that all loci share."""
        weights, accepted = self.tester.weights, self.tester.null.accepted
        factors = [
            each
            for at, each in self.predictors.factors.items()
            if weights.weights[at] and weights.anchored[at]
        ]
        if len(factors) > _MOST_GAINS_TESTED:
            factors = [each for each in factors if (each.place,) in accepted]
        return factors * (min(self.hypotheses.order, weights.highest_order) > 1)


def main_row(effect: MainEffect, family: Family) -> Row:
    predictor, estimate, contrast = effect.predictor, effect.estimate, effect.model.contrast
    form = effect.model.name(predictor)
    terms = [(estimate.coefficient, [predictor.code(contrast)])] if contrast else []
    return {
        **predictor.site(),
        "form": form,
        "beta": estimate.coefficient,
        "se": estimate.error,
        **estimate.columns(family),
        "p": p_value(effect.log_p),
        "p_main": p_value(effect.log_p_main),
        "separated": int(estimate.separated),
        "samples": effect.samples,
        "place": predictor.place,
        "term": contrast and contrast.name,
        "saved": SavedFinding(
            predictor.name, form, [list(predictor.variables)], terms, bool(terms)
        ).to_json(),
    }
