"""From the data options to a study."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from lps_cli import exclusions
from lps_cli.errors import DataError, UsageError, counted, first_few
from lps_cli.genotypes.calls import Genotypes
from lps_cli.genotypes.chromosomes import AFTER_THE_AUTOSOMES, Species, species_of
from lps_cli.glm.families import BINOMIAL
from lps_cli.messages import log, muted
from lps_cli.options import DataOptions
from lps_cli.study import filters
from lps_cli.study.account import describe_columns, warn_of_missing_codes
from lps_cli.study.missing import drop_incomplete
from lps_cli.study.outcome import one_class_only, transformed
from lps_cli.study.quality import Pedigree, by_calls, well_called
from lps_cli.study.roles import in_both_roles, read_columns, read_covariates, read_outcomes
from lps_cli.study.sex import adjusted_for_sex, with_sex
from lps_cli.study.sources import Sources
from lps_cli.study.study import Study
from lps_cli.tables.cells import Column
from lps_cli.tables.table import Table, spelt


def load_study(
    options: DataOptions,
    cut_columns: Collection[str] = (),
    frame: Table | None = None,
    family: str | None = None,
    seed: int = 0,
    fills: bool = True,
    exposures: Sequence[str] | None = None,
) -> Study:
    """Read, align and filter a study.

    With a `family`, as for an exact path, no column of a table is taken for a SNP, text is
    left out, and the outcome of any family but the binomial is kept as numbers. The `seed` is
    that of --missing-genotypes random. Without `fills`, nothing will fill a missing value.
    With `exposures`, those are the only factors, and the filters on each SNP's genotypes are left
    to the caller, which reads the SNPs a block at a time.
    """
    sources = Sources(options, frame, cut_columns)
    options, cut_columns = sources.options, sources.cut_columns
    for names, option in (
        (options.ignore, "--ignore"),
        (options.categorical, "--categorical"),
        (cut_columns, "--cut"),
        ({each.rpartition("=")[0] for each in options.na} - {""}, "--na"),
    ):
        sources.require_known(names, option)
    outcomes, codings = read_outcomes(sources, family)
    binary = codings[0].family is BINOMIAL
    taken = [coding.name for coding in codings]
    covariates = read_covariates(sources, taken)
    both = in_both_roles(sources, covariates)
    taken += [column.name for column in covariates if column.name not in both]
    split = read_columns(sources, taken, cut_columns, family is None)
    snps, factors = split.snps, split.factors if family is None else _numeric_only(split.factors)
    if exposures is not None:
        factors = _named_only(factors, exposures)
        options = replace(options, geno=None, hwe=None, maf=None, info=None)
    describe_columns(sources, [each.name for each in codings], covariates, factors, split)
    warn_of_missing_codes([*factors, *covariates])
    filled = options.missing_genotypes in ("mode", "random"), options.missing_factors == "mode"
    study = Study(sources.samples, outcomes, codings, covariates, snps, factors, *filled)
    declared = sources.genotype_file.autosomes if sources.genotype_file else None
    species = species_of(snps.variants.chromosome, declared, options.chr_set)
    study = replace(
        study,
        autosomes=_autosomes(snps, species),
        unfiltered=sources.samples,
        fill_seed=seed if options.missing_genotypes == "random" else None,
    )
    study = _by_calls(_filtered(study, sources, species), replace(options, info=None))
    study = _by_calls(drop_incomplete(study, options, fills), DataOptions(info=options.info))
    if not binary:
        study = replace(
            study, outcomes=transformed(study.outcomes[0], codings[0], study.samples)[None]
        )
    for gap in sources.genotype_file.gaps if sources.genotype_file else ():
        gap.check(study.snps, species)
    _require_usable(study, cut_columns, binary)
    return study


def _numeric_only(factors: list[Column]) -> list[Column]:
    factors = [each.as_truth() or each for each in factors]
    if text := [each.name for each in factors if each.levels is not None]:
        log.warning(f"Left out {first_few(text)}: path uses numeric columns only.")
    return [each for each in factors if each.levels is None]


def _autosomes(snps: Genotypes, species: Species) -> Genotypes:
    others = species.on(snps.variants.chromosome, AFTER_THE_AUTOSOMES)
    return snps.take(np.flatnonzero(~others)) if others.any() else snps


def _filtered(study: Study, sources: Sources, species: Species) -> Study:
    """In PLINK's order. X, Y and MT count towards --mind even where they are then left out."""
    options, file = sources.options, sources.genotype_file
    rows = np.flatnonzero(filters.chosen_samples(study.samples, options))
    snps = filters.by_name_and_place(study.snps, options, species)
    sex_linked = species.on(snps.variants.chromosome, ("X", "Y"))
    snps, sex = with_sex(sources, snps, species, needed=bool(options.chr))
    founders = np.ones(study.size, bool) if file is None else file.founders
    pedigree = Pedigree(species, sex.male == 1, founders)
    if options.mind is not None and len(snps):
        passed = well_called(snps.take_samples(rows), pedigree.take(rows), options.mind)
        exclusions.note("sample", study.samples.take(rows[~passed]).labels(), "by --mind")
        rows = rows[passed]
    snps = snps if options.chr else filters.without_haploid(snps, species)
    study = replace(study, snps=snps, pedigree=pedigree).take_samples(rows)
    if options.chr and sex_linked.any():
        study = replace(study, covariates=adjusted_for_sex(study.covariates, sex.take(rows)))
    return study


def _by_calls(study: Study, options: DataOptions) -> Study:
    assert study.pedigree is not None
    return replace(study, snps=by_calls(study.snps, study.pedigree, study.unaffected, options))


def _named_only(factors: list[Column], names: Sequence[str]) -> list[Column]:
    with muted():
        named = spelt(names, [each.name for each in factors], "--with")
    if unused := [each.name for each in factors if each.name not in named]:
        log.warning(
            f"Not in the model: {first_few(unused)}. Name exposures with --with, and covariates "
            f"with --covar-name."
        )
    return [each for each in factors if each.name in named]


def _require_usable(study: Study, cut_columns: Collection[str], binary: bool) -> None:
    if study.column_count == 0:
        raise DataError("No SNPs or factors are left to analyse. Check the filters and --ignore.")
    if study.factors and len(set(study.column_names)) < study.column_count:
        twice = [name for name, count in Counter(study.column_names).items() if count > 1]
        raise DataError(f"More than one input has a column called {first_few(twice)}. Rename one.")
    for name in set(cut_columns).difference(column.name for column in study.factors):
        raise UsageError(f"--cut names '{name}', which is not one of the factors.")
    described = [f"{study.size:,} samples"]
    for values, coding in zip(
        study.outcomes if binary else (), study.outcome_codings, strict=False
    ):
        if values.min() == values.max():
            kind = "cases" if values[0] else "controls"
            reason = f"all {study.size:,} samples that are left are {kind}"
            raise one_class_only(f"The outcome '{coding.name}'", reason)
    if binary and len(study.outcomes) == 1:
        cases = int(study.outcomes.sum())
        described[0] += f" ({cases:,} cases, {study.size - cases:,} controls)"
    sizes = {
        "SNP": len(study.snps),
        "factor": len(study.factors),
        "covariate": len(study.covariates),
    }
    described += [counted(size, noun) for noun, size in sizes.items() if size]
    log.info(f"Analysing {', '.join(described)}.")
