"""The files of `lps interactions`: three tables, and all that it found as JSON in work/."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lps_cli.glm.estimates import Estimate
from lps_cli.glm.families import BINOMIAL, Family
from lps_cli.inference.findings import Findings, Row, Tested
from lps_cli.pipeline.dataset import pattern_name
from lps_cli.store.atomic import write_bytes
from lps_cli.store.folder import Folder
from lps_cli.store.history import reading
from lps_cli.store.tsv import Columns, by_column, named_for, write_tsv


def _columns(rows: Sequence[Row], family: Family, names: str) -> Columns:
    return by_column(rows, named_for(family, names.split()))


def main_columns(findings: Findings) -> Columns:
    names = "column chromosome position allele form odds_ratio ci_low ci_high p p_main separated"
    return _columns(findings.main_effects, findings.family, f"{names} beta se other_allele")


def set_columns(findings: Findings) -> Columns:
    rows = [set_row(each, findings.family) for each in (*findings.accepted, *findings.rest)]
    names = "columns order form odds_ratio ci_low ci_high p p_interaction samples verdict separated"
    more = "reri reri_low reri_high beta se alleles p_beyond_scale cautions"
    return _columns(rows, findings.family, f"{names} {more}")


def set_row(tested: Tested, family: Family) -> dict[str, Any]:
    reri = tested.reri or dict.fromkeys(("reri", "low", "high"), math.nan)
    return {
        "columns": pattern_name(tested.columns),
        "order": len(tested.columns),
        "form": tested.form,
        "beta": tested.estimate.coefficient,
        "se": tested.estimate.error,
        **tested.estimate.columns(family),
        "p": tested.p,
        "p_interaction": tested.p_interaction,
        "samples": tested.samples,
        "verdict": tested.verdict,
        "separated": int(tested.estimate.separated),
        "reri": reri["reri"],
        "reri_low": reri["low"],
        "reri_high": reri["high"],
        "alleles": pattern_name([snp["allele"] or "NA" for snp in tested.snps]) or None,
        "p_beyond_scale": tested.p_beyond_scale,
        "cautions": "; ".join(dict.fromkeys(each["kind"] for each in tested.cautions)) or None,
    }


def write_findings(stage: Path, findings: Findings) -> None:
    cells = [
        cell | {"columns": pattern_name(tested.columns), "levels": pattern_name(cell["levels"])}
        for tested in findings.accepted
        for cell in tested.cells
    ]
    outcome = "cases" if findings.family is BINOMIAL else "mean"
    names = f"columns levels samples {outcome} expected odds_ratio ci_low ci_high"
    write_tsv(stage / "main_effects.tsv", main_columns(findings), digits=8)
    write_tsv(stage / "interactions.tsv", set_columns(findings), digits=8)
    write_tsv(stage / "interaction_cells.tsv", _columns(cells, findings.family, names), digits=8)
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
