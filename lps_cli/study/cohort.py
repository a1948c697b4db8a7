"""Samples that are to be scored. Only the columns that a model asks for are interpreted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lps_cli.errors import UsageError
from lps_cli.genotypes.calls import Genotypes
from lps_cli.genotypes.chromosomes import HUMAN_AUTOSOMES, Species, is_on_a_map, place_of
from lps_cli.genotypes.matching import SavedSnp, SnpColumn
from lps_cli.genotypes.table.columns import genotypes_of, read_snp, snp_headings
from lps_cli.genotypes.table.headings import is_raw
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.study import filters
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.study.roles import read_covariates, read_outcomes
from lps_cli.study.sex import IS_MALE, Sex, adjusted_for_sex, with_sex
from lps_cli.study.sources import Sources
from lps_cli.study.study import Study
from lps_cli.tables.cells import Column
from lps_cli.tables.table import Table, spelt


class Cohort:
    """Columns by name, of a study that is already in memory."""

    def __init__(self, study: Study) -> None:
        self.samples, self._snps, self._species = study.samples, study.snps, Species()
        self._columns = {column.name: column for column in (*study.covariates, *study.factors)}

    @property
    def names(self) -> Sequence[str]:
        return [*self._snps.variants.name, *self._columns]

    def candidates(self, snp: SavedSnp) -> list[SnpColumn]:
        deletion = "-" in (snp.allele, snp.other_allele)
        return self.snps(snp.column, snp.chromosome, snp.position, deletion)

    def snps(self, name: str, chromosome: str, position: str, deletion: bool) -> list[SnpColumn]:
        """Those with a name or at a place. With `deletion`, a table's dash is an allele."""
        variants, code = self._snps.variants, self._species.code
        named = np.where(variants.name == name, 2, variants.original_name == name)
        known = place_of(chromosome, position) is not None and not is_on_a_map(position)
        places = np.flatnonzero(variants.position == position).tolist() if known else []
        there = [at for at in places if code(variants.chromosome[at]) == code(chromosome)]
        found = []
        for at in sorted({*np.flatnonzero(named).tolist(), *there}):
            placed = at in there if known and variants.position[at] not in ("", "0") else None
            found.append(_snp_column(self._snps, at)._replace(named=named[at], placed=placed))
        return _with_whole_sites(found)

    def column(self, name: str, as_labels: bool) -> Column | None:
        return self._columns.get(name)


class FileCohort(Cohort):
    """The same, from the files of the data options. No outcome is needed."""

    def __init__(self, options: DataOptions, frame: Table | None = None) -> None:
        if options.multiallelic == "skip":  # a model's SNP may have gained an allele here
            options = replace(options, multiallelic="split")
        self._sources = sources = Sources(options, frame)
        file = sources.genotype_file
        snps = Genotypes.none(len(sources.samples)) if file is None else file.genotypes
        chosen = filters.chosen_samples(sources.samples, options)
        self._rows = np.flatnonzero(chosen)
        self.samples, self._snps = sources.samples.take(self._rows), snps.take_samples(self._rows)
        self._species = Species(options.chr_set or (file and file.autosomes) or HUMAN_AUTOSOMES)
        self._all_snps = snps
        self._headings = snp_headings(sources.main.table) if sources.main else {}

    @property
    def names(self) -> Sequence[str]:
        return [*self._snps.variants.name, *(n for s in self._sources.sheets for n in s.names)]

    @lazy
    def _with_sex(self) -> tuple[Genotypes, Sex]:
        return with_sex(self._sources, self._all_snps, self._species, needed=True)

    def candidates(self, snp: SavedSnp) -> list[SnpColumn]:
        file = self._sources.genotype_file
        if file and file.from_dosages and self._species.code(snp.chromosome) in ("X", "Y"):
            self._snps = self._with_sex[0].take_samples(self._rows)
        return super().candidates(snp)

    def with_sex_for(self, snps: Sequence[SavedSnp], covariates: list[Column]) -> list[Column]:
        """The covariates, with sex if one of some SNPs needs that."""
        if not any(self._species.code(snp.chromosome) in ("X", "Y") for snp in snps):
            return covariates
        return adjusted_for_sex(covariates, self._with_sex[1].take(self._rows))

    def outcome(self, known: OutcomeCoding) -> tuple[Array, OutcomeCoding]:
        """Each sample's outcome, untransformed, by a study's rules. `known` is the model's."""
        options = self._sources.options
        if options.family_ not in (None, known.family.name) or options.transform not in (
            "none",
            known.transform,
        ):
            raise UsageError(
                f"The saved outcome is {known.family.name}, with --transform {known.transform}, "
                f"and so is this cohort's. Leave out --family and --transform."
            )
        values, codings = read_outcomes(self._sources, known.family.name, known)
        if len(codings) > 1:
            raise UsageError("--pheno-name names several outcomes, and one is needed here.")
        return values[0, self._rows], codings[0]

    def covariates(self, taken: list[str]) -> list[Column]:
        """Those of --covar and --covar-name. `taken` names the columns that have other roles."""
        return [column.take(self._rows) for column in read_covariates(self._sources, taken)]

    def snps(self, name: str, chromosome: str, position: str, deletion: bool) -> list[SnpColumn]:
        main, under = self._sources.main, self._headings.get(name)
        if main is None or under is None:
            return super().snps(name, chromosome, position, deletion)
        read = read_snp(main.table, name, under, main.options, deletion)
        snps = genotypes_of([read], main.table.source, len(main.table)).take_samples(self._rows)
        snp = _snp_column(snps, 0)._replace(name=name)
        unnamed = is_raw(main.table) and name not in under and not (snp.allele or snp.other_allele)
        return [snp._replace(unnamed=unnamed and not np.isnan(snp.copies).all())]

    def column(self, name: str, as_labels: bool) -> Column | None:
        sheets = self._sources.sheets
        if name == IS_MALE and not any(name in sheet.table for sheet in sheets):
            return Column(name, self._with_sex[1].male[self._rows])
        (heading,) = spelt([name], [n for each in sheets for n in each.table.names], "The model's")
        for sheet in sheets:
            if heading in sheet.table:
                return replace(sheet.column(heading, as_labels).take(self._rows), name=name)
        return None


def _snp_column(snps: Genotypes, place: int) -> SnpColumn:
    variants = snps.variants
    return SnpColumn(
        variants.name[place],
        snps.dosages(slice(place, place + 1))[0].astype(float),
        variants.allele[place],
        variants.other_allele[place],
        reference=variants.reference(place),
    )


def _with_whole_sites(found: list[SnpColumn]) -> list[SnpColumn]:
    """A split site has a variant for each alternate allele. The reference allele is the rest."""
    sites: dict[frozenset[str], list[SnpColumn]] = {}
    for snp in (each for each in found if "/" in each.other_allele):
        sites.setdefault(frozenset([snp.allele, *snp.other_allele.split("/")]), []).append(snp)
    found = [snp for snp in found if "/" not in snp.other_allele]
    for alleles, snps in sites.items():
        carriers = {snp.allele: int((snp.copies > 0).sum()) for snp in snps}
        found += [snp._replace(carriers=carriers) for snp in snps]
        if len(snps) == len(carriers) == len(alleles) - 1:
            copies = 2 - np.sum([snp.copies for snp in snps], axis=0)
            allele, others = min(alleles.difference(carriers)), "/".join(carriers)
            found.append(
                found[-1]._replace(copies=copies, allele=allele, other_allele=others, derived=True)
            )
    return found
