"""A script written against a release keeps working. `record.py` kept what each release did.

A later release may add commands, options, choices, files, keys and trailing columns.
"""

import json
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest

from tests.release import record
from tests.support import QUICK, lps, table

# Fits stop at a tolerance, and another processor adds in another order.
CLOSE = {"rel": 1e-4, "abs": 1e-6}
OF_TESTS = ("p_main", "p_interaction", "verdict")


@pytest.fixture(scope="module", params=sorted(record.RECORDS.iterdir()), ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(release, name):
    return json.loads((release / name).read_text())


def test_options_keep_their_kinds_values_and_defaults(release):
    present = record.options()
    for name, was in recorded(release, "options.json").items():
        assert name in present
        now = present[name]
        assert now["switch"] == was["switch"], name
        if not was["switch"]:
            assert now["default"] == was["default"], name
            assert now["repeatable"] >= was["repeatable"], name
            assert set(now["takes"]) >= set(was["takes"]), name


def assert_holds(now, was, where):
    """`now` is `was`, but for rounding and for further keys."""
    if isinstance(was, dict):
        for key in was.keys() - {"version"}:
            assert key in now, f"{where}: {key}"
            assert_holds(now[key], was[key], f"{where}: {key}")
    elif isinstance(was, list):
        assert len(now) == len(was), where
        for place, pair in enumerate(zip(now, was, strict=True)):
            assert_holds(*pair, f"{where}[{place}]")
    else:
        assert now == (pytest.approx(was, **CLOSE) if isinstance(was, float) else was), where


def cell_value(text):
    try:
        return float(text)
    except ValueError:
        return text


def columns_of(path):
    cells = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    return {name: [cell_value(text) for text in column] for name, column in cells.items()}


def assert_same_findings(now, was):
    """A better test may change p-values. What was plain is still found, with about its effect."""
    new, old = table(now), table(was)
    assert list(new)[: old.shape[1]] == list(old), now
    if was.name != "interaction_cells.tsv":
        key, p = old.columns[0], "p_main" if "p_main" in old else "p_interaction"
        for _, row in old[old[p] < 1e-4].iterrows():
            (_, same), *_ = new[new[key] == row[key]].iterrows()
            assert same[p] < 0.01, (now, row[key])
            if same.form == row.form != "table":
                assert same.odds_ratio == pytest.approx(row.odds_ratio, rel=0.1), (now, row[key])


def assert_same_file(now, was):
    if was.name in ("main_effects.tsv", "interactions.tsv", "interaction_cells.tsv"):
        return assert_same_findings(now, was)
    if was.suffix == ".json":
        assert_holds(json.loads(now.read_text()), json.loads(was.read_text()), now)
    elif was.suffix == ".tsv":
        columns, old_columns = columns_of(now), columns_of(was)
        assert list(columns)[: len(old_columns)] == list(old_columns), now
        assert_holds(columns, {k: v for k, v in old_columns.items() if k not in OF_TESTS}, now)
    else:
        assert now.read_bytes() == was.read_bytes(), now


def test_a_script_of_every_command_and_of_python_writes_what_it_did(release):
    for arguments in record.script_of(release.name):
        lps(*arguments)
    python = record.use_python(release.name)
    for kind, names in recorded(release, "python.json").items():
        assert set(python[kind]) >= set(names), kind
    names = (release / "files.txt").read_text().split()
    names = [name for name in names if "figures/interaction-" not in name]  # one for each finding
    assert [name for name in names if not Path(name).is_file()] == []
    with chdir(release / "files"):
        kept = [name for name in names if Path(name).exists()]
    assert len(kept) > 30
    for name in kept:
        assert_same_file(Path(name), release / "files" / name)


def test_exit_statuses(release):
    shutil.copytree(release / "files/study", "study")
    for command, status in recorded(release, "statuses.json").items():
        is_quantitative = "--pheno-name age" in command  # which these releases refused
        lps(
            *shlex.split(command), *QUICK * is_quantitative, status=0 if is_quantitative else status
        )
