"""The coded study on disk, so that later steps need not read the user's files again."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from lps_cli.coding.columns import Variables
from lps_cli.coding.covariates import Covariates
from lps_cli.coding.matrix import NumericCodes, VariableMatrix
from lps_cli.coding.variable import Variable
from lps_cli.pipeline.dataset import Dataset
from lps_cli.store.atomic import replacing
from lps_cli.store.folder import Folder
from lps_cli.store.history import reading
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.tables.samples import Samples

_NUMERIC = ("twos", "centre", "scale", "dense", "dense_row")


def write_dataset(stage: Path, dataset: Dataset) -> None:
    """One .npz of plain arrays. The text goes in as JSON, so that nothing is pickled."""
    matrix = dataset.variables.matrix
    text = {
        "samples": vars(dataset.samples),
        "outcomes": dataset.outcome_codings,
        "covariates": dataset.covariates.definitions,
        "variables": dataset.variables.definitions,
        "fields": Variable._fields,
        "searched": [hex(count) for count in dataset.searched],  # they can be astronomical
    }
    arrays = {
        "text": np.frombuffer(json.dumps(text).encode(), np.uint8),
        "outcomes": dataset.outcomes,
        "covariates": dataset.covariates.values,
        "ones": matrix.ones,
        "column": matrix.column,
    }
    if matrix.numeric is not None:
        arrays |= {name: getattr(matrix.numeric, name) for name in _NUMERIC}
    if dataset.anchored is not None:
        arrays["anchored"] = dataset.anchored
    with replacing(stage / "work/variables.npz") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_dataset(folder: Folder) -> Dataset:
    with reading(folder.work / "variables.npz", "expand") as path:
        return _read(path)


def _read(path: Path) -> Dataset:
    with np.load(path, allow_pickle=False) as arrays:
        text, outcomes = json.loads(arrays["text"].tobytes()), arrays["outcomes"]
        numeric = NumericCodes(*(arrays[name] for name in _NUMERIC)) if "twos" in arrays else None
        matrix = VariableMatrix(arrays["ones"], outcomes.shape[1], arrays["column"], numeric)
        covariates, anchored = arrays["covariates"], arrays.get("anchored")

    return Dataset(
        Samples(**text["samples"]),
        outcomes,
        [OutcomeCoding(*coding) for coding in text["outcomes"]],
        Covariates(_definitions(text["fields"], text["covariates"]), covariates),
        Variables(_definitions(text["fields"], text["variables"]), matrix),
        [int(count, 16) for count in text["searched"]],
        anchored,
    )


def _definitions(fields: list[str], rows: list[list[Any]]) -> list[Variable]:
    """Field by field, for speed. JSON has no tuples, and an earlier format has fewer fields."""
    if not rows:
        return []
    defaults = Variable._field_defaults
    columns: dict[str, Any] = {name: itertools.repeat(value) for name, value in defaults.items()}
    for name, column in zip(fields, zip(*rows, strict=True), strict=True):
        columns[name] = map(tuple, column) if defaults.get(name) == () else column
    columns["tests"] = (tuple(map(tuple, tests)) for tests in columns["tests"])
    return list(map(Variable, *(columns[name] for name in Variable._fields)))
