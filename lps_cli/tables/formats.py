"""One reader for every table: delimited text, Parquet or xlsx."""

from lps_cli.errors import DataError
from lps_cli.tables.delimited import split_text
from lps_cli.tables.table import Table
from lps_cli.tables.text import read_bytes, shown, to_utf8
from lps_cli.tables.typed import parquet_parts, read_parquet, read_parquet_folder
from lps_cli.tables.workbook import read_workbook

_OTHER_FORMATS = {
    ".ped": "a text PLINK file. Convert it with plink --file PREFIX --make-bed and use --bfile",
    ".bed": "a PLINK file. Use --bfile with its prefix",
    ".pgen": "a PLINK 2 file. Use --pfile with its prefix",
    ".vcf": "a VCF file. Use --vcf",
    ".bgen": "a BGEN file. Use --bgen",
    ".bcf": "a BCF file. Use --vcf",
}


def read_table(path: str) -> Table:
    """The table in a file, whose format is told by its content."""
    for suffix, advice in _OTHER_FORMATS.items():
        if path.removesuffix(".gz").endswith(suffix):
            raise DataError(f"{path} is not a table of samples but {advice}.")
    if parts := parquet_parts(path):
        return read_parquet_folder(path, parts)
    data, source = read_bytes(path), shown(path)
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:
        return read_parquet(data, source)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, source)
    data = to_utf8(data, source)
    grid = split_text(data, source)
    return Table(source, grid.first_row, grid.columns, decimal_comma=grid.separator == ";")
