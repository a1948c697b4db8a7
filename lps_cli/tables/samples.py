"""Sample IDs, which are always text, and how the rows of two files are matched."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lps_cli.errors import DataError, first_few
from lps_cli.messages import log
from lps_cli.runtime.bits import Array
from lps_cli.tables.cells import to_number
from lps_cli.tables.table import Table

_ID_NAMES = (
    *("iid", "id", "sample", "sampleid", "samplename", "subject", "subjectid", "individual"),
    *("individualid", "participantid", "patientid", "personid", "eid"),
)
_FIRST_COLUMNS = 200
_INDEX_NAMES = ("", "Unnamed: 0", "...1")  # row names, as pandas and R save them


@dataclass(frozen=True)
class Samples:
    source: str
    iid: list[str]
    fid: list[str] | None = None
    numbered: bool = False  # the file has no IDs, so its rows are numbered from 1
    sid: list[str] | None = None  # PLINK 2's name for each of several samples of one individual

    def __len__(self) -> int:
        return len(self.iid)

    def take(self, rows: Array) -> "Samples":
        places = rows.tolist()
        fid, sid = (ids and [ids[row] for row in places] for ids in (self.fid, self.sid))
        return replace(self, iid=[self.iid[row] for row in places], fid=fid, sid=sid)

    @property
    def families(self) -> list[str] | None:
        """The FIDs, if they mean anything: PLINK 2 writes 0 for a sample that has none."""
        return None if self.fid is None or set(self.fid) == {"0"} else self.fid

    def labels(self) -> list[str]:
        parts = [ids for ids in (self.fid, self.iid, self.sid) if ids is not None]
        return self.iid if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))

    def unique(self) -> "Samples":
        if len(set(self.iid)) == len(self):
            return self
        repeated = [label for label, count in Counter(self.labels()).items() if count > 1]
        if repeated:
            raise DataError(
                f"{self.source} lists a sample more than once: {first_few(repeated)}. Keep one "
                f"row for each sample, or name the right ID column with --id-column."
            )
        return self


def _plain(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter.isalnum())


def is_id_name(name: str) -> bool:
    return name in _INDEX_NAMES or _plain(name) in (*_ID_NAMES, "fid")


def id_columns_among(header: list[str]) -> list[int]:
    """The places of the FID, if any, and the IID in the first line of a list."""
    places = {_plain(name): at for at, name in reversed(list(enumerate(header)))}
    iid = next((places[name] for name in _ID_NAMES if name in places), None)
    return [at for at in (places.get("fid"), iid) if at is not None]


def identify(table: Table, id_column: str | None) -> tuple[Samples, list[str]]:
    """A table's samples, and the names of its other columns."""
    id_names = [name for name in table.names if is_id_name(name) or name == id_column]
    by_plain = {_plain(name): name for name in reversed(id_names)}
    iid = id_column if id_column in id_names else None
    if iid is None:
        iid = next((by_plain[name] for name in _ID_NAMES if name in by_plain), None)
    fid = by_plain.get("fid") if iid is not None and _plain(iid) != "fid" else None
    if iid is None and id_names:
        iid = by_plain.get("fid", id_names[0])
    has_sid = "SID" in table and id_column != "SID" and iid is not None and _plain(iid) == "iid"
    id_names += ["SID"] * has_sid
    others = [name for name in table.names if name not in id_names]
    if iid is None:
        numbers = [str(row + 1) for row in range(len(table))]
        return Samples(table.source, numbers, numbered=True), others
    ids = table.texts(iid)
    if "" in ids:
        raise DataError(
            f"{table.source}: data row {ids.index('') + 1} has no sample ID. Give it one, or "
            f"remove the row."
        )
    families = [] if fid is None else table.texts(fid)
    sid = table.texts("SID") if has_sid and len(set(ids)) < len(ids) else None
    return Samples(table.source, ids, families if any(families) else None, sid=sid).unique(), others


def unnamed_ids(table: Table, study: Samples | None, taken: Collection[str]) -> str | None:
    """Where no heading tells, the column that holds a study's IDs. In the study's own table, that
    is a first column of text that never repeats. `taken` are those that have other roles."""
    if any(map(is_id_name, table.names)) or (study and study.numbered) or len(table) < 2:
        return None
    known = set(study.iid) if study else set()
    for name in table.names[: _FIRST_COLUMNS if study else 1]:
        if name.casefold() not in taken and table.distinct_count(name) == len(table):
            texts = table.texts(name)
            is_text = len(table) > 30 and all(math.isnan(to_number(each)) for each in texts)
            holds = len(known.intersection(texts)) > 0.8 * min(len(texts), len(known))
            if holds if study else is_text:
                log.info(f"{table.source}: the column '{name}' is taken for the sample IDs.")
                return name
    return None


def with_header(table: Table, study: Samples, prefix: str, number: int = 1) -> Table:
    """PLINK's files may lack a header. The first line then names a sample."""
    if any(name and is_id_name(name) for name in table.names):
        return table
    known = set(study.iid)
    for ids in (["FID", "IID"], ["IID"]):
        place = len(ids) - 1
        if len(table.names) > len(ids) and not study.numbered:
            column = table.renamed(["id"], [place]).texts("id")
            column.insert(0, table.names[place])
            if place and known.isdisjoint(column):  # PLINK names the samples of a VCF file FID_IID
                families = [table.names[0], *table.renamed(["id"], [0]).texts("id")]
                column = [f"{fid}_{iid}" for fid, iid in zip(families, column, strict=True)]
            matches = len(known.intersection(column))
            first_is_data = column[0] in known or _repeats_below(table)
            if first_is_data and matches > 0.5 * min(len(column) - 1, len(known)):
                rest = [f"{prefix}{at + number}" for at in range(len(table.names) - len(ids))]
                log.info(f"{table.source} has no header; its columns are {first_few(ids + rest)}.")
                return table.with_names(ids + rest)
    return table


def _repeats_below(table: Table) -> bool:
    """Whether the first line ends with a value, not a name."""
    last = table.renamed(["last"], [len(table.names) - 1]).cells("last")
    return table.names[-1] in last.texts


def match(study: Samples, other: Samples) -> Array:
    """For each of the study's samples, its row in another file, or -1."""
    if other.numbered or study.numbered:
        bare, partner = (other, study) if other.numbered else (study, other)
        raise DataError(
            f"{bare.source} has no column of sample IDs, so its rows cannot be matched with those "
            f"of {partner.source}. Add a column IID, or name one with --id-column."
        )
    rows = rows_of(study, other)
    found = int((rows >= 0).sum())
    if found == 0:
        raise DataError(
            f"No sample of {other.source} is in {study.source}. The first has "
            f"{first_few(other.labels(), 3)}; the second has {first_few(study.labels(), 3)}. "
            f"IDs are compared as text, so 007 is not 7."
        )
    unknown = f"; {len(other) - found:,} of its rows name others" if len(other) > found else ""
    log.info(f"{other.source}: {found:,} of the study's {len(study):,} samples matched{unknown}.")
    return rows


def rows_of(study: Samples, other: Samples) -> Array:
    """The same in silence. By as many of FID, IID and SID as both files have."""
    if (study.iid, study.sid) == (other.iid, other.sid) and other.fid in (None, study.fid):
        return np.arange(len(study))
    families = study.families is not None and other.families is not None
    parts = study.sid is not None and other.sid is not None
    keys = [
        replace(side, fid=side.fid if families else None, sid=side.sid if parts else None).labels()
        for side in (study, other)
    ]
    for side, partner, own in ((study, other, keys[0]), (other, study, keys[1])):
        distinct = len(set(own))
        if distinct < len(own) and (side is other or distinct < _individuals(study)):
            repeated = [key for key, count in Counter(own).items() if count > 1]
            column = "SID" if side.sid is not None and not parts and side is other else "FID"
            raise DataError(
                f"{partner.source} has no {column} column, and IIDs repeat in {side.source} "
                f"({first_few(repeated)}), so samples cannot be matched. Add a column {column}."
            )
    rows = _lookup(*keys)
    # PLINK names the samples of a VCF file FID_IID, and keeps that as the IID when it reads one.
    if (rows < 0).all():
        rows = _lookup(study.iid, _joined(other))
    if (rows < 0).all():
        rows = _lookup(_joined(study), other.iid)
    return rows


def _individuals(samples: Samples) -> int:
    """The samples of one individual may all take its row of another file."""
    return len(set(replace(samples, sid=None).labels()))


def _joined(samples: Samples) -> list[str]:
    return [label.replace(" ", "_") for label in samples.labels()]


def _lookup(wanted: Sequence[str], present: Sequence[str]) -> Array:
    place = {key: row for row, key in enumerate(present)}
    return np.array([place.get(key, -1) for key in wanted], np.int64)
