"""The screen: test each column alone, or all jointly by the lasso, and keep the promising ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lps_cli.association.count_tests import ColumnTests, compare_cells, compare_trend
from lps_cli.association.linear_tests import LinearTests
from lps_cli.coding.columns import code_factors, coded_matrix
from lps_cli.coding.snps import SnpBlock, code_snps, read_block
from lps_cli.glm.families import GAUSSIAN
from lps_cli.glm.tails import ratio_tail
from lps_cli.messages import Progress
from lps_cli.options import DEFAULT_SCREEN_P, CodingOptions, ScreenOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.workers import Workers
from lps_cli.study.study import Study

_BLOCK_GENOTYPES = 1 << 23


@dataclass(frozen=True)
class Screen:
    """One entry for each column: the SNPs, then the factors."""

    p: Array
    p_joint: Array
    fdr: Array
    freedom: Array  # of the joint test
    effects: Array  # [column, 2]
    flipped: Array  # [SNP] the effects are for the allele that the file does not count
    frequency: Array  # [SNP] of the allele that the effects are for
    kept: Array
    penalty: float | None = None  # the λ of a lasso screen


@dataclass(frozen=True)
class _Adjustment:
    """The covariates-only model. Numba is imported only where there is something to fit."""

    base: Any
    null: Any

    @classmethod
    def of(cls, study: Study, covariates: Array) -> "_Adjustment":
        from lps_cli.glm.design import base_design
        from lps_cli.glm.packed_fit import refit

        base = base_design(study.outcomes, covariates)
        return cls(base, refit(base))

    def test(self, matrix: Any, columns: int) -> ColumnTests:
        from lps_cli.association.fitted_tests import fit_columns

        return fit_columns(matrix, columns, self.base, self.null)


def screen_columns(
    study: Study, covariates: Array, coding: CodingOptions, options: ScreenOptions, workers: Workers
) -> Screen:
    if options.screen_lasso is not None:
        study = study.held()  # the tests and the lasso both read every SNP
    tests, flipped, frequency = _test_all(study, covariates, _for_tests(coding), workers)
    testable = tests.freedom > 0
    left = (
        np.maximum(study.size - 1 - len(covariates) - tests.freedom, 1)
        if study.outcome.family is GAUSSIAN
        else np.inf
    )
    p = ratio_tail(tests.strongest, 1 * testable, left)
    p_joint = ratio_tail(tests.deviance, tests.freedom, left)
    fdr, penalty = benjamini_hochberg(p_joint), None
    if options.screen_lasso is not None:
        kept, penalty = lasso_screen(study, covariates, coding, options.screen_lasso)
    elif options.screen_top is not None:
        # Tiny p-values underflow to zero, and rounding must not part identical columns.
        ranking = np.lexsort((-tests.deviance.round(8), p_joint.astype(np.float32)))
        kept = np.isin(np.arange(len(p)), ranking[: options.screen_top]) & testable
    elif options.screen_fdr is not None:
        kept = fdr <= options.screen_fdr
    else:
        threshold = DEFAULT_SCREEN_P if options.screen_p is None else options.screen_p
        kept = p <= threshold
    return Screen(p, p_joint, fdr, tests.freedom, tests.effects, flipped, frequency, kept, penalty)


def _for_tests(coding: CodingOptions) -> CodingOptions:
    """Codings that span all of a column's levels are tested as exclusive dummies."""
    spanning = coding.coding in ("cumulative", "full")
    return replace(coding, coding="genotype" if spanning else coding.coding, orient="none")


def _test_all(
    study: Study, covariates: Array, coding: CodingOptions, workers: Workers
) -> tuple[ColumnTests, Array, Array]:
    adjustment: _Adjustment | LinearTests | None = None
    if study.outcome.family is GAUSSIAN:
        adjustment = LinearTests(study.outcomes[0], covariates)
    elif len(covariates) > 0 or len(study.factors) > 0:
        adjustment = _Adjustment.of(study, covariates)
    shared = (
        study,
        coding,
        adjustment if len(covariates) or study.outcome.family is GAUSSIAN else None,
    )
    blocks = bits.blocks(len(study.snps), study.size, _BLOCK_GENOTYPES)
    parts, flipped, frequency = [], [np.empty(0, bool)], [np.empty(0)]
    with Progress("Screen", len(blocks)) as progress:
        for tests, flips, frequencies in workers.local.map(_test_snps, shared, blocks):
            parts.append(tests)
            flipped.append(flips)
            frequency.append(frequencies)
            progress.advance()
    if adjustment is not None and study.factors:
        parts.append(adjustment.test(code_factors(study, coding).matrix, len(study.factors)))
    merged = ColumnTests(*(np.concatenate(field) for field in zip(*parts, strict=True)))
    return merged, np.concatenate(flipped), np.concatenate(frequency)


def _test_snps(
    shared: tuple[Study, CodingOptions, _Adjustment | LinearTests | None], rows: slice
) -> tuple[ColumnTests, Array, Array]:
    study, coding, adjustment = shared
    block = read_block(study, rows, coding)
    if adjustment is not None:
        tests = adjustment.test(code_snps(block, coding).matrix, len(block.fill))
    else:
        tests = _test_counts(block, bits.pack(study.outcomes[0] > 0), coding)
    return tests, block.flipped, block.frequency


def _test_counts(block: SnpBlock, case_bits: Array, coding: CodingOptions) -> ColumnTests:
    cases, totals = bits.count(block.calls & case_bits), block.counts
    if coding.coding == "additive":
        tests = compare_trend(cases, totals)
        tests.effects[:, 0] *= block.moments()[1] if coding.standardize else 1.0
        return tests
    merged = {"dominant": [0, 1], "recessive": [0, 2]}.get(coding.coding, [0, 1, 2])
    tests = compare_cells(*(np.add.reduceat(each, merged, axis=1) for each in (cases, totals)))
    if coding.min_frequency > 0:
        varied = np.bincount(code_snps(block, coding).matrix.column, minlength=len(totals)) > 0
        tests.freedom[~varied] = 0
    return tests


def lasso_screen(
    study: Study, covariates: Array, coding: CodingOptions, count: int
) -> tuple[Array, float]:
    """Exactly `count` columns, chosen jointly (Wu et al. 2009), and the λ that does so."""
    from lps_cli.glm.design import base_design
    from lps_cli.patterns.factory import make_space
    from lps_cli.selection.tuning.penalties import select_exactly
    from lps_cli.solvers.lasso import Lasso, Problem

    matrix = coded_matrix(study, coding)
    problem = Problem(
        make_space(matrix, 1), base_design(study.outcomes, covariates, study.outcome.family)
    )

    def columns_of(terms: Any) -> list[int]:
        return list({int(matrix.column[term.pattern[0]]) for term in terms})

    fit = select_exactly(Lasso(problem, "cd"), count, lambda t: len(columns_of(t)), "column")
    kept = np.zeros(study.column_count, bool)
    kept[columns_of([problem.preferred(term) for term in fit.terms])] = True
    return kept, float(fit.penalties[0, 0]) * problem.base.unit


def benjamini_hochberg(p: Array) -> Array:
    """The smallest false discovery rate at which each test is rejected. NaNs are no tests."""
    tested = np.flatnonzero(~np.isnan(p))
    ranking = tested[np.argsort(p[tested])]
    scaled = p[ranking] * len(ranking) / np.arange(1, len(ranking) + 1)
    result = np.full(len(p), np.nan)
    result[ranking] = np.minimum.accumulate(scaled[::-1])[::-1]
    return result
