"""Who is male. Calls on X and Y tell that, so their tests must be adjusted for it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lps_cli.errors import DataError, counted
from lps_cli.genotypes.calls import DoubledInMales, Genotypes, unpack_calls
from lps_cli.genotypes.chromosomes import Species
from lps_cli.messages import log
from lps_cli.runtime.bits import Array
from lps_cli.study.sources import Sources
from lps_cli.tables.cells import Column, fold

IS_MALE = "is_male"  # the covariate's name, in model files too
_WORDS = dict.fromkeys(("m", "male", "man", "men"), 1.0) | dict.fromkeys(
    ("f", "female", "woman", "women", "w"), 0.0
)
_HEADINGS = re.compile(r"((genetic|reported|inferred|is)[-_. ]?)?(sex|gender|male|female)", re.I)
_SAMPLED = 500  # SNPs


class Sex(NamedTuple):
    male: Array  # [sample] 1, 0, or NaN if unknown
    source: str

    def take(self, rows: Array) -> "Sex":
        return self._replace(male=self.male[rows])


def with_sex(
    sources: Sources, snps: Genotypes, species: Species, needed: bool
) -> tuple[Genotypes, Sex]:
    """The sexes, if any SNP is on X or Y, and the SNPs with males' dosages on the scale of 0 to 2.
    Where those SNPs are `needed`, so is sex."""
    on_x, on_y = (species.on(snps.variants.chromosome, [code]) for code in "XY")
    if not (on_x | on_y).any() or not (needed or sources.options.mind is not None):
        return snps, Sex(np.full(len(sources.samples), np.nan), "")
    sex, file = _sex_of(sources, snps.take(np.flatnonzero(on_x))), sources.genotype_file
    if needed:
        _require_sex(sex, int((on_x | on_y).sum()))
    if needed and file is not None and file.from_dosages:
        snps = _with_diploid_dosages(snps, on_x | on_y, sex.male == 1)
    return snps, sex


def _sex_of(sources: Sources, on_x: Genotypes) -> Sex:
    """From the fileset, then from a table, then from haploid calls. Each fills the gaps of those
    before it."""
    male, used = np.full(len(sources.samples), np.nan), list[str]()
    for found in _sources_of_sex(sources, on_x):
        if differing := int((np.abs(found.male - male) == 1).sum()):
            log.warning(
                f"{found.source} gives another sex than {used[0]} for "
                f"{counted(differing, 'sample')}, and is not followed there. Check them."
            )
        if (new := np.isnan(male) & ~np.isnan(found.male)).any():
            male[new] = found.male[new]
            used.append(found.source)
    return Sex(male, " and ".join(used))


def _sources_of_sex(sources: Sources, on_x: Genotypes) -> Iterator[Sex]:
    file = sources.genotype_file
    if file is not None:
        yield Sex(np.array([np.nan, 1, 0])[file.sex], file.samples.source)
    for sheet in sources.sheets:
        for name in filter(_HEADINGS.fullmatch, sheet.table.names):
            if found := _read(sheet.column(name), on_x):
                yield found._replace(source=f"'{name}' of {sheet.table.source}{found.source}")
    if file is not None and file.haploid is not None:
        yield Sex(file.haploid, "the haploid calls on X")


def _read(column: Column, on_x: Genotypes) -> Sex | None:
    """Numbers are coded in many ways, so the males are those with fewer heterozygous calls."""
    known = ~column.missing
    if column.levels is not None and set(map(fold, column.levels)) & set(_WORDS):
        lookup = np.array([*(_WORDS.get(fold(each), np.nan) for each in column.levels), np.nan])
        return Sex(lookup[np.nan_to_num(column.values, nan=-1).astype(int)], "")
    codes = np.unique(column.values[known]).tolist()
    if codes == [0, 1, 2] and column.levels is None:  # PLINK's 0 is unknown
        codes, known = [1, 2], known & (column.values != 0)
    if not 1 <= len(codes) <= 2:
        return None
    own, (mixed, double) = _some(on_x), np.zeros((2, len(known)))
    for block in own.blocks():
        calls = unpack_calls(own.read(block), len(known))
        mixed += (calls == 1).sum(axis=0)
        double += (calls == 2).sum(axis=0)
    rates = [mixed[column.values == code].mean() for code in codes]
    # Dosages of 0 to 1 look heterozygous, and never reach 2.
    rates = [
        rate * double[column.values == code].any() for rate, code in zip(rates, codes, strict=True)
    ]
    is_male = (column.values == codes[int(np.argmin(rates))]) & (
        len(codes) == 2 or rates[0] < 0.01 * len(own)
    )
    guess = f", where {column.label(column.values[is_male][0])} is male" if is_male.any() else ""
    return Sex(np.where(known, is_male, np.nan), guess)


def _require_sex(sex: Sex, count: int) -> None:
    if np.isnan(sex.male).all():
        raise DataError(
            f"The analysis has {counted(count, 'SNP')} on X or Y, whose calls stand for sex, and "
            f"no file gives that. Give it in the .fam or .psam, or as a column named sex with "
            f"--covar. Or leave those chromosomes out of --chr."
        )
    log.info(
        f"Sex comes from {sex.source}: {(sex.male == 1).sum():,} are male, and "
        f"{(sex.male == 0).sum():,} female."
    )


def adjusted_for_sex(covariates: list[Column], sex: Sex) -> list[Column]:
    """Unless it is the same in all, or a covariate already tells it."""
    known = ~np.isnan(sex.male)
    if len(set(sex.male[known])) < 2 or any(_tells(each, sex.male) for each in covariates):
        return covariates
    log.info(f"Every model is adjusted for sex, as {IS_MALE}, since SNPs on X or Y are analysed.")
    return [*covariates, Column(IS_MALE, sex.male)]


def _some(snps: Genotypes) -> Genotypes:
    return snps.take(np.arange(0, len(snps), len(snps) // _SAMPLED + 1))


def _tells(column: Column, male: Array) -> bool:
    own = ~column.missing & ~np.isnan(male)
    groups = [set(np.unique(column.values[own & (male == side)])) for side in (0, 1)]
    return not groups[0] & groups[1] and (column.levels is not None or sum(map(len, groups)) <= 2)


def _with_diploid_dosages(snps: Genotypes, haploid: Array, males: Array) -> Genotypes:
    """Imputation may give males dosages of 0 to 1 on X, where calls have 0 or 2."""
    own = _some(snps.take(np.flatnonzero(haploid))).take_samples(np.flatnonzero(males))
    highest = max((np.nanmax(own.dosages(block), initial=0) for block in own.blocks()), default=0)
    if not 0 < highest <= 1.02:
        return snps
    log.info("Males have dosages of 0 to 1 on X or Y. Those are doubled, as their calls would be.")
    whole = np.zeros(snps.rows.max() + 1, bool)
    whole[snps.rows[haploid]] = True
    return replace(snps, source=DoubledInMales(snps.source, whole, males))
