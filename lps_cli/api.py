"""The Python interface: a DataFrame in, a model out. It runs the same pipeline as `lps run`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from lps_cli.association.assoc import joined
from lps_cli.association.inflation import inflation_of
from lps_cli.errors import UsageError
from lps_cli.options import (
    SOURCES,
    DataOptions,
    JobOptions,
    Options,
    PruneOptions,
    ScrambleOptions,
    declared,
)
from lps_cli.options.catalogue import COMMANDS
from lps_cli.options.contradictions import for_the_fit
from lps_cli.options.values import checked_options
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.assoc_analysis import AssocAnalysis
from lps_cli.pipeline.checks import check_variables, checked_analysis
from lps_cli.pipeline.false_patterns import Tally
from lps_cli.pipeline.interaction_analysis import InteractionAnalysis
from lps_cli.pipeline.model import PatternModel
from lps_cli.pipeline.permutations import permute
from lps_cli.pipeline.settings import Settings
from lps_cli.pipeline.size import Budget
from lps_cli.prediction import replication
from lps_cli.prediction.scoring import predict
from lps_cli.runtime.blas import serial_blas
from lps_cli.runtime.threads import default_threads
from lps_cli.runtime.units import Ledger
from lps_cli.runtime.workers import Workers
from lps_cli.store.findings_file import main_columns, set_columns
from lps_cli.store.manifest import Record
from lps_cli.store.model_file import read_model, with_provenance, write_model
from lps_cli.store.model_table import model_columns
from lps_cli.store.tsv import Columns, by_column, named_for
from lps_cli.study.cohort import FileCohort
from lps_cli.tables.samples import is_id_name
from lps_cli.tables.table import Table
from lps_cli.tables.typed import from_arrow

_NOT_IN_PYTHON = {*SOURCES, *declared(JobOptions)} - {JobOptions.threads, JobOptions.max_hours}
_NUMBERS = ["p_adjusted", "refound", "p_main", "p_interaction", "position"]  # which may be None
_TEXTS = [
    "pattern",
    "column",
    "columns",
    "chromosome",
    "allele",
    "other_allele",
    "alleles",
    "cautions",
    "form",
    "verdict",
]
_FOR_PREDICT = (
    DataOptions.factors,
    DataOptions.covar,
    DataOptions.id_column,
    DataOptions.na,
    DataOptions.round_dosages,
)


class Model:
    """A fitted model.

    `patterns` has a row for each pattern. After `fit` its columns are those of model.tsv; after
    `load`, only `pattern`, `order` and `coefficient`. `false_patterns` is the table of
    false_patterns.tsv if `fit` ran permutations, and otherwise None.
    """

    def __init__(
        self,
        model: PatternModel,
        patterns: pd.DataFrame,
        false_patterns: pd.DataFrame | None = None,
    ) -> None:
        self._model, self.patterns, self.false_patterns = model, patterns, false_patterns

    def predict(self, data: pd.DataFrame, **options: Any) -> pd.DataFrame:
        """The columns of `lps predict`, with the index of `data`."""
        given = checked_options(options, {each.key: each for each in _FOR_PREDICT}, "predict").data
        cohort = FileCohort(self._model.reading(given), _table(data, given))
        return pd.DataFrame(predict(self._model, cohort), index=data.index)

    def replicate(self, data: pd.DataFrame, **options: Any) -> pd.DataFrame:
        """The table of `lps replicate`, for a second cohort that has the outcome."""
        given = _checked(options, "replicate", "replicate").data
        cohort = FileCohort(self._model.reading(given), _table(data, given))
        with serial_blas():
            rows = replication.replicate(self._model, cohort)
        return _frame(
            by_column(rows, named_for(self._model.outcomes[0].family, replication.COLUMNS))
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, which `load` and `lps predict` read."""
        write_model(Path(path), self._model)

    def __repr__(self) -> str:
        return f"Model({[effect.name for effect in self._model.patterns]})"


class Interactions(NamedTuple):
    """The tables of `lps interactions`."""

    main_effects: pd.DataFrame
    interactions: pd.DataFrame


class Associations(NamedTuple):
    """The tables of `lps assoc`."""

    marginal: pd.DataFrame
    gxe: pd.DataFrame


def assoc(data: pd.DataFrame, **options: Any) -> Associations:
    """A row for every SNP, in a model fixed in advance. Options are those of `lps assoc`."""
    given = _checked(options, "assoc", "assoc")
    with Workers(given.job.threads or default_threads()) as workers, serial_blas():
        analysis = AssocAnalysis.of(given, _table(data, given.data))
        scan = analysis.scan(workers.threads)
        parts = list(workers.map(type(scan).rows, scan, list(analysis.units.values())))
    tables = joined([part.marginal for part in parts]), joined([part.gxe for part in parts])
    return Associations(*(pd.DataFrame(table).replace("", None) for table in tables))


def fit(data: pd.DataFrame, interactions: bool = False, **options: Any) -> Model:
    """Analyse a table of samples. Options are those of `lps run`, with _ for -, and `lambda_`.

    No permutations are run unless `permutations` is given, and the patterns get verdicts only
    with `interactions`.
    """
    given = Options(scramble=ScrambleOptions(permutations=0)) | _checked(options, "run", "fit")
    fitting = for_the_fit(given.setting(JobOptions.no_interactions, not interactions))
    scramble = given.scramble
    with _analysis(data, fitting) as (analysis, budget):
        check_variables(analysis)
        budget.check(analysis.dataset, analysis.settings)
        analysis.estimates.warn_of_separation()
        verdicts = _verdicts(analysis, given, budget) if interactions else []
        tally = Tally(
            analysis, permute(analysis, scramble, Ledger()) if scramble.permutations else []
        )
        patterns = _frame(model_columns(analysis, tally.certainty(), verdicts))
    rates = pd.DataFrame(tally.rates()) if scramble.permutations else None
    model = with_provenance(analysis.model, analysis, {"expand": Record(given)})
    return Model(model, patterns, rates)


def interactions(data: pd.DataFrame, **options: Any) -> Interactions:
    """Test which columns act alone and which interact. Options are those of `lps interactions`."""
    given = _checked(options, "interactions", "interactions")
    with _analysis(data, given.without([PruneOptions.alpha]), fills=False) as (analysis, budget):
        tests = _tests(analysis, given, budget)
        tests.report_missing_calls()
        findings = tests.findings()
    return Interactions(_frame(main_columns(findings)), _frame(set_columns(findings)))


@contextmanager
def _analysis(
    data: pd.DataFrame, given: Options, fills: bool = True
) -> Iterator[tuple[Analysis, Budget]]:
    settings, table = Settings.of(given), _table(data, given.data)
    with Workers(given.job.threads or default_threads()) as workers, serial_blas():
        analysis = checked_analysis(given.data, settings, workers, table, given.seed, fills)
        if inflation := inflation_of(analysis.study):
            inflation.announce()
        yield analysis, Budget(workers.cores, given.job.max_hours)


def _tests(analysis: Analysis, given: Options, budget: Budget) -> InteractionAnalysis:
    tests = InteractionAnalysis(analysis, given)
    tests.require_feasible(budget)
    return tests


def _verdicts(analysis: Analysis, given: Options, budget: Budget) -> list[dict[str, Any]]:
    tests = _tests(analysis, given, budget)
    return tests.verdicts(tests.findings())


def _frame(columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame(dict(columns))
    numbers = dict.fromkeys(frame.columns.intersection(_NUMBERS), float)
    texts = dict.fromkeys(frame.columns.intersection(_TEXTS) if frame.empty else (), str)
    return frame.astype(numbers | texts)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model file that `Model.save` or any command has written."""
    model = read_model(Path(path))
    coefficients = np.array([effect.coefficient for effect in model.patterns])
    patterns = {
        "pattern": [effect.name for effect in model.patterns],
        "order": [len(effect.variables) for effect in model.patterns],
        "coefficient": coefficients,
    }
    if len(model.outcomes) > 1:
        patterns["outcomes"] = [",".join(model.outcome_names(e.component)) for e in model.patterns]
    return Model(model, pd.DataFrame(patterns))


def _checked(options: dict[str, Any], command: str, function: str) -> Options:
    known = {
        key: each for key, each in COMMANDS[command].by_key.items() if each not in _NOT_IN_PYTHON
    }
    return checked_options(options, known, function)


def _table(data: pd.DataFrame, given: DataOptions) -> Table:
    """Without a column of IDs, the index gives them."""
    if not isinstance(data, pd.DataFrame):
        raise UsageError(f"The data must be a pandas DataFrame, not a {type(data).__name__}.")
    names, arrays = [str(name) for name in data.columns], [_array(c) for _, c in data.items()]
    if not any(is_id_name(name) or name == given.id_column for name in names):
        ids = data.index if data.index.is_unique else range(len(data))
        names, arrays = (
            ["IID", *names],
            [pa.array([str(each) for each in ids], pa.string()), *arrays],
        )
    return from_arrow(pa.Table.from_arrays(arrays, names), "the DataFrame")


def _array(column: pd.Series) -> Any:
    try:
        return pa.Array.from_pandas(column)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # numbers and text in one column
        return pa.array([None if pd.isna(cell) else str(cell) for cell in column], pa.string())
