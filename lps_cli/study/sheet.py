"""One table of a study: which of its columns may be variables, and how they are to be read."""

from collections.abc import Collection
from dataclasses import replace

from lps_cli.genotypes.table.headings import RAW_HEADER, is_raw
from lps_cli.options import DataOptions
from lps_cli.runtime.bits import Array
from lps_cli.study.identifiers import is_named_as_id
from lps_cli.tables.cells import Column
from lps_cli.tables.table import Table

_MOST_LABELS = 1000


class Sheet:
    """A table's columns, in the order of the study's samples."""

    options: DataOptions  # the user's, with what the table's format adds

    def __init__(self, table: Table, names: list[str], rows: Array, discrete: list[str]) -> None:
        """`names` are without the IDs, and a row of -1 is a sample that the table lacks."""
        self.table, self.names, self.rows, self._discrete = table, names, rows, discrete
        others = set(names)
        self.ids = [name for name in table.names if name not in others]
        self.further_ids: list[str] = []

    def settle(self, options: DataOptions, cut_columns: Collection[str]) -> None:
        """Take the options, once they spell the columns as the tables do."""
        if is_raw(self.table):  # PLINK's own columns are used only when named
            unused = set(RAW_HEADER)
        else:
            asked = {*options.pheno_name, *options.factor_name, *options.covar_name}
            asked.update(options.categorical, cut_columns)
            self.further_ids = [
                n for n in self.names if n not in asked and is_named_as_id(self.table, n)
            ]
            unused = set(self.further_ids)
        self.names = [name for name in self.names if name not in unused]
        labels = (*options.categorical, *self._discrete)
        self.options = replace(options, na=(*options.na, *self._own_codes()), categorical=labels)

    def _own_codes(self) -> list[str]:
        """Unknown sex is 0 in PLINK's and Oxford files, and an unknown label NONE in PLINK 2's."""
        table = self.table
        if is_raw(table):
            return ["SEX=0"]
        if table.names[0] in ("#FID", "#IID"):
            few = (name for name in self.names if table.distinct_count(name) <= _MOST_LABELS)
            return [f"{name}=NONE" for name in few if "NONE" in table.cells(name).texts]
        return [f"{name}=0" for name in self._discrete if name.lower() == "sex"]

    def column(self, name: str, as_labels: bool = False) -> Column:
        codes = self.options.missing_codes(name)
        return self.table.column(name, codes, as_labels).take(self.rows)

    def others(self, taken: Collection[str]) -> list[str]:
        """The columns that no option has claimed."""
        claimed = {*taken, *self.options.ignore}
        return [name for name in self.names if name not in claimed]
