"""The calls of one column of a table, or of two that hold an allele each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lps_cli.errors import DataError
from lps_cli.genotypes.calls import (
    CallSource,
    Genotypes,
    PackedCalls,
    StoredDosages,
    Variants,
    in_steps,
    pack_calls,
    rounded,
)
from lps_cli.genotypes.table import headings, spellings
from lps_cli.genotypes.table.spellings import Texts
from lps_cli.options import DataOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import Cells, Column
from lps_cli.tables.table import Table

COUNTS, PAIRS, LETTERS, HALVES = "counts", "pairs of alleles", "single letters", "two columns each"
DOSAGES = "dosages (a --cut rule would make one a measurement)"
_MOST_SPELLINGS = 64


class TableSnp(NamedTuple):
    name: str
    allele: str
    other_allele: str
    calls: Array  # packed
    form: str = COUNTS
    steps: Array | None = None  # [sample] its dosages, if they are fractions


def read_alone(
    table: Table, name: str, options: DataOptions, raw: bool
) -> TableSnp | Column | Cells:
    """What a column is by itself. It stays `Cells` where only its neighbours can tell."""
    na = options.missing_codes(name)
    column = table.measurements(name, na)
    if column is None:
        cells = table.cells(name)
        texts = tuple(cells.texts)
        simple = spellings.plain_counts(texts, na)
        if simple is not None and (raw or 2 in simple):
            return TableSnp(
                *headings.parse_heading(name, raw), pack_calls(simple[None, cells.places])
            )
        few = simple is None and not raw and len(texts) <= _MOST_SPELLINGS
        if few and (spellings.as_pairs(texts, na) or spellings.dashes(texts, na)):
            return cells
        if snp := from_pairs(cells, na):
            return snp
        _refuse_stray_calls(cells, na)
        column = cells.read(na)
    return _from_numbers(column, table.source, options, raw)


def _from_numbers(
    column: Column, source: str, options: DataOptions, raw: bool
) -> TableSnp | Column:
    where = f"Column '{column.name}' of {source}"
    if column.levels is None and _are_dosages(column, raw):
        return from_dosages(column, raw, options) or column
    snp = from_counts(column, raw) if raw or 2 in column.values else None
    if raw and snp is None:
        raise DataError(f"{where} holds values other than 0, 1 and 2.")
    return snp or column


def _are_dosages(column: Column, raw: bool) -> bool:
    """Fractions from 0 to 2, under a variant's name or crowding round whole numbers."""
    values = column.values[~column.missing]
    if len(values) == 0 or values.min() < 0 or values.max() > 2 or not (values % 1).any():
        return False
    nearest = np.floor(values + 0.5)
    close = np.abs(values - nearest) <= 0.15
    crowded = (
        close.mean() >= 0.7 and min((close & (nearest == 1)).mean(), (nearest != 1).mean()) > 0.1
    )
    return raw or bool(crowded) or headings.is_variant_name(column.name)


def from_dosages(column: Column, raw: bool, options: DataOptions) -> TableSnp | None:
    snp = from_counts(replace(column, values=rounded(column.values)), raw)
    if snp is None or options.round_dosages or not (column.values % 1 > 0).any():
        return snp
    return snp._replace(form=DOSAGES, steps=in_steps(column.values.clip(0, 2)))


def from_counts(column: Column, raw: bool) -> TableSnp | None:
    if column.levels is not None or not np.isin(column.values[~column.missing], (0, 1, 2)).all():
        return None
    calls = np.nan_to_num(column.values, nan=-1).astype(np.int8)
    return TableSnp(*headings.parse_heading(column.name, raw), pack_calls(calls[None]))


def from_pairs(
    cells: Cells, na: Texts, deletion: bool = False, form: str = PAIRS
) -> TableSnp | None:
    few = len(cells.texts) <= _MOST_SPELLINGS
    reading = spellings.read_pairs(tuple(cells.texts), na, deletion) if few else None
    if reading is None:
        return None
    alleles, copies = reading
    if len(alleles) > 2:
        raise DataError(
            f"{cells.where} has more than two alleles ({', '.join(alleles)}). Use --categorical "
            f"to treat its genotypes as labels, or --ignore to leave it out."
        )
    named = ["", ""] if alleles[-1].isdigit() else [*alleles[::-1], ""]
    calls = pack_calls(copies.take(cells.places)[None])
    return TableSnp(cells.name, named[0], named[1], calls, form)


def from_letters(cells: Cells, na: Texts) -> TableSnp | None:
    pairs = spellings.as_pairs(tuple(cells.texts), na)
    return from_pairs(replace(cells, texts=list(pairs)), (), form=LETTERS) if pairs else None


def _refuse_stray_calls(cells: Cells, na: Texts) -> None:
    """Genotyping platforms have their own words for a failed call, such as NoCall."""
    pairs = np.array([spellings.PAIR.fullmatch(text) is not None for text in cells.texts], bool)
    blank = np.array([spellings.is_no_call(text, na) for text in cells.texts], bool)
    cells.refuse_strays(~pairs & ~blank, pairs & ~blank, PAIRS)


def joined_halves(table: Table, name: str, pair: tuple[str, str], na: Texts) -> Cells | None:
    """Two columns as one of pairs, if each holds one allele of a SNP."""
    if any(table.distinct_count(heading) > 16 for heading in pair):
        return None
    first, second = (table.cells(heading) for heading in pair)
    sides = [
        ["." if text != "-" and spellings.is_no_call(text, na) else text for text in cells.texts]
        for cells in (first, second)
    ]
    if not all(spellings.ALLELE.fullmatch(text) for side in sides for text in side):
        return None
    codes = first.places.astype(np.int64) * len(sides[1]) + second.places
    used = np.bincount(codes) > 0
    pairs = [
        (sides[0][c // len(sides[1])], sides[1][c % len(sides[1])]) for c in np.flatnonzero(used)
    ]
    alleles = {allele.upper() for pair in pairs for allele in pair} - {".", "-", "N"}
    named = headings.is_variant_name(name) or headings.is_one_allele(pair[1])
    if any(map(str.isdigit, alleles)):
        # Alleles are numbered from 1, and fail together. Counts and dummies have 0 on one side.
        if not named or not alleles <= set("1234") or any(p.count(".") == 1 for p in pairs):
            return None
    elif all(len(allele) == 2 for allele in alleles) and not any("-" in pair for pair in pairs):
        return None  # each column holds whole genotypes
    if not alleles or (len(alleles) > 2 and not named):
        return None
    return Cells(name, table.source, ["/".join(p) for p in pairs], (used.cumsum() - 1)[codes])


def genotypes_of(snps: list[TableSnp], origin: str, samples: int) -> Genotypes:
    if not snps:
        return Genotypes.none(samples)
    names, alleles, others, *_ = zip(*snps, strict=True)
    unknown = [""] * len(snps)
    variants = Variants.of(origin, names, unknown, unknown, alleles, others)
    return with_calls(variants, snps, samples)


def with_calls(variants: Variants, snps: list[TableSnp], samples: int) -> Genotypes:
    packed = np.concatenate([snp.calls for snp in snps]).reshape(-1, 2, bits.word_count(samples))
    source: CallSource = PackedCalls(packed, samples)
    if any(snp.steps is not None for snp in snps):
        steps = [
            in_steps(source.dosages(np.array([at]), None)[0]) if snp.steps is None else snp.steps
            for at, snp in enumerate(snps)
        ]
        source = StoredDosages(np.array(steps), samples)
    lettered = [bool(snp.other_allele) and snp.form in (PAIRS, LETTERS, HALVES) for snp in snps]
    return Genotypes.of(replace(variants, from_letters=np.array(lettered)), source)


def snp_headings(table: Table) -> dict[str, tuple[str, ...]]:
    """The headings under which each SNP could stand: rs1_A, or rs1.a1 and rs1.a2, for rs1."""
    raw = headings.is_raw(table)
    found: dict[str, tuple[str, ...]] = {
        headings.parse_heading(h, raw)[0]: (h,) for h in table.names
    }
    found |= {heading: (heading,) for heading in table.names}
    return found if raw else found | headings.paired_headings(table.names)


def read_snp(
    table: Table, name: str, under: tuple[str, ...], options: DataOptions, deletion: bool
) -> TableSnp:
    """What is known to be a SNP, however few of its genotypes these samples have."""
    heading, raw = name if name in under else under[0], headings.is_raw(table)
    na = options.missing_codes(heading)
    halves = joined_halves(table, name, (under[0], under[1]), na) if len(under) == 2 else None
    found: TableSnp | Column | Cells | None = halves
    if halves is None and (len(under) == 1 or name in under):
        found = table.cells(heading) if deletion else read_alone(table, heading, options, raw)
    if isinstance(found, Cells):
        found = from_pairs(found, na, deletion) or from_letters(found, na) or found.read(na)
    if isinstance(found, Column):
        failed = bool(found.levels) and all(spellings.is_failed(t, na) for t in found.levels or ())
        found = from_dosages(
            Column(heading, found.values * np.nan) if failed else found, raw, options
        )
    if found is None:
        raise DataError(
            f"Column '{heading}' of {table.source} should be a SNP, but holds neither numbers "
            f"from 0 to 2 nor alleles."
        )
    return found


def with_second_halves_named(table: Table) -> Table:
    """A SNP's second column may repeat the heading of its first, or have none."""
    names = list(table.names)
    if len(set(names)) == len(names) and all(names[1:]):
        return table
    for place, name in enumerate(table.names[:-1]):
        if name and table.names[place + 1] in (name, "") and f"{name}.1" not in table:
            pair = name, f"{name}.1"
            both = table.renamed(pair, [place, place + 1])
            if any(both.cells(pair[1]).texts) and joined_halves(both, name, pair, ()):
                names[place + 1] = pair[1]
    return table.renamed(names, range(len(names)))
