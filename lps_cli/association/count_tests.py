"""Tests of one SNP at a time without covariates, where the genotype counts say everything."""

from typing import NamedTuple

import numpy as np

from lps_cli.glm.families import BINOMIAL
from lps_cli.runtime.bits import Array

HUGE_VARIANCE = 1e5  # of a coefficient on its way to infinity


class ColumnTests(NamedTuple):
    """For each column, the logistic fit of its variables together."""

    deviance: Array  # the likelihood-ratio statistic of them all
    freedom: Array  # 0 for a column that cannot be tested
    strongest: Array  # the largest 1-df statistic: Wald's, or likelihood ratio under separation
    effects: Array  # [column, 2] the first two coefficients; NaN if absent or infinite


def compare_cells(cases: Array, totals: Array) -> ColumnTests:
    """Exclusive dummies. Counts are [SNP, cell], with the reference cell first."""
    own = BINOMIAL.of_counts(cases, totals)
    deviance = 2 * (own.sum(axis=1) - BINOMIAL.of_counts(cases.sum(axis=1), totals.sum(axis=1)))
    with np.errstate(divide="ignore", invalid="ignore"):
        logits = np.log(cases) - np.log(totals - cases)
        variances = 1 / cases + 1 / (totals - cases)
        effects = logits[:, 1:] - logits[:, :1]
        wald = effects**2 / (variances[:, 1:] + variances[:, :1])
    merged = BINOMIAL.of_counts(cases[:, 1:] + cases[:, :1], totals[:, 1:] + totals[:, :1])
    finite = np.isfinite(effects)
    single = np.where(finite, wald, 2 * (own[:, 1:] + own[:, :1] - merged))
    shown = np.full((len(cases), 2), np.nan)
    shown[:, : effects.shape[1]] = np.where(finite, effects, np.nan)
    return ColumnTests(deviance, (totals > 0).sum(axis=1) - 1, single.max(axis=1), shown)


def compare_trend(cases: Array, totals: Array) -> ColumnTests:
    """The additive code, by Newton's method on all SNPs at once. Counts are [SNP, copies]."""
    cases, totals = cases.T.astype(float), totals.T.astype(float)
    codes, rate = np.array([[-1.0], [0.0], [1.0]]), cases.sum(axis=0) / totals.sum(axis=0)
    logits, variance = np.tile(np.log(rate / (1 - rate)), (3, 1)), np.zeros(len(rate))
    moving = np.arange(len(rate))
    for _ in range(60):
        fitted = BINOMIAL.mean(logits[:, moving])
        residual = cases[:, moving] - totals[:, moving] * fitted
        weights = totals[:, moving] * fitted * (1 - fitted) + 1e-14
        centred = codes - (weights * codes).sum(axis=0) / weights.sum(axis=0)
        variance[moving] = 1 / (weights * centred**2).sum(axis=0)
        step = (residual * centred).sum(axis=0) * variance[moving] * centred
        step += residual.sum(axis=0) / weights.sum(axis=0)
        logits[:, moving] += step / np.maximum(np.abs(step).max(axis=0) / 2, 1)
        moving = moving[(step * residual).sum(axis=0) > 1e-13]
        if len(moving) == 0:
            break
    loglik = BINOMIAL.of_counts(cases, totals, BINOMIAL.mean(logits)).sum(axis=0)
    deviance = 2 * (loglik - BINOMIAL.of_counts(cases.sum(axis=0), totals.sum(axis=0)))
    slope, finite = logits[2] - logits[1], variance < HUGE_VARIANCE
    effects = np.column_stack([np.where(finite, slope, np.nan), np.full(len(rate), np.nan)])
    freedom = ((totals > 0).sum(axis=0) > 1).astype(np.int64)
    return ColumnTests(deviance, freedom, np.where(finite, slope**2 / variance, deviance), effects)
