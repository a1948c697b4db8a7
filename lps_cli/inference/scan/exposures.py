"""The scan of one factor against every packed column, as in a gene × environment study.

With e the factor's contrast, the score of x·e is a score of x whose residuals are weighted by e,
and whose variances by e². So this is the scan of main effects again, once for each contrast.
"""

import numpy as np
from scipy.special import logsumexp

from lps_cli import shortcuts
from lps_cli.association.carrier_scores import Scorer, orthonormal
from lps_cli.glm import rank
from lps_cli.glm.dense_fit import Responses, fit
from lps_cli.glm.tails import log_tail
from lps_cli.inference.interactions.tests import PAIR_SHARES, crossed
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictor import Predictor, centred
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array


class ExposureScan:
    def __init__(self, null_model: NullModel, predictor: Predictor) -> None:
        covariates = null_model.covariates
        slopes = centred(np.array([predictor.values(each) for each in predictor.slopes]))
        own = np.vstack(
            [covariates, centred(predictor.whole_effect()), crossed([slopes, covariates[1:]])]
        )
        own = own[rank.independent(own @ own.T)]
        null = fit(own, Responses.of(null_model.outcome, null_model.fit.linear))
        residual, variance = (
            (null_model.outcome - null.mean) * predictor.observed,
            null.variance * predictor.observed,
        )
        basis = orthonormal(covariates, variance)

        def beside_covariates(rows: Array) -> Array:
            """So that x·e has next to nothing in common with x, or with x times a covariate."""
            return rows - (rows * variance) @ basis.T @ basis

        def scorer(contrast: Array) -> Scorer:
            return Scorer(residual * contrast, variance * contrast**2, covariates)

        contrasts = list(dict.fromkeys([*predictor.slopes, *predictor.splits]))
        rows = beside_covariates(centred(np.array([predictor.values(each) for each in contrasts])))
        self._singles = [scorer(row) for row in rows]
        # The table of two levels is that of the one split.
        levels = orthonormal(beside_covariates(centred(predictor.dummies())), variance)
        self._levels = [scorer(row) for row in levels] if len(levels) > 1 else []
        table, slope, split = PAIR_SHARES
        shares = [
            [slope / len(predictor.slopes) * (each in predictor.slopes)]
            + [split / 3 / len(predictor.splits) * (each in predictor.splits)] * 3
            for each in contrasts
        ]
        self._shares = np.r_[np.ravel(shares), table]

    def log_p(self, planes: Array, variance_ratio: float) -> Array:
        """A generous estimate for each column, before any correction."""
        scores = [scorer.scores(planes) for scorer in self._singles]
        levels = [scorer.scores(planes) for scorer in self._levels] or scores[-1:]
        singles = (
            shortcuts.current.generosity
            * variance_ratio
            * np.hstack([each.of_forms() for each in scores])
        )
        table = (
            shortcuts.current.generosity
            * variance_ratio
            * np.sum([each.of_table() for each in levels], axis=0)
        )
        freedom = len(levels) * (1 + (bits.count(planes[:, :2]).min(axis=1) > 0))
        return -logsumexp(
            -np.c_[log_tail(singles), log_tail(table, freedom)], b=self._shares, axis=1
        )
