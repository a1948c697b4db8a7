"""The files that the data options name, opened once and aligned with the main one."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.errors import DataError, UsageError, first_few, suggestion
from lps_cli.genotypes.bgen import read_bgen
from lps_cli.genotypes.filesets import SUFFIXES, fileset_paths, filesets
from lps_cli.genotypes.joined import join
from lps_cli.genotypes.pgen import read_pgen
from lps_cli.genotypes.plink import GenotypeFile, People, PeopleReader, read_plink
from lps_cli.genotypes.table.columns import with_second_halves_named
from lps_cli.genotypes.table.cross import phenotype_count, read_cross
from lps_cli.genotypes.table.headings import RAW_HEADER, is_raw, paired_headings, tidy_raw
from lps_cli.genotypes.table.transposed import has_snps_in_rows, read_transposed
from lps_cli.genotypes.vcf import read_vcf
from lps_cli.options import FILE_OPTIONS, DataOptions
from lps_cli.study.outcome import USUAL_OUTCOMES
from lps_cli.study.sheet import Sheet
from lps_cli.tables.formats import read_table
from lps_cli.tables.oxford import without_types
from lps_cli.tables.samples import Samples, identify, match, unnamed_ids, with_header
from lps_cli.tables.table import Table, spelt
from lps_cli.tables.typed import parquet_parts

_UNNAMED = {"pheno": "PHENO", "covar": "COVAR", "factors": "FACTOR"}
_OF_COLUMNS = (
    DataOptions.pheno_name,
    DataOptions.factor_name,
    DataOptions.covar_name,
    DataOptions.ignore,
    DataOptions.categorical,
)


def input_files(options: DataOptions) -> list[str]:
    """Every file that the options read."""
    files = []
    for name in (option.name for option in FILE_OPTIONS):
        given = getattr(options, name) or ()
        if name in SUFFIXES:
            files += [path for each in filesets(name, given) for path in fileset_paths(name, each)]
        else:
            paths = [given] if isinstance(given, str) else given
            files += [part for path in paths for part in parquet_parts(path) or [path]]
    return list(dict.fromkeys(files))


class Sources:
    """`options` and `cut_columns` have the names of columns as the tables spell them."""

    def __init__(
        self, options: DataOptions, frame: Table | None = None, cut_columns: Collection[str] = ()
    ) -> None:
        if options.sample and not options.bgen:
            raise UsageError("--sample names the samples of --bgen, which was not given.")
        self.options = options
        self.genotype_file: GenotypeFile | None = None
        self.main: Sheet | None = None
        self.cross: Sheet | None = None  # its phenotypes
        self._sheets: dict[Path, Sheet] = {}
        if frame is not None or options.table is not None:
            self._open_table(read_table(options.table or "") if frame is None else frame)
        else:
            self.genotype_file = _read_genotypes(options)
            self.samples: Samples = self.genotype_file.samples
        self.pheno = self._sides("pheno", [options.pheno])[0] if options.pheno else self.cross
        self.factors = self._sides("factors", options.factors)
        self.covar = self._sides("covar", options.covar)
        self._respell(cut_columns)
        for sheet in self.sheets:
            sheet.settle(self.options, self.cut_columns)

    def _open_cross(self, table: Table, first: int) -> None:
        traits, genotypes = read_cross(table, first, self.options)
        self.samples, names = identify(traits, self._id_column(traits))
        self.cross = Sheet(traits, names, np.arange(len(traits)), [])
        self.genotype_file = People.of(self.samples, {}).with_genotypes(genotypes)
        self.options = replace(
            self.options, na=(*self.options.na, *(f"{name}=-" for name in names))
        )

    def _open_table(self, table: Table) -> None:
        if first := phenotype_count(table):
            return self._open_cross(table.checked(), first)
        if has_snps_in_rows(table) and not self._names_an_outcome_of(table):
            self.genotype_file = read_transposed(table.checked(), self.options)
            self.samples = self.genotype_file.samples
            return
        table, discrete = without_types(table)
        table = (tidy_raw(table) if is_raw(table) else with_second_halves_named(table)).checked()
        if (id_column := self._id_column(table)) is not None:
            table.require(id_column, "--id-column")
        self.samples, names = identify(table, id_column or unnamed_ids(table, None, self._named))
        self.main = Sheet(table, names, np.arange(len(table)), discrete)
        if self.options.table is not None:
            self._sheets[Path(self.options.table).resolve()] = self.main

    def _names_an_outcome_of(self, table: Table) -> bool:
        usual = any(name.casefold() in USUAL_OUTCOMES for name in table.names)
        return usual or any(name in table for name in self.options.pheno_name)

    @property
    def _named(self) -> set[str]:
        return {
            name.casefold() for option in _OF_COLUMNS for name in getattr(self.options, option.name)
        }

    def _id_column(self, table: Table) -> str | None:
        name = self.options.id_column
        return name and spelt([name], table.names, "--id-column")[0]

    def _respell(self, cut_columns: Collection[str]) -> None:
        known = [name for sheet in self.sheets for name in sheet.table.names]
        if self.genotype_file is not None:
            known += [cells.name for cells in self.genotype_file.phenotypes]
        given, changes = self.options, dict[str, Any]()
        for option in _OF_COLUMNS:
            changes[option.name] = spelt(getattr(given, option.name), known, option.flag)
        codes = [each.rpartition("=") for each in given.na]
        columns = spelt([column for column, _, _ in codes], known, "--na")
        changes["na"] = tuple(
            c + mark + code for c, (_, mark, code) in zip(columns, codes, strict=True)
        )
        self.options = replace(given, **changes)
        self.cut_columns = spelt(list(dict.fromkeys(cut_columns)), known, "--cut")

    def _sides(self, option: str, paths: Sequence[str]) -> list[Sheet]:
        """The tables of one option. Columns without a header are numbered on from file to file."""
        sheets: dict[Path, Sheet] = {}
        for path in paths:
            key, before = Path(path).resolve(), sum(len(each.names) for each in sheets.values())
            if key not in self._sheets:
                self._sheets[key] = self._side(path, _UNNAMED[option], before + 1)
            sheets[key] = self._sheets[key]
        return list(sheets.values())

    def _side(self, path: str, prefix: str, number: int) -> Sheet:
        table, discrete = without_types(read_table(path))
        id_column = self._id_column(table)
        if path.endswith(".fam") and len(table.names) == len(RAW_HEADER):
            table = table.with_names(RAW_HEADER)
        elif id_column not in table.names:
            table = with_header(table, self.samples, prefix, number)
        table = table.checked()
        id_column = (
            id_column if id_column in table.names else unnamed_ids(table, self.samples, self._named)
        )
        samples, names = identify(table, id_column)
        self._refuse_samples_in_columns(samples)
        return Sheet(table, names, match(self.samples, samples), discrete)

    def _refuse_samples_in_columns(self, samples: Samples) -> None:
        if self.main is None or samples.numbered:
            return
        ids, headings = set(samples.iid), self.main.table.names
        in_columns = len(ids.intersection(headings)) > len(headings) / 2
        if in_columns and (self.samples.numbered or ids.isdisjoint(self.samples.iid)):
            raise DataError(
                f"The samples of {samples.source} are the columns of {self.samples.source}, so it "
                f"seems to have SNPs in rows. Put their names first, under the heading SNP."
            )

    @property
    def sheets(self) -> list[Sheet]:
        named = (self.main, *self.factors, *self.covar, self.pheno, self.cross)
        return list(dict.fromkeys(sheet for sheet in named if sheet is not None))

    def holding(self, name: str, option: str, *preferred: Sheet | None) -> Sheet:
        """The first of some tables that has a column."""
        sheets = [sheet for sheet in preferred if sheet is not None]
        if not sheets:
            file = option.removesuffix("-name").replace("factor", "factors")
            raise UsageError(
                f"{option} names columns, but no option names a table to find them in. Add "
                f"{file} FILE; for SEX, the .fam will do."
            )
        found = [sheet for sheet in sheets if name in sheet.table]
        if not found and len(sheets) > 1:
            known = [each for sheet in sheets for each in sheet.names]
            hint = suggestion(name, known) or f" They have {first_few(known, 8)}."
            files = first_few(sheet.table.source for sheet in sheets)
            raise DataError(f"None of {files} has a column '{name}' ({option}).{hint}")
        (found or sheets)[0].table.require(name, option)
        if any(set(found) <= set(group) for group in (self.factors, self.covar)):
            _require_agreement(name, found)
        return found[0]

    def require_known(self, names: Collection[str], option: str) -> None:
        known = [name for sheet in self.sheets for name in sheet.table.names]
        if self.main is not None and option == "--ignore" and names:
            known += paired_headings(self.main.table.names)
        if self.genotype_file is not None and option == "--ignore" and names:
            known += list(self.genotype_file.genotypes.variants.name)
        if self.genotype_file is not None and option == "--na":
            known += [cells.name for cells in self.genotype_file.phenotypes]
        for name in sorted(set(names).difference(known)):
            hint = suggestion(name, known) or f" The tables have {first_few(known, 8) or 'none'}."
            raise DataError(f"No table has a column '{name}' ({option}).{hint}")


def _require_agreement(name: str, sheets: list[Sheet]) -> None:
    """Two tables of one option may both have a column, such as sex, if it is the same column."""
    columns = [sheet.column(name) for sheet in sheets] if len(sheets) > 1 else []
    for sheet, other in zip(sheets[1:], columns[1:], strict=True):
        same = np.array_equal(columns[0].values, other.values, equal_nan=True)
        if not same or columns[0].levels != other.levels:
            raise DataError(
                f"{sheets[0].table.source} and {sheet.table.source} both have a column '{name}', "
                f"with different values. Rename one, or remove it."
            )


def _read_genotypes(options: DataOptions) -> GenotypeFile:
    option = next((name for name in SUFFIXES if getattr(options, name)), None)
    if option is None:
        raise UsageError("No data were given. Use --bfile, --pfile, --vcf, --bgen or --table.")
    names, people = filesets(option, getattr(options, option)), PeopleReader()
    readers: dict[str, Callable[[str], GenotypeFile]] = {
        "bfile": lambda name: read_plink(name, people),
        "pfile": lambda name: read_pgen(name, options, people),
        "vcf": lambda name: read_vcf(name, options),
        "bgen": lambda name: read_bgen(name, options),
    }
    return join(names, readers[option])
