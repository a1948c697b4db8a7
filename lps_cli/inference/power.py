"""The smallest interaction that a search had 80% power to find.

It is one of the per-allele model, between a typical pair without main effects. Its score has the
information I = Σw · var(a) · var(b), where a SNP's variance is 2p(1 − p). The pair is found if
its p-value is below α × its share × the model's share ÷ the margin. With z the normal deviate of
that, the effect is (z + 0.84) ÷ √I. The other models add a little power, which is left out.
"""

import math
from statistics import NormalDist

import numpy as np

from lps_cli import constants
from lps_cli.glm.families import GAUSSIAN
from lps_cli.glm.tails import critical_value
from lps_cli.inference.findings import Row
from lps_cli.inference.interactions.tests import Tester
from lps_cli.runtime.bits import Array

_POWER, _FREQUENCIES = 0.8, np.array(constants.POWER_FREQUENCIES)
_MOST_EXPOSURES = 3


def detectable(tester: Tester, alpha: float) -> list[Row]:
    """For pairs of SNPs, and for a SNP with each of the first exposures that have one slope."""
    predictors, null, weights = tester
    snps = weights.places[weights.places < predictors.snps]
    information, spread = null.fit.variance, 2 * _FREQUENCIES * (1 - _FREQUENCIES)
    if null.outcome.family is GAUSSIAN:
        information = information / null.residual.var()

    def row(name: str | None, sets: Array, share: float, variances: Array) -> Row:
        level = alpha * math.exp(np.median(weights.log_share(sets))) * share / constants.MARGIN
        z = math.sqrt(critical_value(level)) + NormalDist().inv_cdf(_POWER)
        return {"with": name, "effects": (z / np.sqrt(variances)).tolist()}

    rows = []
    if len(snps) > 1 and weights.anchored[snps[0]]:
        first = snps[weights.anchored[snps]]
        sets = np.sort(np.c_[np.resize(first, len(snps)), snps[::-1]], axis=1)
        rows.append(row(None, sets, constants.OF_TWO_SNPS.slopes, information.sum() * spread**2))
    for place, factor in predictors.factors.items():
        partners = weights.partners(place, predictors.snps)
        if (
            weights.weights[place]
            and len(partners)
            and (factor.has_trend or len(factor.labels) == 2)
        ):
            values, own = (
                factor.values(factor.slopes[0])[factor.observed],
                information[factor.observed],
            )
            variance = own @ (values - np.average(values, weights=own)) ** 2
            share = constants.WITH_A_FACTOR.slopes * factor.slope_shares()[0]
            sets = np.c_[partners, np.full(len(partners), place)]
            rows.append(row(factor.slopes[0].name, sets, share, variance * spread))
    return rows[: 1 + _MOST_EXPOSURES]
