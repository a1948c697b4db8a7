"""Model files: lasso.json, model.json and path_model.json."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from lps_cli.coding.variable import Variable
from lps_cli.errors import DataError
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.model import Effect, PatternModel, component_outcomes
from lps_cli.store.atomic import write_bytes
from lps_cli.store.manifest import Record
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.tables.text import read_text
from lps_cli.version import VERSION

FORMAT = 1
_SEVERAL = "multivariate-bernoulli"


def with_provenance(
    model: PatternModel, analysis: Analysis, records: Mapping[str, Record]
) -> PatternModel:
    """A model file may be published, so it names its inputs without their folders."""
    files = {path: known for each in records.values() for path, known in each.inputs.items()}
    settings = asdict(analysis.settings)
    for group, name in (("fit", "tune_set"), ("search", "with_file")):
        settings[group][name] = settings[group][name] and Path(settings[group][name]).name
    provenance = {
        "version": VERSION,
        "samples": analysis.search.problem.base.samples,
        "settings": settings,
        "inputs": [{"file": Path(name).name, "sha256": v["sha256"]} for name, v in files.items()],
    }
    na = dict.fromkeys(code for each in records.values() for code in each.options.data.na)
    return replace(model, provenance=provenance, na=tuple(na))


def write_model(path: Path, model: PatternModel) -> None:
    text = json.dumps(to_json(model), indent=1, ensure_ascii=False, allow_nan=False)
    write_bytes(path, (text + "\n").encode())


def to_json(model: PatternModel) -> dict[str, Any]:
    def outcomes(component: int) -> dict[str, Any]:
        return {"outcomes": model.outcome_names(component)} if model.family == _SEVERAL else {}

    def effect(each: Effect, **more: Any) -> dict[str, Any]:
        return {"name": each.name, **more, "coefficient": each.coefficient} | outcomes(
            each.component
        )

    penalties: list[list[Any]] = model.penalties or [[None, None]] * len(model.intercepts)
    components = [
        outcomes(component) | {"intercept": intercept, "lambda": main, "lambda_interaction": other}
        for component, (intercept, (main, other)) in enumerate(
            zip(model.intercepts, penalties, strict=True)
        )
    ]
    return {
        "format": FORMAT,
        "family": model.family,
        **({"components": components} if model.family == _SEVERAL else components[0]),
        "score": model.score if math.isfinite(model.score) else None,
        "criterion": model.criterion,
        "covariates": [effect(each) for each in model.covariates],
        "patterns": [
            effect(
                each,
                variables=[variable.name for variable in each.variables],
                columns=[variable.column for variable in each.variables],
            )
            for each in model.patterns
        ],
        "variables": [variable.to_json() for variable in model.variables],
        "outcomes": [
            dict(zip(("name", "case", "control"), each, strict=False)) for each in model.outcomes
        ],
        **({"transform": model.outcomes[0].transform} if model.family == "gaussian" else {}),
        "na": model.na,
        "checks": {v.name: v.checks_to_json() for v in model.variables if v.checks_to_json()},
        "provenance": model.provenance,
    }


def read_model(path: str | Path) -> PatternModel:
    if Path(path).is_dir():
        path = Path(path) / "model.json"
    try:
        fields = json.loads(read_text(str(path)))
        version = fields["format"]
        if isinstance(version, int) and version > FORMAT:
            raise DataError(
                f"{path} has model format {version}, and this lps reads up to format {FORMAT}. "
                f"Install a newer lps."
            )
        if version != FORMAT:
            raise ValueError(f"format {version!r}")
        return _from_json(fields)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is damaged, or is not a model file of lps ({reason}). Copy it again, or "
            f"rerun the step that wrote it."
        ) from None


def _from_json(fields: dict[str, Any]) -> PatternModel:
    family, several = fields["family"], fields["family"] == _SEVERAL
    if family not in ("binomial", "gaussian", "poisson", _SEVERAL):
        raise ValueError(f"unknown family {family!r}")
    if (transform := fields.get("transform", "none")) not in ("none", "log", "rank"):
        raise ValueError(f"unknown transform {transform!r}")
    outcomes = [OutcomeCoding(**coding, transform=transform) for coding in fields["outcomes"]]
    described = (
        each | fields.get("checks", {}).get(each["name"], {}) for each in fields["variables"]
    )
    variables = {each["name"]: Variable.from_json(each) for each in described}
    names = [component_outcomes(outcomes, each) for each in range(2 ** min(len(outcomes), 3) - 1)]
    components = fields["components"] if several else [fields]
    if len(components) != len(names) or (several and [c["outcomes"] for c in components] != names):
        raise ValueError("its components do not match its outcomes")

    def effect(each: dict[str, Any], members: list[str]) -> Effect:
        component = names.index(each["outcomes"]) if several else 0
        if not members:
            raise ValueError("a pattern has no variables")
        return Effect(
            tuple(variables[name] for name in members), _finite(each["coefficient"]), component
        )

    penalties = [[each["lambda"], each["lambda_interaction"]] for each in components]
    return PatternModel(
        family,
        outcomes,
        [_finite(each["intercept"]) for each in components],
        [effect(each, [each["name"]]) for each in fields["covariates"]],
        [effect(each, each["variables"]) for each in fields["patterns"]],
        fields["criterion"],
        math.nan if fields["score"] is None else _finite(fields["score"]),
        None if penalties[0][0] is None else penalties,
        fields["provenance"],
        tuple(map(str, fields["na"])),
    )


def _finite(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a number")
    return float(value)
