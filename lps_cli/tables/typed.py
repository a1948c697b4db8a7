"""Tables whose columns have types: Parquet files, folders of them, and DataFrames."""

import io
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lps_cli import limits
from lps_cli.errors import DataError
from lps_cli.tables.table import Table, cell_text, without_unused_levels
from lps_cli.tables.text import read_bytes

_PANDAS_TYPES = (b"pandas.period", b"pandas.interval")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def parquet_parts(path: str) -> list[str]:
    """The files of a table that Spark, Dask or Arrow wrote as a folder; none for anything else."""
    folder = Path(path)
    files = sorted(folder.rglob("*")) if folder.is_dir() else []
    parts = [
        file
        for file in files
        if file.is_file()
        and not any(p.startswith(("_", ".")) for p in file.relative_to(path).parts)
    ]
    return list(map(str, parts)) if all(map(_is_parquet, parts)) else []


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_parquet(data: bytes, source: str) -> Table:
    return from_arrow(_arrow_table(data, source), source)


def read_parquet_folder(path: str, parts: list[str]) -> Table:
    """A folder called `site=a` gives its rows a column `site`."""
    import pyarrow as pa

    tables = []
    for part in parts:
        table = _arrow_table(read_bytes(part), part)
        for folder in Path(part).relative_to(path).parts[:-1]:
            name, equals, value = map(unquote, folder.partition("="))
            if equals and name not in table.column_names:
                text = "" if value == _NO_PARTITION else value
                table = table.append_column(name, pa.repeat(text, len(table)))
        tables.append(table)
    try:
        return from_arrow(pa.concat_tables(tables, promote_options="permissive"), path)
    except pa.ArrowException as error:
        raise DataError(
            f"The Parquet files in {path} are not parts of one table ({error}). Give one of them."
        ) from None


def _arrow_table(data: bytes, source: str) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(pa.BufferReader(data))
        cells = shape.num_rows * shape.num_columns
        limits.enforce(f"Cells in {source}", cells, limits.MAX_TABLE_CELLS, "Use a PLINK fileset.")
        limits.enforce(f"Rows in {source}", shape.num_rows, limits.MAX_SAMPLES, "Take a subset.")
        # Text is stored as dictionaries, and is much quicker to read as such.
        everything = range(shape.num_columns)
        table = parquet.ParquetFile(
            pa.BufferReader(data), metadata=shape, read_dictionary=everything
        ).read()
        table.validate(full=True)
        return _with_range_index(_with_pandas_types(table, data, shape.metadata or {}))
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise DataError(f"{source} is a damaged Parquet file ({reason}). Write it again.") from None


def _with_pandas_types(table: Any, data: bytes, metadata: dict[bytes, bytes]) -> Any:
    """Without pandas, a period is a bare number and an interval a record."""
    described = metadata.get(b"pandas", b"")
    if b"period[" not in described and b"interval[" not in described:
        return table
    import pandas as pd
    import pyarrow as pa

    for place, field in enumerate(table.schema):
        if (field.metadata or {}).get(b"ARROW:extension:name") in _PANDAS_TYPES:
            frame = pd.read_parquet(io.BytesIO(data), columns=[field.name]).reset_index()
            table = table.set_column(place, field.name, pa.array(frame[field.name]))
    return table


def _with_range_index(table: Any) -> Any:
    """Pandas stores an index of evenly spaced numbers, such as IDs 101 to 300, as its ends."""
    import pyarrow as pa

    if b'"range"' not in (table.schema.metadata or {}).get(b"pandas", b""):
        return table
    for index in table.schema.pandas_metadata["index_columns"]:
        if isinstance(index, dict) and index["name"] not in table.column_names:
            ids = range(index["start"], index["stop"], index["step"])
            if len(ids) == len(table) and (index["name"] or ids != range(len(table))):
                table = table.add_column(0, str(index["name"] or ""), pa.array(ids, pa.int64()))
    return table


def from_arrow(table: Any, source: str) -> Table:
    names = [name.strip() for name in table.column_names]
    arrays = [_plain(array, name, source) for name, array in zip(names, table.columns, strict=True)]
    # The unnamed levels of pandas' index. One is kept, and comes first as in its CSV files.
    if levels := [at for at, name in enumerate(names) if name.startswith("__index_level_")]:
        kept = max(levels, key=lambda at: len(arrays[at].unique()))
        is_ids = len(levels) == 1 or len(arrays[kept].unique()) == len(table)
        others = [at for at in range(len(names)) if at not in levels]
        names = [""] * is_ids + [names[at] for at in others]
        arrays = [arrays[at] for at in [kept] * is_ids + others]
    return Table(source, names, arrays)


def _plain(array: Any, name: str, source: str) -> Any:
    """Numbers, truth values and text as they are, and anything else as the text that shows it."""
    import pyarrow as pa

    kind = array.type
    if pa.types.is_dictionary(kind):
        if pa.types.is_string(kind.value_type) or pa.types.is_large_string(kind.value_type):
            return without_unused_levels(array)
        whole = array.combine_chunks()
        return _plain(whole.dictionary, name, source).take(whole.indices)
    if pa.types.is_integer(kind) or kind in (pa.float64(), pa.bool_(), pa.null()):
        return array
    if pa.types.is_nested(kind):
        raise DataError(f"{source}: column '{name}' holds lists or records. Remove it.")
    if kind in (pa.string(), pa.large_string(), pa.float32()):  # so that 0.1 stays 0.1
        return array.cast(pa.string())
    try:
        of_pandas = getattr(kind, "extension_name", "").encode() in _PANDAS_TYPES
        cells = kind.to_pandas_dtype().__from_arrow__(array) if of_pandas else array.to_pylist()
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise DataError(f"{source}: column '{name}' cannot be read ({error}). Remove it.") from None
    known = array.is_valid().to_pylist()
    return pa.array(
        [cell_text(c) if k else "" for c, k in zip(cells, known, strict=True)], "string"
    )
