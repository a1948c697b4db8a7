"""PLINK's filters of samples and variants by their names and places."""

import re

import numpy as np

from lps_cli import exclusions
from lps_cli.errors import DataError, counted, first_few
from lps_cli.genotypes.calls import Genotypes
from lps_cli.genotypes.chromosomes import NOT_DIPLOID, Species
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.lists import listed_names, listed_samples
from lps_cli.tables.samples import Samples


def chosen_samples(samples: Samples, options: DataOptions) -> Array:
    """Whether each sample passes --keep and --remove."""
    kept = np.full(len(samples), not options.keep)
    for path in options.keep:
        kept |= listed_samples(path, samples, "--keep")
    for path in options.remove:
        kept &= ~listed_samples(path, samples, "--remove")
    if not kept.any():
        raise DataError("No samples are left after --keep and --remove. Check those lists.")
    if not kept.all():
        left_out = samples.take(np.flatnonzero(~kept)).labels()
        exclusions.note("sample", left_out, "by --keep or --remove")
        log.info(f"--keep and --remove leave {kept.sum():,} of {len(kept):,} samples.")
    return kept


def keep_variants(snps: Genotypes, kept: Array, reason: str) -> Genotypes:
    if kept.all():
        return snps
    log.info(f"Left out {counted(int((~kept).sum()), 'SNP')} {reason}.")
    exclusions.note("variant", snps.variants.name[~kept], reason)
    return snps.take(np.flatnonzero(kept))


def _named(snps: Genotypes, names: set[str]) -> Array:
    pairs = zip(snps.variants.name, snps.variants.original_name, strict=True)
    return np.array([name in names or original in names for name, original in pairs], bool)


def by_name_and_place(snps: Genotypes, options: DataOptions, species: Species) -> Genotypes:
    wanted = _listed_variants(options.extract, "--extract", snps)
    unwanted = _listed_variants(options.exclude, "--exclude", snps)
    if options.ignore:
        snps = keep_variants(snps, ~_named(snps, set(options.ignore)), "by --ignore")
    if options.extract:
        kept = _named(snps, wanted)
        if not kept.any():
            raise DataError(
                f"No variant in {first_few(options.extract)} is in the study. Check the list's IDs."
            )
        snps = keep_variants(snps, kept, "by --extract")
    if options.exclude:
        snps = keep_variants(snps, ~_named(snps, unwanted), "by --exclude")
    return _by_chromosome(snps, options.chr, species) if options.chr else snps


def _listed_variants(paths: tuple[str, ...], option: str, snps: Genotypes) -> set[str]:
    known = [*snps.variants.name, *snps.variants.original_name] if paths else []
    return {name for path in paths for name in listed_names(path, known, option)}


def without_haploid(snps: Genotypes, species: Species) -> Genotypes:
    reason = "on X, Y and MT, whose calls depend on sex (--chr all keeps them)"
    return keep_variants(snps, ~species.on(snps.variants.chromosome, NOT_DIPLOID), reason)


def _by_chromosome(snps: Genotypes, requested: tuple[str, ...], species: Species) -> Genotypes:
    chromosomes = snps.variants.chromosome
    present = {species.code(name) for name in set(chromosomes)}
    named = [part for each in requested for part in re.sub(r"\s*-\s*", "-", each).split()]
    parts = species.listed([part for part in named if part.lower() != "all"], present)
    if "all" in map(str.lower, named):
        return snps
    empty = [part for part, codes in parts.items() if present.isdisjoint(codes)]
    if len(empty) == len(parts):
        known = first_few(filter(None, dict.fromkeys(chromosomes)), 8)
        found = f"the study has {known}" if known else "a table does not give chromosomes"
        raise DataError(f"No variant is on --chr {','.join(requested)}: {found}.")
    if empty:
        log.warning(f"--chr: no variant is on {first_few(empty)}.")
    return keep_variants(snps, species.on(chromosomes, set().union(*parts.values())), "by --chr")
