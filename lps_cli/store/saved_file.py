"""interactions.json: what was found, for a second cohort. It holds no sample's data."""

import json
from pathlib import Path

from lps_cli.errors import DataError
from lps_cli.inference.findings import Findings
from lps_cli.inference.saved import SavedFinding, SavedFindings
from lps_cli.store.atomic import write_bytes
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.study.study import Study
from lps_cli.tables.text import read_text
from lps_cli.version import VERSION

FORMAT, NAME = 1, "interactions.json"


def write_saved(stage: Path, findings: Findings, study: Study, na: tuple[str, ...]) -> None:
    saved = [row["saved"] for row in findings.main_effects] + [e.saved for e in findings.accepted]
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "family": findings.family_name,
        "outcome": study.outcome_codings[0]._asdict(),
        "covariates": [column.name for column in study.covariates],
        "na": na,
        "findings": saved,
    }
    write_bytes(stage / NAME, (json.dumps(fields, indent=1, ensure_ascii=False) + "\n").encode())


def read_saved(given: str) -> SavedFindings | None:
    """None if it is no such file. A folder stands for its model, or else for its findings."""
    path = Path(given)
    if path.is_dir() and ((path / "model.json").exists() or not (path := path / NAME).exists()):
        return None
    try:
        fields = json.loads(read_text(str(path)))
        if "findings" not in fields:
            return None
    except (ValueError, TypeError, RecursionError):
        return None
    try:
        if fields["format"] != FORMAT:
            raise ValueError(f"it has format {fields['format']!r}, and this lps reads {FORMAT}")
        outcome = OutcomeCoding(**fields["outcome"])
        if outcome.transform not in ("none", "log", "rank"):
            raise ValueError(f"unknown transform {outcome.transform!r}")
        findings = [SavedFinding.from_json(each) for each in fields["findings"]]
        return SavedFindings(outcome, [*fields["covariates"]], tuple(fields["na"]), findings)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise DataError(f"{path} cannot be read ({error}). Run lps interactions again.") from None
