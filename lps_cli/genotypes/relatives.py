"""Pairs of relatives: GCTA's sparse .grm.sp, and the tables of KING, PLINK 2 and UK Biobank."""

from typing import NamedTuple

import numpy as np

from lps_cli.errors import DataError, counted, first_few
from lps_cli.genotypes.grm import grm_paths, places_in
from lps_cli.messages import log
from lps_cli.runtime.bits import Array
from lps_cli.tables.formats import read_table
from lps_cli.tables.samples import Samples, rows_of
from lps_cli.tables.text import read_text

LEAST_RELATIONSHIP = 0.05  # twice the kinship; GCTA's cutoff, below which estimates are noise


class Pairs(NamedTuple):
    """Of the study's samples, each once."""

    first: Array
    second: Array
    relationship: Array
    diagonal: Array  # [sample]


def read_sparse_grm(prefix: str, study: Samples) -> Pairs:
    path, id_path = grm_paths(prefix)
    place = places_in(id_path, study)
    try:
        row, column, values = np.array(read_text(path).split(), float).reshape(-1, 3).T
        if not np.isfinite(values).all() or min(row.min(), column.min()) < 0:
            raise ValueError("it has a value that is no number, or a negative index")
        first, second = place[row.astype(int)], place[column.astype(int)]
    except (ValueError, IndexError) as error:
        raise DataError(
            f"{path} is truncated, or is not the matrix of the samples in {id_path} ({error}). "
            f"Write or copy both again."
        ) from None
    diagonal, own = np.full(len(study), np.nan), (first == second) & (first >= 0)
    diagonal[first[own]] = values[own]
    if np.isnan(diagonal).any():
        lacking = study.take(np.flatnonzero(np.isnan(diagonal))).labels()
        raise DataError(f"{path} has no diagonal for {first_few(lacking, 3)}. It seems truncated.")
    return _distinct(path, first, second, values, diagonal)


def read_relatives(path: str, study: Samples) -> Pairs:
    table = read_table(path).checked()
    names = {name.upper().lstrip("#").replace("IID", "ID"): name for name in table.names}
    if not {"ID1", "ID2", "KINSHIP"} <= names.keys():
        raise DataError(
            f"--relatives {path} needs the columns ID1, ID2 and Kinship, as KING and plink2 "
            f"--make-king-table write them. It has {first_few(table.names, 8)}."
        )
    try:
        values = 2 * np.array(table.texts(names["KINSHIP"]), float)
    except ValueError as error:
        raise DataError(f"{path} has a kinship that is no number ({error}).") from None
    if np.nanmax(values, initial=0) > 1.1:
        raise DataError(
            f"{path} has a kinship of {np.nanmax(values) / 2:g}, and that of twins is 0.5. Halve "
            f"it, if it is a relationship."
        )
    sides = []
    for side in "12":
        ids = table.texts(names[f"ID{side}"])
        family = names.get(f"FID{side}", names.get("FID"))
        sides.append(_places(path, ids, table.texts(family) if family else None, study))
    if len(values) and (np.array(sides) < 0).all():
        raise DataError(f"No sample of {path} is in the study. IDs are compared as text.")
    if weak := int((~(values >= LEAST_RELATIONSHIP)).sum()):
        log.info(f"{path}: {counted(weak, 'pair')} with a kinship under 0.025 count as unrelated.")
    own = values >= LEAST_RELATIONSHIP
    return _distinct(path, sides[0][own], sides[1][own], values[own], np.ones(len(study)))


def _places(path: str, ids: list[str], families: list[str] | None, study: Samples) -> Array:
    keys = list(zip(ids, families or ids, strict=True))
    number = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    listed = Samples(path, [iid for iid, _ in number], families and [fid for _, fid in number])
    rows, place = rows_of(study, listed), np.full(len(number) + 1, -1)
    place[rows] = np.arange(len(study))
    return place[[number[key] for key in keys]]


def _distinct(path: str, first: Array, second: Array, values: Array, diagonal: Array) -> Pairs:
    low, high = np.minimum(first, second), np.maximum(first, second)
    own = np.flatnonzero((low >= 0) & (low < high))
    own = own[np.unique(low[own] * len(diagonal) + high[own], return_index=True)[1]]
    (log.info if len(own) else log.warning)(
        f"Kinship comes from {path}, with {counted(len(own), 'pair')} of relatives among the "
        f"analysed samples."
    )
    return Pairs(low[own], high[own], values[own], diagonal)
