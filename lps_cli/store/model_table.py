"""model.tsv, which `backward` writes and later steps fill in."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lps_cli.pipeline.analysis import Analysis
from lps_cli.store.folder import Folder
from lps_cli.store.history import reading
from lps_cli.store.tsv import Columns, by_column, named_for, read_tsv, write_tsv

MODEL_COLUMNS = (
    *("pattern", "order", "coefficient", "se", "odds_ratio", "ci_low", "ci_high", "p_marginal"),
    *("p_naive", "loo_index", "p_adjusted", "refound", "cases", "controls", "separated"),
    "equivalents",
)
VERDICT_COLUMNS = ("p_main", "p_interaction", "verdict")

Additions = Sequence[Mapping[str, Any]]  # one for each pattern, or none


def model_columns(analysis: Analysis, *additions: Additions) -> Columns:
    rows = [row | dict.fromkeys(VERDICT_COLUMNS) for row in analysis.estimates.rows()]
    for each in filter(None, additions):
        rows = [row | dict(more) for row, more in zip(rows, each, strict=True)]
    several = ("outcomes",) * (analysis.settings.outcomes > 1)
    names = named_for(analysis.dataset.family, MODEL_COLUMNS + several + VERDICT_COLUMNS)
    return by_column(rows, names)


def fill_in(folder: Folder, stage: Path, additions: Additions) -> None:
    """Stage the folder's table with one step's columns, and those of the others as they are."""
    with reading(folder.path / "model.tsv", "backward") as path:
        columns: dict[str, list[Any]] = dict(read_tsv(path))
        for name in VERDICT_COLUMNS:  # which a folder of format 1 lacks
            columns.setdefault(name, [None] * len(columns["pattern"]))
        if len(additions) != len(columns["pattern"]):
            raise ValueError("its rows are not the model's patterns")
    columns |= dict(by_column(additions)) if additions else {}
    write_tsv(stage / "model.tsv", columns.items())
