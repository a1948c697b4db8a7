"""Which columns of a table are SNPs. A column that could be either is judged by the others."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lps_cli.errors import first_few
from lps_cli.genotypes.calls import Genotypes
from lps_cli.genotypes.table import spellings
from lps_cli.genotypes.table.columns import (
    COUNTS,
    HALVES,
    PAIRS,
    TableSnp,
    from_counts,
    from_letters,
    from_pairs,
    genotypes_of,
    joined_halves,
    read_alone,
)
from lps_cli.genotypes.table.headings import (
    is_factor_name,
    is_one_allele,
    is_raw,
    is_variant_name,
    names_an_allele,
    paired_headings,
    stem,
)
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime import bits
from lps_cli.tables.cells import Cells, Column
from lps_cli.tables.table import Table

_SERIES = 3  # so many columns of one form are no accident
_OTHER_CODINGS = {(1, 2, 3): "subtract 1", (-1, 0, 1): "add 1"}


class Split(NamedTuple):
    snps: Genotypes
    factors: list[Column]
    forms: dict[str, list[str]]  # the SNPs by the form in which they are written
    unused: Sequence[str] = ()  # factors that were read, but are not among `factors`


def split_snps(
    table: Table, names: Sequence[str], options: DataOptions, never: Collection[str]
) -> Split:
    """The named columns as SNPs and other factors. Those in `never` are not SNPs."""
    found = _Judge(table, options, never).columns(names)
    snps = [each for each in found if isinstance(each, TableSnp)]
    forms: dict[str, list[str]] = {}
    for snp in snps:
        forms.setdefault(snp.form, []).append(snp.name)
    factors = [each for each in found if isinstance(each, Column)]
    return Split(genotypes_of(snps, table.source, len(table)), factors, forms)


class _Judge:
    def __init__(self, table: Table, options: DataOptions, never: Collection[str]) -> None:
        self._table, self._options, self._never = table, options, set(never)
        self._na, self._raw = options.missing_codes, is_raw(table)
        self._found: dict[str, TableSnp | Column | Cells] = {}  # by heading
        self._halves: set[str] = set()

    def columns(self, names: Sequence[str]) -> list[TableSnp | Column | Cells]:
        self._read(names)
        if not self._raw:
            self._settle_dashes()
            self._settle_letters()
            self._settle_other_codings()
            self._settle_counts()
            self._settle_rare_snps()
        return list(self._found.values())

    def _read(self, names: Sequence[str]) -> None:
        firsts, seconds, usable = {}, set(), set(names) - self._never
        for base, pair in ({} if self._raw else paired_headings(self._table.names)).items():
            cells = joined_halves(self._table, base, pair, self._na(pair[0]))
            if cells is not None and usable.issuperset(pair) and base not in self._never:
                firsts[pair[0]] = cells
                seconds.add(pair[1])
            elif cells is not None:  # one allele alone is no genotype
                self._never.update(pair)
                seconds.update(pair if base in self._options.ignore else ())
        for name in (name for name in names if name not in seconds):
            if name in firsts:
                self._found[firsts[name].name] = firsts[name]
                self._halves.add(firsts[name].name)
            elif name in self._never:
                self._as_factor(name)
            else:
                self._found[name] = read_alone(self._table, name, self._options, self._raw)

    def _as_factor(self, name: str) -> None:
        self._found[name] = self._table.column(
            name, self._na(name), name in self._options.categorical
        )

    def _undecided(self) -> dict[str, Cells]:
        return {name: each for name, each in self._found.items() if isinstance(each, Cells)}

    def _snps(self) -> dict[str, TableSnp]:
        return {name: each for name, each in self._found.items() if isinstance(each, TableSnp)}

    def _numeric(self) -> dict[str, Column]:
        return {
            name: each
            for name, each in self._found.items()
            if isinstance(each, Column) and each.levels is None and name not in self._never
        }

    def _settle_dashes(self) -> None:
        """Beside two alleles a dash is a failed call. Beside one it may be the second allele."""
        columns = self._undecided()
        dashes = {n: spellings.dashes(tuple(c.texts), self._na(n)) for n, c in columns.items()}
        failing = [each for each in dashes.values() if each and len(each.beside) > 1]
        half_calls, failed_calls = any(d.half for d in failing), any(d.whole for d in failing)
        deleted, doubtful = [], []
        for name, own in dashes.items():
            deletion = False
            if own and len(own.beside) == 1:
                sequence = len(min(own.beside)) > 1
                deletion = (own.half and (sequence or not half_calls)) or (
                    sequence and not failed_calls
                )
                deleted += [name] * deletion
                doubtful += [name] * (deletion and own.whole and failed_calls)
                doubtful += [name] * (not deletion and (own.half or sequence))
            if own or name in self._halves:
                self._found[name] = self._paired(columns[name], deletion)
        if deleted:
            log.info(f"{self._table.source}: a dash is read as a deletion in {first_few(deleted)}.")
        if doubtful:
            log.warning(
                f"{self._table.source}: a dash marks failed calls in other SNPs, so its meaning in "
                f"{first_few(doubtful)} is unclear. It is read as a deletion in "
                f"{first_few(sorted(set(doubtful) & set(deleted))) or 'none of these'}. Declare a "
                f"failed call as in --na '{doubtful[0]}=-/-', or write the alleles as I and D."
            )

    def _paired(self, cells: Cells, deletion: bool) -> TableSnp | Column:
        form = HALVES if cells.name in self._halves else PAIRS
        snp = from_pairs(cells, self._na(cells.name), deletion, form)
        return snp or Column(cells.name, np.full(len(self._table), np.nan))  # only half calls

    def _settle_letters(self) -> None:
        """Y and N, or A and W, are labels unless the table writes its SNPs with one letter."""
        columns = self._undecided()
        calls = {
            name: set(spellings.as_pairs(tuple(cells.texts), self._na(name)) or ()) - {""}
            for name, cells in columns.items()
        }
        snps, doubtful = _letter_snps(calls, {stem(name) for name in self._snps()})
        for name, cells in columns.items():
            if name in snps:
                self._found[name] = from_letters(cells, self._na(name)) or cells.read(
                    self._na(name)
                )
            else:
                self._as_factor(name)
        if doubtful:
            log.warning(
                f"{self._table.source}: the letters of {first_few(doubtful)} are taken for labels, "
                f"though they could be calls. Name a factor with --categorical, and write a SNP "
                f"with two letters."
            )

    def _settle_other_codings(self) -> None:
        """Genotypes coded 1/2/3 stay factors, as a later cohort without a 3 would not show it."""
        numeric = self._numeric()
        named = {n: _values(c) for n, c in numeric.items() if is_variant_name(n)}
        if not any(values - {0, 1, 2} for values in named.values()):
            return
        counts = [n for n, snp in self._snps().items() if snp.form == COUNTS and is_variant_name(n)]
        named |= {name: _values(self._table.column(name, self._na(name))) for name in counts}
        for coding, remedy in _OTHER_CODINGS.items():
            if set().union(*named.values()) == set(coding):
                for name in named:
                    self._as_factor(name)
                self._never.update(named)
                log.warning(
                    f"{self._table.source}: {first_few(named)} seem to be genotypes coded "
                    f"{'/'.join(map(str, coding))}. They are used as factors, so the options for "
                    f"SNPs pass them by. To make SNPs of them, {remedy} to get 0/1/2."
                )

    def _settle_counts(self) -> None:
        """A column of 0, 1 and 2 may be smoking, and one of 1 and 2 may be sex."""
        snps = self._snps()
        counts = [name for name, snp in snps.items() if snp.form == COUNTS]
        written = [name for name, snp in snps.items() if snp.form != COUNTS]
        unlike = set(counts) - _alike(counts, _series(counts) | {stem(name) for name in written})
        systematic = len(snps) - len(unlike) > len(unlike)
        doubtful, odd = [], []
        for name in (name for name in counts if name in unlike or is_factor_name(name)):
            has_zero = bits.count(snps[name].calls[0, 0] | snps[name].calls[0, 1]) < len(
                self._table
            )
            if is_factor_name(name) or (not has_zero and systematic):
                self._as_factor(name)
                self._never.add(name)
            elif len(written) >= len(unlike):
                self._as_factor(name)
                odd.append(name)
            elif systematic:
                doubtful.append(name)
        if odd:
            log.warning(
                f"{self._table.source}: the other SNPs are written as alleles, so the 0/1/2 of "
                f"{first_few(odd)} is taken for a factor. Confirm it with --factor-name, or head a "
                f"SNP with its counted allele, as in {odd[0]}_A."
            )
        if doubtful:
            log.warning(
                f"{self._table.source}: {first_few(doubtful)} is taken for a SNP for its 0/1/2, "
                f"though the other SNPs have other names. Name any factor with --factor-name."
            )

    def _settle_rare_snps(self) -> None:
        """A rare SNP has no 2s. Its name, like those of the other SNPs, tells it from a factor."""
        stems, lost = {stem(name) for name in self._snps()} - {""}, []
        for name, column in self._numeric().items():
            if stem(name) in stems and (snp := from_counts(column, raw=False)):
                self._found[name] = snp
            elif stem(name) in stems or is_variant_name(name):
                strays = _values(column) - {0, 1, 2}
                lost += [f"{name} ({column.label(min(strays))})"] if len(strays) == 1 else []
        if lost:
            log.warning(
                f"These are named like SNPs, but are taken for factors because of one value: "
                f"{first_few(lost)}. If it marks a missing call, declare it with --na. If "
                f"genotypes are coded 1/2/3 or −1/0/1, recode them to 0/1/2 instead."
            )


def _letter_snps(calls: dict[str, set[str]], stems: set[str]) -> tuple[set[str], list[str]]:
    """Of columns whose letters could stand for these calls: the SNPs, and the doubtful others."""
    alleles = {name: frozenset("".join(each)) for name, each in calls.items()}
    possible = {name for name in calls if len(alleles[name]) <= 2 and not is_factor_name(name)}
    varied = {name for name in possible if len(calls[name]) > 1}
    full = {name for name in possible if len(calls[name]) == 3}
    sure = {name for name in calls if is_variant_name(name) and _has_homozygote(calls[name])}
    sure |= full if len(full) > 1 else set()  # one alone may be red, amber and green
    if len(varied) > _SERIES and len({alleles[name] for name in varied}) > 1:
        stems, evidence = stems | {stem(name) for name in varied}, sure | varied
    else:
        stems, evidence = stems | {stem(name) for name in sure}, sure
    plausible = {name for name in possible if _has_homozygote(calls[name])} if evidence else set()
    snps = sure | {name for name in calls if evidence and is_variant_name(name)}
    snps |= {name for name in possible if evidence and stem(name) and stem(name) in stems}
    if 2 * len(_alike(evidence, _series(evidence))) < len(evidence):  # the names tell nothing
        snps |= plausible
    snps = {name for name in snps if not is_one_allele(name)}
    doubtful = (plausible & varied | full) - snps
    return snps, [name for name in calls if name in doubtful]


def _values(column: Column) -> set[float]:
    return set(np.unique(column.values[~column.missing]).tolist())


def _has_homozygote(calls: Collection[str]) -> bool:
    return any(call[0] == call[1] for call in calls)


def _series(names: Collection[str]) -> set[str]:
    return {each for each, count in Counter(map(stem, names)).items() if count >= _SERIES}


def _alike(names: Collection[str], stems: set[str]) -> set[str]:
    """Those that are named as SNPs are, in general or in this table."""
    stems = stems - {""}
    return {n for n in names if stem(n) in stems or is_variant_name(n) or names_an_allele(n)}
