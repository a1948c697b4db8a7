"""Tables with a row for each SNP and a column for each sample: HapMap, .traw and the like."""

import itertools
import re

import numpy as np

from lps_cli.errors import DataError
from lps_cli.genotypes.calls import Variants, pack_calls
from lps_cli.genotypes.plink import GenotypeFile, People, whole_positions
from lps_cli.genotypes.table import spellings
from lps_cli.genotypes.table.columns import (
    TableSnp,
    from_dosages,
    from_letters,
    from_pairs,
    with_calls,
)
from lps_cli.genotypes.table.headings import is_variant_name
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import Cells, Column
from lps_cli.tables.samples import Samples, is_id_name
from lps_cli.tables.table import Table

_ROLES = {
    "name": "rs rsid snp snpid snpname marker markerid markername variant variantid probesetid",
    "chromosome": "chr chrom chromosome",
    "position": "pos position bp",
    "allele": "counted",
    "other_allele": "alt",
    "unused": "alleles strand assembly center protlsid assaylsid panellsid panel qccode cm ref",
}
_ROLE_OF = {heading: role for role, each in _ROLES.items() for heading in each.split()}
_SAMPLED = 50


def _role(heading: str) -> str | None:
    return _ROLE_OF.get(re.sub(r"[\W_]", "", heading).lower())


def _described(table: Table) -> dict[str, str]:
    """The role of each of the leading columns, which say what a row's SNP is."""
    roles = {table.names[0]: _role(table.names[0]) or "name"}
    for heading in itertools.takewhile(_role, table.names[1:]):
        roles[heading] = _role(heading) or ""
    return roles


def has_snps_in_rows(table: Table) -> bool:
    """Its rows are named as variants, or said to be variants, and its columns are not."""
    roles = _described(table)
    heading = next((name for name, role in roles.items() if role == "name"), None)
    samples = table.names[len(roles) :]
    if heading is None or len(samples) < 2 or any(map(is_id_name, samples[:_SAMPLED])):
        return False
    names = table.cells(heading).texts
    if any(map(is_variant_name, samples[:_SAMPLED])) or len(names) < len(table) / 2:
        return False
    # Under a heading such as ID, both RS1 and P1:07 are as likely to be samples.
    starts = ("rs", "chr", "snp", "SNP") if heading and is_id_name(heading) else ""
    like_variants = [is_variant_name(n) and n.startswith(starts) for n in names[:_SAMPLED]]
    said = _role(heading) == "name" and any(
        name[:1].isalpha() and name != "NA" for name in names[:_SAMPLED]
    )
    return (
        sum(like_variants) > len(like_variants) / 2 or (said and len(names) > 3) or len(roles) > 3
    )


def read_transposed(table: Table, options: DataOptions) -> GenotypeFile:
    roles = _described(table)
    details = {
        role: table.texts(name) for name, role in reversed(roles.items()) if role != "unused"
    }
    samples, blank = Samples(table.source, table.names[len(roles) :]), [""] * len(table)
    log.info(f"{table.source} has SNPs in rows: {len(table):,} SNPs of {len(samples):,} samples.")
    texts, codes = _coded(table, samples.iid)
    snps = []
    for name, row in zip(details["name"], codes, strict=True):
        used = np.bincount(row) > 0
        own = [texts[code] for code in np.flatnonzero(used).tolist()]
        snps.append(_snp(Cells(name, table.source, own, (used.cumsum() - 1)[row]), options))
    _, alleles, others, *_ = zip(*snps, strict=True)
    if "allele" in details:
        named = (details["allele"], details.get("other_allele", blank))
        alleles, others = (
            tuple("" if each in ("0", ".") else each for each in side) for side in named
        )
    positions = (
        whole_positions(details["position"], table.source) if "position" in details else blank
    )
    chromosomes = details.get("chromosome", blank)
    variants = Variants.of(table.source, details["name"], chromosomes, positions, alleles, others)
    genotypes = with_calls(variants, snps, len(samples))
    return People.of(samples, {}).with_genotypes(genotypes)


def _coded(table: Table, names: list[str]) -> tuple[list[str], Array]:
    """The distinct texts of the whole table, and each cell's place among them [SNP, sample]."""
    place, columns = dict[str, int](), []
    for cells in map(table.cells, names):
        lookup = [place.setdefault(text, len(place)) for text in cells.texts]
        columns.append(np.array(lookup, np.min_scalar_type(len(place)))[cells.places])
    return list(place), np.stack(columns, axis=1)


def _snp(cells: Cells, options: DataOptions) -> TableSnp:
    na, where = options.missing_codes(cells.name), f"The row '{cells.name}' of {cells.source}"
    counts = spellings.plain_counts(tuple(cells.texts), na)
    if counts is not None:
        return TableSnp(cells.name, "", "", pack_calls(counts[None, cells.places]))
    dashes = spellings.dashes(tuple(cells.texts), na)
    deletion = dashes is not None and dashes.half and len(dashes.beside) == 1
    if not deletion and all(spellings.is_failed(text, na) for text in cells.texts):
        return TableSnp(
            cells.name, "", "", pack_calls(np.full((1, len(cells.places)), -1, np.int8))
        )
    try:
        snp = from_pairs(cells, na, deletion) or from_letters(cells, na)
        column = None if snp else cells.read(na)
    except DataError as error:
        reason = str(error).removeprefix(cells.where).partition(". ")[0]
        raise DataError(
            f"{where}{reason}. Remove the row, or declare a failed call with --na."
        ) from None
    if column is not None and column.levels is None:
        snp = from_dosages(Column("", column.values), False, options)
    if snp is None:
        raise DataError(
            f"{where} holds neither 0, 1 and 2 nor alleles. A table with SNPs in rows may hold "
            f"only genotypes; give the rest with --pheno, --factors and --covar."
        )
    return snp
