"""TSV files: one header line, NA for missing values, and text that stays text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.glm.families import BINOMIAL, Family
from lps_cli.store.atomic import replacing
from lps_cli.tables.samples import Samples

Columns = Iterable[tuple[str, Any]]

_BREAK = re.compile(r"[\t\n\r\0]")
_FORMULA = re.compile(r"[=+\-@]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?|[-+][-+?0]*")  # which no spreadsheet runs
_SPECIAL = ("\t", "\n", "\r", '"', "\0=", "\0+", "\0-", "\0@")
_CELLS_AT_ONCE = 300_000


def text_cell(text: str) -> str:
    text = _BREAK.sub(" ", text)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text or "NA"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, float):
        return f"{value + 0.0:.12g}".replace("nan", "NA").replace("inf", "Inf")
    return "NA" if value is None else str(int(value))


def _fields(values: Any, digits: int) -> tuple[str, list[Any]]:
    """A format and its arguments, which give what `_cell` does but are quick for a whole genome."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iub":
        return "%d", values.tolist()
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return f"\0%.{digits}g", (values + 0.0).tolist()  # marked, so that its nan can be found
    if isinstance(values, np.ndarray):
        text = "\0" + "\0".join(values) + "\0"
        if not any(special in text for special in _SPECIAL):
            return "%s", [each or "NA" for each in values] if "\0\0" in text else values.tolist()
    return "%s", [_cell(value) for value in values]


def tsv_chunks(columns: Columns, digits: int = 12) -> Iterator[bytes]:
    names, values = zip(*columns, strict=True)
    yield ("\t".join(map(text_cell, _distinct(names))) + "\n").encode()
    step = max(_CELLS_AT_ONCE // len(names), 50)
    for start in range(0, len(values[0]), step):
        forms, cells = zip(
            *(_fields(each[start : start + step], digits) for each in values), strict=True
        )
        rows = map(("\t".join(forms) + "\n").__mod__, zip(*cells, strict=True))
        yield (
            "".join(rows).replace("\0nan", "NA").replace("\0inf", "Inf").replace("\0", "").encode()
        )


def _distinct(names: Sequence[str]) -> list[str]:
    """A user's variable may be called like one of the fixed columns before it."""
    result: dict[str, None] = {}
    for name in names:
        while name in result:
            name += "_"
        result[name] = None
    return list(result)


def write_tsv(path: Path, columns: Columns, digits: int = 12) -> None:
    with replacing(path) as file:
        file.writelines(tsv_chunks(columns, digits))


def by_column(rows: Sequence[Mapping[str, Any]], names: Sequence[str] = ()) -> Columns:
    return [(name, [row[name] for row in rows]) for name in names or rows[0]]


def named_for(family: Family, names: Iterable[str]) -> list[str]:
    """The columns of a table, with their counterparts if the outcome is quantitative."""
    other = {
        "odds_ratio": "beta",
        "discovery_odds_ratio": "discovery_beta",
        "cases": "carriers",
        "controls": "mean",
    }
    return list(
        dict.fromkeys(names if family is BINOMIAL else (other.get(each, each) for each in names))
    )


def id_columns(samples: Samples) -> list[tuple[str, Any]]:
    return [("FID", samples.fid)] * (samples.fid is not None) + [("IID", samples.iid)]


def read_tsv(path: Path) -> dict[str, list[str]]:
    """The columns of one of our own files, as text."""
    text = path.read_text("utf-8")
    rows: Iterable[list[str]] = (line.split("\t") for line in text.split("\n") if line)
    if '"' in text:
        rows = csv.reader(io.StringIO(text), delimiter="\t")
    columns = [list(column) for column in zip(*rows, strict=True)]
    if "'" in text:
        columns = [[re.sub(r"^'(?=[=+\-@])", "", cell) for cell in each] for each in columns]
    return {column[0]: column[1:] for column in columns}


def numbers(cells: Sequence[str]) -> Any:
    return np.array(["nan" if cell == "NA" else cell for cell in cells], float)
