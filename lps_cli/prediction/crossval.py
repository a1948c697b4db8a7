"""Cross-validation of the whole analysis, screen included."""

from typing import Any, NamedTuple

import numpy as np

from lps_cli.errors import DataError, UsageError
from lps_cli.glm.families import BINOMIAL, Family
from lps_cli.glm.ranks import mid_ranks
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.settings import Settings
from lps_cli.prediction.scoring import linear_predictors
from lps_cli.runtime.bits import Array
from lps_cli.runtime.units import Ledger, run_units
from lps_cli.study.cohort import Cohort
from lps_cli.study.study import Study


class CrossValidation(NamedTuple):
    fold: Array  # each sample's, from 1
    outcome: Array
    predicted: Array  # by the model that did not see the sample
    by_covariates: Array  # the same, by the covariates alone
    patterns: list[int]  # in each fold's model
    family: Family

    def samples(self) -> list[tuple[str, Array]]:
        """The columns of crossval_samples.tsv, without the IDs."""
        name = "probability" if self.family is BINOMIAL else "mean"
        return list(zip(("fold", "outcome", name, f"{name}_covariates"), self[:4], strict=True))

    def rows(self) -> list[dict[str, Any]]:
        """The rows of crossval.tsv."""
        rows = [
            {"fold": fold, **self._measures(self.fold == fold, patterns)}
            for fold, patterns in enumerate(self.patterns, 1)
        ]
        overall = {"fold": "all", **self._measures(self.fold > 0, float(np.mean(self.patterns)))}
        # Pooling would rank one fold's intercept against another's, which biases the AUC down.
        for name in ("auc", "auc_covariates") if self.family is BINOMIAL else ():
            overall[name] = np.mean([row[name] for row in rows])
        return [*rows, overall]

    def _measures(self, chosen: Array, patterns: float) -> dict[str, Any]:
        outcome, probability, alone = (each[chosen] for each in self[1:4])
        if self.family is not BINOMIAL:
            errors = [float(((outcome - each) ** 2).mean()) for each in (probability, alone)]
            explained = [1 - each / outcome.var() if np.ptp(outcome) else np.nan for each in errors]
            return {
                "r2": explained[0],
                "rmse": errors[0] ** 0.5,
                "patterns": patterns,
                "r2_covariates": explained[1],
            }
        cases = outcome == 1
        right = (probability > 0.5) == cases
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
    """A quantitative outcome's strata are runs of neighbouring values, five for each fold."""
    shuffled = np.random.default_rng(seed).permutation(len(outcome))
    if len(np.unique(outcome)) > 2:
        outcome = mid_ranks(outcome) // (5 * folds)
    dealt = shuffled[np.argsort(outcome[shuffled], kind="stable")]
    fold = np.empty(len(outcome), np.int64)
    fold[dealt] = np.arange(len(outcome)) % folds + 1
    return fold


def cross_validate(analysis: Analysis, folds: int, seed: int) -> CrossValidation:
    if analysis.settings.outcomes > 1:
        raise UsageError("crossval needs an analysis of one outcome.")
    study = analysis.study.held()
    outcome = study.outcomes[0]
    family, fewest = study.outcome.family, int(min(study.upper.sum(), (~study.upper).sum()))
    if family is not BINOMIAL and study.size < 2 * folds:
        raise DataError(
            f"Each of {folds} folds needs two samples, and there are {study.size}. Lower --folds."
        )
    if family is BINOMIAL and fewest < folds:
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
    return CrossValidation(fold, outcome, probabilities[0], probabilities[1], sizes, family)


def _test_fold(shared: tuple[Study, Settings], tested: Array) -> tuple[Array, int]:
    """The predictions by the model and by its covariates alone, and the model's size."""
    study, settings = shared
    analysis = Analysis(lambda: study.take_samples(np.flatnonzero(~tested)), settings)
    cohort = Cohort(study.take_samples(np.flatnonzero(tested)))
    linear = [
        linear_predictors(each, cohort)[0] for each in (analysis.model, analysis.search.null_model)
    ]
    return study.outcome.family.mean(np.array(linear)), len(analysis.model.patterns)
