"""A study in memory: aligned samples with their outcomes, covariates, SNPs and factors."""

from dataclasses import dataclass, replace

import numpy as np

from lps_cli.genotypes.calls import Genotypes
from lps_cli.glm.families import BINOMIAL, Outcome
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.study.outcome import OutcomeCoding, upper_side
from lps_cli.study.quality import Pedigree
from lps_cli.tables.cells import Column
from lps_cli.tables.samples import Samples


@dataclass(frozen=True)
class Study:
    """Its columns are numbered with the SNPs first, then the factors."""

    samples: Samples
    outcomes: Array  # [outcome, sample]
    outcome_codings: list[OutcomeCoding]
    covariates: list[Column]
    snps: Genotypes
    factors: list[Column]
    fill_genotypes: bool = True  # a missing call takes the commonest, in later cohorts too
    fill_factors: bool = False
    held_out: Array | None = None  # samples whose outcome the screen and the coding must not see
    anchored: Array | None = None  # the columns of --with, one of which every interaction holds
    autosomes: Genotypes | None = None  # those of the files, before any filter of variants
    fill_seed: int | None = None  # with one, the study's own missing calls are drawn at random
    unfiltered: Samples | None = None  # all those of the files
    pedigree: Pedigree | None = None  # for the filters on genotypes

    @property
    def size(self) -> int:
        return len(self.samples)

    @property
    def outcome(self) -> Outcome:
        """The first."""
        return Outcome(self.outcomes[0], self.outcome_codings[0].family)

    @property
    def column_count(self) -> int:
        return len(self.snps) + len(self.factors)

    @property
    def column_names(self) -> list[str]:
        return [*self.snps.variants.name, *(factor.name for factor in self.factors)]

    def take_samples(self, kept: Array) -> "Study":
        return replace(
            self,
            samples=self.samples.take(kept),
            outcomes=self.outcomes[:, kept],
            covariates=[column.take(kept) for column in self.covariates],
            snps=self.snps.take_samples(kept),
            autosomes=None if self.autosomes is None else self.autosomes.take_samples(kept),
            factors=[column.take(kept) for column in self.factors],
            held_out=None if self.held_out is None else self.held_out[kept],
            pedigree=self.pedigree and self.pedigree.take(kept),
        )

    def take_columns(self, kept: Array) -> "Study":
        """The columns where `kept` is true."""
        snps, factors = kept[: len(self.snps)], kept[len(self.snps) :]
        return replace(
            self,
            snps=self.snps.take(np.flatnonzero(snps)),
            factors=[self.factors[place] for place in np.flatnonzero(factors)],
            anchored=None if self.anchored is None else self.anchored[kept],
        )

    def cases_and_controls(self) -> tuple[Array, Array]:
        """Who is which, among the samples whose outcome may be looked at. For a quantitative
        outcome, they are those above its median and the rest."""
        visible = np.ones(self.size, bool) if self.held_out is None else ~self.held_out
        upper = np.zeros(self.size, bool)
        upper[visible] = upper_side(self.outcomes[0, visible], self.outcome.family)
        return upper, ~upper & visible

    @property
    def unaffected(self) -> Array:
        """Those in whom Hardy–Weinberg proportions are expected: the controls, or all."""
        is_binary = self.outcome.family is BINOMIAL
        return np.all(self.outcomes == 0, axis=0) if is_binary else np.ones(self.size, bool)

    @lazy
    def upper(self) -> Array:
        """The same cases, among all samples."""
        return upper_side(*self.outcome)

    def held(self) -> "Study":
        """The same study without any need of its files, for work that repeats or travels."""
        return replace(self, snps=self.snps.held(), autosomes=None)
