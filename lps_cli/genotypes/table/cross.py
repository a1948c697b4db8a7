"""An experimental cross in R/qtl's csv form.

The phenotypes come first, and then the markers. Under the header, a row gives each marker's
chromosome, and another may give its place in centimorgans. Both are empty under the phenotypes.
"""

import itertools
import math
import re
from decimal import Decimal

import numpy as np

from lps_cli.errors import DataError, counted, first_few
from lps_cli.genotypes.calls import Genotypes, PackedCalls, Variants, pack_calls
from lps_cli.messages import log
from lps_cli.options import DataOptions
from lps_cli.tables.cells import to_number
from lps_cli.tables.table import Table

_NO_CALL = {"-", "", "NA", "."}
_PARTLY_KNOWN = re.compile(r"not .+", re.IGNORECASE)
_BY_LETTER = {"A": 0, "H": 1, "B": 2, "C": -1, "D": -1}  # C and D are "not AA" and "not BB"
_BY_NUMBER = {"1": 0, "2": 1, "3": 2, "4": -1, "5": -1}
_CHROMOSOME = re.compile(r"(chr|lg)?[-_. ]?(\d{1,3}\w{0,3}|[XY]|[IVX]{1,5}|un)", re.IGNORECASE)


def phenotype_count(table: Table) -> int:
    """How many columns stand before the markers; 0 if this is no cross."""
    if len(table) < 3 or table.first_cell(0):
        return 0
    first = next(at for at in range(len(table.names)) if table.first_cell(at))
    rest = [table.first_cell(at) for at in range(first, len(table.names))]
    runs = [name for name, _ in itertools.groupby(rest)]
    is_map = (
        all(map(_CHROMOSOME.fullmatch, rest))
        and len(runs) < len(rest)
        and len(runs) <= 2 * len(set(runs))
    )
    if not is_map or not any(table.texts(table.names[0])):
        return 0
    # Counts of alleles would look like chromosomes too, in a row that merely lacks its outcome.
    has_places = not any(table.texts(name)[1] for name in table.names[:first])
    return (
        first
        if has_places or any(text.isalpha() for text in table.texts(table.names[-1])[1:])
        else 0
    )


def read_cross(table: Table, first: int, options: DataOptions) -> tuple[Table, Genotypes]:
    """The table of phenotypes, and the markers."""
    markers = table.names[first:]
    columns = [table.texts(name) for name in markers]
    has_places = all(math.isfinite(to_number(each[1])) for each in columns) and not any(
        table.texts(name)[1] for name in table.names[:first]
    )
    start = 1 + has_places
    texts = sorted({text for each in columns for text in each[start:]})
    alleles, copies = _reading(texts, {*_NO_CALL, *options.missing_codes("")}, table.source)
    calls = np.array([[copies[text] for text in each[start:]] for each in columns], np.int8)
    places = [repr(round(to_number(each[1]), 6) + 0.0) if has_places else "" for each in columns]
    chromosomes, count = [each[0] for each in columns], len(markers)
    variants = Variants.of(
        table.source,
        markers,
        chromosomes,
        [format(Decimal(each), "f") if each else "" for each in places],
        [alleles[1]] * count,
        [alleles[0]] * count,
    )
    shown = ", ".join(f"{text} = {copies[text]}" for text in texts if copies[text] >= 0)
    log.info(
        f"{table.source} is an R/qtl cross of {calls.shape[1]:,} individuals and "
        f"{counted(count, 'marker')}{', on a map in centimorgans' * has_places}. Copies of "
        f"{alleles[1]}: {shown}. Of its other columns, only those that are named are used."
    )
    return table.rows_from(start, table.names[:first]), Genotypes.of(
        variants, PackedCalls(pack_calls(calls), calls.shape[1])
    )


def _reading(texts: list[str], no_call: set[str], source: str) -> tuple[list[str], dict[str, int]]:
    """The two parents' alleles, and each text's copies of the second; −1 for no call."""
    called = [each for each in texts if each not in no_call and not _PARTLY_KNOWN.fullmatch(each)]
    letters = sorted(set("".join(called)))
    if all(len(each) == 2 for each in called) and len(letters) == 2:
        known = {each: each.count(letters[1]) for each in called}
    elif set(called) <= _BY_LETTER.keys() or set(called) <= _BY_NUMBER.keys():
        letters, known = ["A", "B"], _BY_LETTER | _BY_NUMBER
    else:
        raise DataError(
            f"{source} is laid out as an R/qtl cross, with the genotypes {first_few(called, 8)}. "
            f"Write those of two parents as AA, AB and BB, or as A, H and B."
        )
    copies = {each: known[each] if each in called else -1 for each in texts}
    if partly := [each for each in texts if each not in no_call and copies[each] < 0]:
        log.warning(
            f"{source}: calls that are only partly known ({first_few(partly)}) count as missing."
        )
    return letters, copies
