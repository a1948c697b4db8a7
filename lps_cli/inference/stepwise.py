"""The whole search: main effects, then sets, and what is kept of it."""

from typing import NamedTuple

import numpy as np

from lps_cli.glm.estimates import Estimate
from lps_cli.glm.tails import p_value, upper_tail
from lps_cli.inference.alpha_weights import AlphaWeights, column_weights
from lps_cli.inference.findings import PER_ALLELE, Findings, Row
from lps_cli.inference.interactions.selection import ForwardSelection, Tester
from lps_cli.inference.main_effects.genetic_models import MainEffect
from lps_cli.inference.main_effects.search import MainSearch
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictors import Predictors
from lps_cli.inference.scan.units import ScanUnits, overflowed
from lps_cli.mixed.kinship import Kinship
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.units import Ledger
from lps_cli.runtime.workers import Workers

RUNNERS_UP = 20


class Hypotheses(NamedTuple):
    order: int  # sets of up to this many columns are searched, three at most
    highest_order: int  # α is shared up to here, as a model's patterns are tested too
    alpha: float
    window: float  # kilobases
    searched: Array  # [column] those that a screen kept
    anchored: Array | None  # [column] those of --with


class StepwiseSearch:
    def __init__(
        self,
        predictors: Predictors,
        outcome: Array,
        covariates: Array,
        kinship: Kinship | None,
        hypotheses: Hypotheses,
        workers: Workers,
    ) -> None:
        self.predictors, self.hypotheses, self._workers = predictors, hypotheses, workers
        self.null = NullModel.of(outcome, covariates, kinship)

    @lazy
    def _mains(self) -> tuple[MainSearch, list[tuple[MainEffect, Estimate]]]:
        search = MainSearch(self.predictors, self.null, self.hypotheses.alpha, self._workers)
        return search, search.run()

    @lazy
    def _weights(self) -> Array:
        """Accepted columns rank first, or the SNPs around one locus would take every place."""
        (search, effects), hypotheses = self._mains, self.hypotheses
        p = upper_tail(search.marginal.round(3), 1 * (search.testable & hypotheses.searched))
        accepted = [each.form.place for each, _ in effects if hypotheses.searched[each.form.place]]
        p = np.maximum(p, 1e-100)
        p[accepted] = 1e-200 * np.arange(len(accepted))
        return column_weights(p, hypotheses.anchored).round(5)

    @lazy
    def tester(self) -> Tester:
        null_model = self._mains[0].null_model
        return Tester(self.predictors, null_model, alpha_weights_of(self._weights, self.hypotheses))

    @lazy
    def search(self) -> ScanUnits:
        return ScanUnits(*self.tester, self.hypotheses.order, self.hypotheses.alpha)

    def findings(self, ledger: Ledger, runners_up: int = RUNNERS_UP) -> Findings:
        hypotheses, (mains, effects) = self.hypotheses, self._mains
        selection = ForwardSelection(
            self.tester, hypotheses.alpha, hypotheses.window, self._workers
        )
        results = self.search.run(self._workers, ledger)
        selection.offer([*results.values(), self.search.among_exposures()])
        while selection.run() and (full := overflowed(results)):  # what they lost may matter now
            again = ScanUnits(*selection.tester, hypotheses.order, hypotheses.alpha)
            results = again.run(self._workers, Ledger(), only=full)
            selection.offer(list(results.values()))
        rest, shares, mixed = selection.runners_up(runners_up), self.tester.shares, self.null.mixed
        return Findings(
            [_main_row(self.predictors, *each) for each in effects],
            selection.accepted,
            rest,
            self._weights.tolist(),
            mains.columns,
            [
                shares.count(order)
                for order in range(2, min(hypotheses.order, shares.highest_order, 3) + 1)
            ],
            None if mixed is None else mixed.variance,
        )


def alpha_weights_of(weights: Array, hypotheses: Hypotheses) -> AlphaWeights:
    return AlphaWeights(weights, hypotheses.anchored, hypotheses.highest_order)


def _main_row(predictors: Predictors, effect: MainEffect, estimate: Estimate) -> Row:
    predictor, contrast = predictors[effect.form.place], effect.form.contrast
    snp = predictor.snp
    return {
        "column": predictor.name,
        **{
            name: (snp and getattr(snp, name)) or None
            for name in ("chromosome", "position", "allele")
        },
        "form": PER_ALLELE if snp and contrast == predictor.slopes[0] else contrast.name,
        **estimate.columns(),
        "p": p_value(effect.log_p),
        "p_main": p_value(effect.log_p_main),
        "separated": int(estimate.separated),
        "place": predictor.place,
        "term": contrast.name,
    }
