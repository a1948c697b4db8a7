"""The filters on genotypes: --mind, --geno, --hwe and --maf as in PLINK 1.9, and --info."""

from dataclasses import dataclass, replace

import numpy as np

from lps_cli.errors import DataError, UsageError, counted
from lps_cli.genotypes.calls import Genotypes
from lps_cli.genotypes.chromosomes import Species
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.study.dosages import frequency_and_r2
from lps_cli.study.filters import keep_variants

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Pedigree:
    """Who has which chromosomes. A sample of unknown sex counts as female, as in PLINK."""

    species: Species
    males: Array
    founders: Array

    def take(self, rows: Array) -> "Pedigree":
        return replace(self, males=self.males[rows], founders=self.founders[rows])


def missing_by_sample(snps: Genotypes) -> Array:
    counts = np.zeros(snps.sample_count, np.int64)
    for block in snps.blocks():
        calls = snps.read(block)
        counts += bits.unpack(calls[:, 0] & calls[:, 1], len(counts)).sum(axis=0, dtype=np.int64)
    return counts


def well_called(snps: Genotypes, pedigree: Pedigree, mind: float) -> Array:
    """Whether each sample passes --mind. Only males are expected to have calls on Y."""
    on_y = snps.take(np.flatnonzero(pedigree.species.on(snps.variants.chromosome, ["Y"])))
    missing = missing_by_sample(snps) - ~pedigree.males * missing_by_sample(on_y)
    kept = missing <= (mind + _ROUNDING) * (len(snps) - ~pedigree.males * len(on_y))
    if not kept.any():
        raise DataError(f"No samples are left after --mind {mind:g}. Raise it.")
    log.info(f"Dropped {counted(int((~kept).sum()), 'sample')} by --mind {mind:g}.")
    return kept


def by_calls(
    snps: Genotypes, pedigree: Pedigree, controls: Array, options: DataOptions
) -> Genotypes:
    """--geno, then --hwe, --maf and --info. --hwe tests best-guess calls."""
    if len(snps) == 0 or {options.geno, options.hwe, options.maf, options.info} == {None}:
        return snps
    x, y, mt = (pedigree.species.on(snps.variants.chromosome, [code]) for code in ("X", "Y", "MT"))
    tested = controls & pedigree.founders & (options.hwe is not None)
    groups = np.array([pedigree.males, ~pedigree.males])
    males, females, tested_males, tested_females = _counts(snps, [*groups, *(groups & tested)])
    females[y] = 0
    tests = []
    if options.geno is not None:
        both = males + females
        passed = both[:, 3] <= (options.geno + _ROUNDING) * both.sum(axis=1)
        tests.append((passed, f"by --geno {options.geno:g}"))
    if options.hwe is not None:
        tested_males[x | y | mt], tested_females[y | mt] = 0, 0
        passed = _in_equilibrium(tested_males + tested_females, options.hwe)
        among = counted(tested.sum(), "sample" if controls.all() else "control")
        tests.append((passed, f"by --hwe {options.hwe:g} in {among}"))
    minor, r2 = _minor_frequency(males, females, x | y), np.ones(len(snps))
    if snps.has_dosages and (options.maf, options.info) != (None, None):
        frequency, r2 = frequency_and_r2(snps, x | y, pedigree.males)
        minor = np.minimum(frequency, 1 - frequency)
    if options.maf is not None:
        tests.append((minor >= options.maf - _ROUNDING, f"by --maf {options.maf:g}"))
    if options.info is not None and not snps.has_dosages:
        raise UsageError(
            "--info needs dosages, and these genotypes are whole calls. In a VCF, add --dosages."
        )
    if options.info is not None:
        tests.append((np.nan_to_num(r2) >= options.info - _ROUNDING, f"by --info {options.info:g}"))
    kept = np.ones(len(snps), bool)
    for passed, reason in tests:
        snps, kept = keep_variants(snps, passed[kept], reason), kept & passed
    return snps


def _counts(snps: Genotypes, groups: list[Array]) -> Array:
    """[group, SNP, call]: how many samples have 0, 1 and 2 copies, and how many no call."""
    counts = np.zeros((len(groups), len(snps), 4), np.int64)
    members = {place: bits.pack(group) for place, group in enumerate(groups) if group.any()}
    for block in snps.blocks():
        calls = snps.read(block)
        planes = np.concatenate([calls, calls[:, :1] & calls[:, 1:]], axis=1)
        for place, words in members.items():
            counts[place, block, 1:] = bits.count(planes & words)
    counts[..., 1:3] -= counts[..., 3:]  # a missing call has both bits
    counts[..., 0] = np.sum(groups, axis=1)[:, None] - counts.sum(axis=2)
    return counts


def _minor_frequency(males: Array, females: Array, single: Array) -> Array:
    """Where males have a `single` copy, their calls count once, and a heterozygous one not."""
    diploid = np.array([[2, 0], [1, 1], [0, 2], [0, 0]])
    alleles = females @ diploid + np.where(single[:, None], males[:, [0, 2]], males @ diploid)
    return alleles.min(axis=1) / np.maximum(alleles.sum(axis=1), 1)


def _in_equilibrium(counts: Array, threshold: float) -> Array:
    from lps_cli.study.hardy_weinberg import exact_p  # which needs numba

    if not counts[:, :3].any():
        log.warning(
            "--hwe has nothing to test. It needs diploid calls of founders, whose parents the "
            ".fam or .psam does not name, and who are unaffected if the outcome is binary."
        )
    return exact_p(counts) >= threshold
