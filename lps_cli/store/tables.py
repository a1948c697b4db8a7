"""TSV files: one header line, NA for missing values, and text that stays text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.store.atomic import replacing

Columns = Iterable[tuple[str, Any]]

_FORMULA = re.compile(r"[=+\-@]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?|[-+]")  # which no spreadsheet runs
_SPECIAL = re.compile(r'[\t\n\r"]|(?:^|\0)[=+\-@]')
_CELLS_AT_ONCE = 300_000


def text_cell(text: str) -> str:
    text = re.sub(r"[\t\n\r]", " ", text)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text or "NA"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, float):
        return f"{value + 0.0:.12g}".replace("nan", "NA").replace("inf", "Inf")
    return "NA" if value is None else str(int(value))


def _cells(values: Any, digits: int) -> list[str]:
    """The same as `_cell` for each value, but quick enough for a whole genome."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        form = f"%.{digits}g\0" if values.dtype.kind == "f" else "%d\0"
        text = form * len(values) % tuple(values.tolist())
        return text.replace("nan", "NA").replace("inf", "Inf").split("\0")[:-1]
    if isinstance(values, np.ndarray) and not _SPECIAL.search("\0".join(values)):
        return [text or "NA" for text in values]
    return [_cell(value) for value in values]


def tsv_chunks(columns: Columns, digits: int = 12) -> Iterator[bytes]:
    names, values = zip(*columns, strict=True)
    yield ("\t".join(map(text_cell, _distinct(names))) + "\n").encode()
    step = max(_CELLS_AT_ONCE // len(names), 50)
    for start in range(0, len(values[0]), step):
        cells = [_cells(each[start : start + step], digits) for each in values]
        yield ("\n".join(map("\t".join, zip(*cells, strict=True))) + "\n").encode()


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
