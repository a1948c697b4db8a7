"""The coded study, which is all that Steps 1 and 2 need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lps_cli.coding.columns import Variables, code_factors
from lps_cli.coding.covariates import Covariates
from lps_cli.coding.snps import TESTS
from lps_cli.coding.variable import Variable
from lps_cli.glm.families import Family
from lps_cli.patterns.counting import Pattern, candidates_by_order
from lps_cli.pipeline.settings import Settings
from lps_cli.runtime.bits import Array
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.study.study import Study
from lps_cli.tables.samples import Samples


@dataclass(frozen=True)
class Dataset:
    samples: Samples
    outcomes: Array  # [outcome, sample]
    outcome_codings: list[OutcomeCoding]
    covariates: Covariates
    variables: Variables
    searched: list[int]  # the candidates of each order before any screen
    anchored: Array | None = None  # [variable] with --with, those of which an interaction needs one

    @property
    def size(self) -> int:
        return len(self.samples)

    @property
    def family(self) -> Family:
        return self.outcome_codings[0].family

    def candidates(self, max_order: int) -> list[int]:
        return candidates_by_order(self.variables.matrix.column, max_order, self.anchored)

    def definitions_of(self, pattern: Pattern) -> list[Variable]:
        return [self.variables.definitions[variable] for variable in pattern]

    def name_of(self, pattern: Pattern) -> str:
        return pattern_name([variable.name for variable in self.definitions_of(pattern)])

    def values_of(self, variable: Variable) -> Array:
        """One variable or covariate for every sample."""
        if variable in self.covariates.definitions:
            return self.covariates.values[self.covariates.definitions.index(variable)]
        return self.variables.matrix.values([self.variables.definitions.index(variable)])[0]


def pattern_name(variables: Sequence[str]) -> str:
    return " & ".join(variables)


def unscreened_candidates(study: Study, settings: Settings, snps: int) -> list[int]:
    """The candidates that the factors and so many SNPs would give, without coding the SNPs."""
    each = len(TESTS[settings.coding.coding])
    factors = code_factors(study, settings.coding).matrix.column
    column, anchored = np.concatenate([np.repeat(np.arange(snps), each), factors + snps]), None
    if study.anchored is not None:
        of_snps, of_factors = np.split(study.anchored, [len(study.snps)])
        anchored = np.r_[np.arange(snps * each) < each * of_snps.sum(), of_factors[factors]]
    return candidates_by_order(column, settings.search.max_order, anchored)
