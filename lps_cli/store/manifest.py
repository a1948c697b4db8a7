"""analysis.json: which steps are current, and what each of them was given, read and said."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lps_cli.errors import DataError
from lps_cli.options import Options
from lps_cli.store.atomic import write_bytes
from lps_cli.store.inputs import Fingerprints, relocated, with_paths
from lps_cli.version import VERSION

FORMAT = 3
NAME = "analysis.json"

# What each step writes, with the steps in an order in which they can run.
FILES = {
    "screen": ("screen.tsv", "work/kept.json"),
    "expand": ("variables.tsv", "work/variables.npz"),
    "fit": ("path.tsv", "lasso.json", "work/path.json"),
    "backward": ("backward.tsv", "model.json", "model.tsv"),
    "interactions": (
        *("main_effects.tsv", "interactions.tsv", "interaction_cells.tsv"),
        *("interactions.json", "work/interactions.json"),
    ),
    "scramble": ("scramble.tsv", "false_patterns.tsv"),
    "crossval": ("crossval.tsv", "crossval_samples.tsv"),
    "path": ("knots.tsv", "path_model.json"),
    "assoc": ("assoc.tsv", "assoc_gxe.tsv", "excluded.tsv"),
    "meta": ("meta.tsv", "meta_gxe.tsv", "set_aside.tsv"),
    "report": ("report.html",),
}
_SINCE_FORMAT_3 = ("interactions.json",)
_NEEDS = {"expand": "screen", "fit": "expand", "backward": "fit", "path": "expand"}
_NEEDS |= {"scramble": "backward", "crossval": "backward", "interactions": "expand"}


def earlier_steps(step: str) -> list[str]:
    """Those that a step builds on, the first first."""
    return [*earlier_steps(_NEEDS[step]), _NEEDS[step]] if step in _NEEDS else []


def outdated_by(step: str) -> list[str]:
    """A step and all that build on it, the last first."""
    return [
        each for each in reversed(FILES) if each in (step, "report") or step in earlier_steps(each)
    ]


@dataclass
class Record:
    options: Options  # as given, or remembered from the screen
    inputs: Fingerprints = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    messages: list[list[str]] = field(default_factory=list)  # level and text
    version: str = VERSION

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"options": self.options.given()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Record":
        rest = {name: value for name, value in fields.items() if name != "options"}
        return cls(Options.of(fields["options"]), **rest)


def write_manifest(into: Path, folder: Path, records: dict[str, Record]) -> None:
    steps = {step: records[step].to_json() for step in FILES if step in records}
    fields = {"format": FORMAT, "folder": str(folder.absolute()), "steps": steps}
    write_bytes(into / NAME, (json.dumps(fields, indent=1) + "\n").encode())


def read_manifest(folder: Path) -> dict[str, Record]:
    """The steps whose files are all there, as are those of the steps before them."""
    path = folder / NAME
    if not path.exists():
        return {}
    try:
        fields = json.loads(path.read_bytes())
        if fields["format"] > FORMAT:
            raise NewerFormat(
                f"{folder} has folder format {fields['format']}, and this lps reads up to format "
                f"{FORMAT}. Install a newer lps, or use another --out."
            )
        records = {
            step: Record.from_json(fields["steps"][step])
            for step in FILES
            if step in fields["steps"]
        }
        if fields["folder"] != str(folder.absolute()):
            _relocate(records, fields["folder"], folder)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise DataError(f"{path} is damaged ({error}). Run the analysis again.") from None
    for step in list(records):
        needed = (name for name in FILES[step] if name not in _SINCE_FORMAT_3)
        if step in records and not all((folder / name).is_file() for name in needed):
            records = {k: v for k, v in records.items() if k not in outdated_by(step)}
    return records


class NewerFormat(DataError):
    """A folder that a later version wrote is neither read nor overwritten."""


def _relocate(records: dict[str, Record], old: str, folder: Path) -> None:
    for record in records.values():
        record.inputs = {relocated(path, old, folder): v for path, v in record.inputs.items()}
        record.options = with_paths(record.options, lambda path: relocated(path, old, folder))
