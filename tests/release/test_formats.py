"""Folders as each released format wrote them, kept unchanged in tests/formats, still open whole.

`one` has every step, a screen, covariates and a cut point. `two` has two outcomes and additive
codes. `expected_scores.tsv` is what that release predicted for the first samples.
"""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

from lps_cli.store.manifest import FORMAT
from tests.support import QUICK, ROOT, coefficients_of, lps, results_of, table


@pytest.fixture(params=range(1, FORMAT + 1), autouse=True)
def released(request):
    shutil.copytree(ROOT / f"tests/formats/{request.param}", ".", dirs_exist_ok=True)


@pytest.mark.parametrize("folder", ["one", "two"])
def test_models_predict_as_they_did_and_later_steps_go_on(folder):
    scores = lps("predict", "--model", f"{folder}/model.json", "--table", "study.csv").stdout
    expected = table(f"{folder}/expected_scores.tsv")
    pd.testing.assert_frame_equal(table(io.StringIO(scores)).head(len(expected)), expected)
    before = coefficients_of(folder)
    lps("backward", "--out", folder)
    assert before and coefficients_of(folder) == pytest.approx(before)
    lps("scramble", "--permutations", 3, "--out", folder)
    assert len(table(f"{folder}/scramble.tsv")) == 6


def test_the_report_reads_every_step_and_changes_none():
    before = results_of("one")
    lps("report", "--out", "one")
    assert results_of("one") == before
    assert {"manhattan", "forest", "false_patterns", "roc"} <= {
        p.stem for p in Path("one/figures").iterdir()
    }
    for name in ("lasso.json", "path_model.json"):
        lps("predict", "--model", f"one/{name}", "--table", "study.csv")


def test_any_folder_takes_the_tests_of_interactions_and_finds_its_own_again():
    before = results_of("one")
    lps("interactions", "--out", "one")
    model = table("one/model.tsv")
    assert model.verdict[model.order == 1].tolist() == ["main effect"]
    for name in before.keys() & {"main_effects.tsv", "interactions.tsv"}:
        old, new = table(io.BytesIO(before[name])), table(f"one/{name}")
        before_p, now_p = (
            each.set_index(each.columns[0]).filter(regex="^p_(main|interaction)$").iloc[:, 0]
            for each in (old, new)
        )
        assert (now_p[before_p.index[before_p < 0.01]] <= 0.05).all()


def test_more_permutations_add_to_those_that_the_release_ran():
    before = table("one/scramble.tsv")
    lps("scramble", "--permutations", 4, "--out", "one")
    after = table("one/scramble.tsv")
    assert len(after) == 8
    first = after.loc[after.permutation <= 2, before.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(first, before, rtol=1e-4, check_dtype=False)


@pytest.mark.parametrize(
    ("folder", "options"),
    [
        ("one", "--pheno-name y --covar-name site,pc --ignore z --cut age>=50 --screen-top 4"),
        ("two", "--pheno-name y,z --ignore site,pc --coding additive --standardize --lambda 0.05"),
    ],
)
def test_another_rule_gives_what_a_fresh_analysis_does_and_a_report(folder, options):
    rule = "--rule", "calibrated", "--alpha", 0.2
    lps("backward", *rule, "--out", folder)
    lps("run", "--table", "study.csv", *options.split(), *rule, *QUICK, "--out", "fresh")
    expected = coefficients_of("fresh")
    assert expected and coefficients_of(folder) == pytest.approx(expected, rel=1e-4)
    summary = lps("report", "--out", folder).stdout
    assert all(name in summary for name in expected)
    assert Path(folder, "report.html").exists()
