"""The duller explanations of an accepted interaction."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from lps_cli import constants
from lps_cli.glm.dense_fit import unexplained
from lps_cli.glm.families import BINOMIAL
from lps_cli.glm.tails import critical_value, equivalent, log_tail, p_value
from lps_cli.inference.complete_cases import CompleteCases
from lps_cli.inference.findings import CHROMOSOME, EXPOSURE, SCALE, Row, Tested
from lps_cli.inference.interactions.scale import Scales
from lps_cli.inference.interactions.tests import Refitted
from lps_cli.inference.linkage import site_of
from lps_cli.inference.main_effects.tests import MainEffect
from lps_cli.inference.predictor import Predictor
from lps_cli.runtime.bits import Array


def with_cautions(
    tested: Tested, result: Refitted, scales: Scales, loci: Sequence[MainEffect], alpha: float
) -> Tested:
    own, beyond = result.own_log_p(), scales.log_p(result)
    cautions = [
        *_of_scale(own, beyond, result.log_p - math.log(alpha)),
        *_of_exposure(result),
        *_of_chromosome(result.test.members, loci, own),
    ]
    return tested._replace(p_beyond_scale=p_value(beyond), cautions=tuple(cautions))


def _of_scale(own: float, beyond: float, room: float) -> Iterator[Row]:
    """Much of the evidence must go, and too little stay: a finding that only just passed is not
    suspect for that alone. `room` is log(p_interaction ÷ α)."""
    kept = equivalent(beyond) / max(equivalent(own), 1e-9)
    is_weak = beyond > math.log(constants.SCALE_P) and kept < constants.SCALE_KEPT
    if is_weak or (beyond - own + room > 0 and kept < constants.SCALE_LOST):
        yield {"kind": SCALE}


def _of_exposure(result: Refitted) -> Iterator[Row]:
    members = result.test.members
    for snp, exposure in itertools.product(members, members):
        if (
            snp.snp
            and exposure.snp is None
            and (log_p := _association(result.test.cases, snp, exposure))
        ):
            yield {
                "kind": EXPOSURE,
                "snp": snp.name,
                "exposure": exposure.name,
                "p": p_value(log_p),
            }


def _association(cases: CompleteCases, snp: Predictor, exposure: Predictor) -> float | None:
    """The log p-value, if it is plain. An interaction makes an association in cases, and the
    opposite one in controls. So it must show in controls, and go the same way in cases."""
    confounders, outcome = cases.null.confounders, cases.outcome
    built = confounders.built_from(snp) | confounders.built_from(exposure)
    rows = np.vstack([snp.rows(snp.slopes), exposure.rows(exposure.slopes)])[:, cases.chosen]
    covariates = confounders.covariates[~built][:, cases.chosen]
    groups = (
        [outcome.values == side for side in (0, 1)]
        if outcome.family is BINOMIAL
        else [np.ones(cases.size, bool)]
    )
    parts = np.array(
        [_sums(rows[:, own], covariates[:, own]) for own in groups]
    )  # [group, 2, slope]
    each, pooled = (
        sums[..., 0, :] / np.sqrt(sums[..., 1, :] + 1e-300) for sums in (parts, parts.sum(axis=0))
    )
    holds = (each[0] * each[-1] > 0) & (
        each[0] ** 2 > critical_value(constants.EXPOSURE_P_IN_CONTROLS)
    )
    log_p = float(log_tail((pooled**2 * holds).max()))
    return log_p if log_p <= math.log(constants.EXPOSURE_P) else None


def _sums(rows: Array, covariates: Array) -> Array:
    """The scores of the first row with each of the others, and their variances."""
    left = unexplained(rows, covariates)
    return np.array([left[1:] @ left[0], (left[1:] ** 2).sum(axis=1) * left[0].var()])


def _of_chromosome(
    members: Sequence[Predictor], loci: Sequence[MainEffect], own: float
) -> Iterator[Row]:
    """An untyped variant can only be behind it if it shows in its neighbours' main effects too."""
    chromosomes = Counter(site.chromosome for site in map(site_of, members) if site)
    for chromosome in (name for name, count in chromosomes.items() if count > 1):
        there = [
            each
            for each in loci
            if (site := site_of(each.predictor)) and site.chromosome == chromosome
        ]
        if (
            sum(equivalent(each.log_p) for each in there)
            >= constants.STRONG_LOCUS * equivalent(own)
            and there
        ):
            yield {"kind": CHROMOSOME, "chromosome": chromosome, "locus": there[0].predictor.name}
