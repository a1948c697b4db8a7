"""Cross-validation of the whole analysis, screen included."""

from typing import Any, NamedTuple

import numpy as np

from lps_cli.errors import DataError, UsageError
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.model import outcome_probabilities
from lps_cli.pipeline.settings import Settings
from lps_cli.prediction.scoring import linear_predictors
from lps_cli.runtime.bits import Array
from lps_cli.runtime.units import Ledger, run_units
from lps_cli.study.cohort import Cohort
from lps_cli.study.study import Study


class CrossValidation(NamedTuple):
    fold: Array  # each sample's, from 1
    outcome: Array
    probability: Array  # from the model that did not see the sample
    probability_covariates: Array  # the same, from the covariates alone
    patterns: list[int]  # in each fold's model

    def rows(self) -> list[dict[str, Any]]:
        """The rows of crossval.tsv."""
        rows = [
            {"fold": fold, **self._measures(self.fold == fold, patterns)}
            for fold, patterns in enumerate(self.patterns, 1)
        ]
        overall = {"fold": "all", **self._measures(self.fold > 0, float(np.mean(self.patterns)))}
        # Pooling would rank one fold's intercept against another's, which biases the AUC down.
        for name in ("auc", "auc_covariates"):
            overall[name] = np.mean([row[name] for row in rows])
        return [*rows, overall]

    def _measures(self, chosen: Array, patterns: float) -> dict[str, Any]:
        cases, probability = self.outcome[chosen] == 1, self.probability[chosen]
        right, alone = (probability > 0.5) == cases, self.probability_covariates[chosen]
        return {
            "auc": auc(probability[cases], probability[~cases]),
            "accuracy": right.mean(),
            "sensitivity": right[cases].mean(),
            "specificity": right[~cases].mean(),
            "patterns": patterns,
            "auc_covariates": auc(alone[cases], alone[~cases]),
        }


def auc(cases: Array, controls: Array) -> float:
    """The chance that a case scores above a control, with ties counting half."""
    ordered = np.sort(controls)
    below = np.searchsorted(ordered, cases, "left") + np.searchsorted(ordered, cases, "right")
    return float(below.sum() / (2 * len(cases) * len(controls)))


def stratified_folds(outcome: Array, folds: int, seed: int) -> Array:
    shuffled = np.random.default_rng(seed).permutation(len(outcome))
    dealt = shuffled[np.argsort(outcome[shuffled], kind="stable")]
    fold = np.empty(len(outcome), np.int64)
    fold[dealt] = np.arange(len(outcome)) % folds + 1
    return fold


def cross_validate(analysis: Analysis, folds: int, seed: int) -> CrossValidation:
    if analysis.settings.outcomes > 1:
        raise UsageError("crossval needs an analysis of one outcome.")
    study = analysis.study.held()
    outcome = study.outcomes[0]
    fewest = int(min(outcome.sum(), study.size - outcome.sum()))
    if fewest < folds:
        raise DataError(
            f"Each of {folds} folds needs a case and a control, but the smaller class has "
            f"{fewest}. Lower --folds."
        )
    fold = stratified_folds(outcome, folds, seed)
    units = {f"fold-{number}": fold == number for number in range(1, folds + 1)}
    shared = study, analysis.settings
    results = run_units("Folds", _test_fold, lambda: shared, units, Ledger(), analysis.workers)
    probabilities = np.empty((2, study.size))
    for chosen, (predicted, _) in zip(units.values(), results, strict=True):
        probabilities[:, chosen] = predicted
    sizes = [patterns for _, patterns in results]
    return CrossValidation(fold, outcome, probabilities[0], probabilities[1], sizes)


def _test_fold(shared: tuple[Study, Settings], tested: Array) -> tuple[Array, int]:
    """The probabilities by the model and by its covariates alone, and the model's size."""
    study, settings = shared
    analysis = Analysis(lambda: study.take_samples(np.flatnonzero(~tested)), settings)
    cohort = Cohort(study.take_samples(np.flatnonzero(tested)))
    probabilities = [
        outcome_probabilities(linear_predictors(model, cohort))[0]
        for model in (analysis.model, analysis.search.null_model)
    ]
    return np.array(probabilities), len(analysis.model.patterns)
