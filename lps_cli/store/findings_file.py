"""The files of `lps interactions`: three tables, and all that it found as JSON in work/."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lps_cli.glm.estimates import Estimate
from lps_cli.inference.findings import Findings, Tested
from lps_cli.pipeline.dataset import pattern_name
from lps_cli.store.atomic import write_bytes
from lps_cli.store.folder import Folder
from lps_cli.store.history import reading
from lps_cli.store.tsv import Columns, by_column, write_tsv

_ESTIMATE = ("form", "odds_ratio", "ci_low", "ci_high", "p")
MAIN_COLUMNS = ("column", "chromosome", "position", "allele", *_ESTIMATE, "p_main", "separated")
SET_COLUMNS = (
    *("columns", "order", *_ESTIMATE, "p_interaction", "samples", "verdict", "separated"),
    *("reri", "reri_low", "reri_high"),
)
CELL_COLUMNS = ("columns", "levels", "samples", "cases", "expected")


def main_columns(findings: Findings) -> Columns:
    return by_column(findings.main_effects, MAIN_COLUMNS)


def set_columns(findings: Findings) -> Columns:
    return by_column([set_row(each) for each in (*findings.accepted, *findings.rest)], SET_COLUMNS)


def set_row(tested: Tested) -> dict[str, Any]:
    reri = tested.reri or dict.fromkeys(("reri", "low", "high"), math.nan)
    return {
        "columns": pattern_name(tested.columns),
        "order": len(tested.columns),
        "form": tested.form,
        **tested.estimate.columns(),
        "p": tested.p,
        "p_interaction": tested.p_interaction,
        "samples": tested.samples,
        "verdict": tested.verdict,
        "separated": int(tested.estimate.separated),
        "reri": reri["reri"],
        "reri_low": reri["low"],
        "reri_high": reri["high"],
    }


def write_findings(stage: Path, findings: Findings) -> None:
    cells = [
        cell | {"columns": pattern_name(tested.columns), "levels": pattern_name(cell["levels"])}
        for tested in findings.accepted
        for cell in tested.cells
    ]
    write_tsv(stage / "main_effects.tsv", main_columns(findings), digits=8)
    write_tsv(stage / "interactions.tsv", set_columns(findings), digits=8)
    write_tsv(stage / "interaction_cells.tsv", by_column(cells, CELL_COLUMNS), digits=8)
    sets = {
        name: [each._asdict() for each in getattr(findings, name)] for name in ("accepted", "rest")
    }
    write_bytes(stage / "work/interactions.json", json.dumps(vars(findings) | sets).encode())


def read_findings(folder: Folder) -> Findings:
    with reading(folder.work / "interactions.json", "interactions") as path:
        stored = json.loads(path.read_bytes())
        return replace(
            Findings(**stored), accepted=_sets(stored["accepted"]), rest=_sets(stored["rest"])
        )


def _sets(stored: Sequence[dict[str, Any]]) -> list[Tested]:
    return [
        Tested(**each)._replace(places=tuple(each["places"]), estimate=Estimate(*each["estimate"]))
        for each in stored
    ]
