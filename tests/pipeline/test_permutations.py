"""Permutations: what they repeat, what they count, and their shards."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import lps_cli
from lps_cli.options import ScrambleOptions
from lps_cli.pipeline.max_statistic import MaxStatistic
from lps_cli.pipeline.permutations import permute
from lps_cli.runtime.units import Ledger
from lps_cli.simulation.scenarios import simulate
from lps_cli.solvers.lasso import Term
from tests.support import (
    QUICK,
    binary_study,
    expit,
    explicit,
    frame_of,
    lps,
    problem_of,
    results_of,
    start,
    table,
)
from tests.validation.replicates import analysis_of, study_of


def shuffled(outcome, number, seed=0):
    return outcome[np.random.default_rng([seed, 0, number]).permutation(len(outcome))]


def chi_squares(values, outcome):
    return np.array([len(outcome) * np.corrcoef(row, outcome)[0, 1] ** 2 for row in values])


def test_the_statistic_has_the_covariates_projected_out():
    rows, outcome = binary_study(0, 500, 6)
    covariates = np.array([rows[0] + np.random.default_rng(0).normal(0, 0.3, 500), rows[5]])
    association = MaxStatistic(problem_of(rows, outcome, 3, covariates))
    design, (patterns, values) = sm.add_constant(covariates.T), explicit(rows, range(6), 3)
    p = sm.Logit(outcome, design).fit(disp=0, tol=1e-12).predict()
    expected = [
        0
        if each == (5,)
        else (x @ (outcome - p)) ** 2 / sm.OLS(x, design).fit().ssr / np.mean(p * (1 - p))
        for each, x in zip(patterns, values, strict=True)
    ]
    np.testing.assert_allclose([association.of(Term(each)) for each in patterns], expected, 1e-6)
    assert association.largest_by_scan() == pytest.approx(max(expected))


@pytest.mark.parametrize("standardize", [False, True])
def test_an_additive_term_is_refound_whichever_alleles_a_permutation_counts(standardize):
    generator = np.random.default_rng(0)
    copies = generator.binomial(2, 0.5, (1500, 4))
    study = pd.DataFrame(np.array(["AA", "AG", "GG"])[copies]).add_prefix("rs")
    study["y"] = 1 * (generator.random(1500) < expit((copies[:, 0] - 1) * (copies[:, 1] - 1)))
    options = {"coding": "additive", "orient": "risk", "standardize": standardize}
    model = lps_cli.fit(study, rule="calibrated", permutations=10, null="model", **options)
    assert model.patterns.query("order == 2").refound.tolist() == [1.0]


def test_p_adjusted_compares_with_the_largest_statistic_of_all_candidates():
    rows, outcome = binary_study(0, 120, 6)
    frame_of(rows, outcome).to_csv("study.csv", index=False)
    options = "-q", 3, "--select", 5, "--rule", "none", "--permutations", 30, "--no-report"
    lps("run", "--table", "study.csv", *options, "--out", "out")
    patterns, values = explicit(rows, range(6), 3)
    maxima = np.array(
        [chi_squares(values, shuffled(outcome, number)).max() for number in range(1, 31)]
    )
    np.testing.assert_allclose(
        table("out/scramble.tsv").query("null == 'outcome'").max_statistic, maxima
    )
    observed = dict(
        zip(
            (" & ".join(f"x{v + 1}=1" for v in each) for each in patterns),
            chi_squares(values, outcome),
            strict=True,
        )
    )
    model = table("out/model.tsv")
    expected = [(1 + (maxima >= observed[name] - 1e-9).sum()) / 31 for name in model.pattern]
    np.testing.assert_allclose(model.p_adjusted, expected)
    assert model.p_adjusted.nunique() > 1
    runs, rates = table("out/scramble.tsv"), table("out/false_patterns.tsv", dtype={"order": str})
    for rate in rates.itertuples():
        found = runs.found[runs.null == rate.null].fillna("").str.split("; ")
        counts = np.array(
            [
                sum(rate.order in ("any", str(name.count("&") + 1)) for name in names if name)
                for names in found
            ]
        )
        interval = stats.binomtest(int((counts > 0).sum()), 30).proportion_ci()
        assert rate[3:8] == pytest.approx(
            (counts.sum(), counts.mean(), (counts > 0).mean(), *interval)
        )
    redrawn = runs[runs.null == "model"]
    assert not set("; ".join(redrawn.found.dropna()).split("; ")) & set(model.pattern)
    assert redrawn.patterns.mean() + model.refound.sum() == pytest.approx(5)


def test_a_permutation_is_the_whole_analysis_of_its_outcome():
    simulated = simulate("example", 1, samples=500)
    options = {"screen_top": 6, "orient": "risk", "select": 3, "rule": "none"}
    results = permute(
        analysis_of(study_of(simulated), **options), ScrambleOptions(3, "outcome", 7), Ledger()
    )
    outcome = simulated.outcomes["y"]
    for number, result in enumerate(results, 1):
        simulated.outcomes = {"y": shuffled(outcome, number, 7)}
        model = analysis_of(study_of(simulated), **options).model
        assert [each["name"] for each in result["found"]] == [each.name for each in model.patterns]
    assert len({result["found"][0]["name"] for result in results}) == 3


def test_a_confounder_given_as_a_covariate_makes_no_finding():
    generator = np.random.default_rng(0)
    ancestry = generator.standard_normal(1500)
    rows = generator.random((6, 1500)) < expit(2 * ancestry)
    frame = frame_of(rows, generator.random(1500) < expit(2 * ancestry)).assign(pc=ancestry)
    options = {"select": 2, "rule": "none", "permutations": 99, "null": "outcome"}
    assert lps_cli.fit(frame, ignore="pc", **options).patterns.p_adjusted.max() == 0.01
    assert lps_cli.fit(frame, covar_name="pc", **options).patterns.p_adjusted.min() > 0.01


def test_an_outcome_so_rare_that_draws_lack_cases():
    frame = pd.DataFrame({"y": [1] + [0] * 29, "a": [0, 1] * 15, "b": [0, 0, 1] * 10})
    assert lps_cli.fit(frame, permutations=20).false_patterns.runs.tolist() == [20] * 6


def test_shards_in_any_order_and_at_once_merge_to_the_unsharded_result(analysed, example_run):
    options = "--permutations", 7, "--seed", 5, "--out", analysed
    assert "every shard is missing" in lps("scramble", "--merge", *options, status=1).stderr
    shards = [start("scramble", "--shard", shard, *options) for shard in ("4/4", "1/4", "4/4")]
    assert [(each.communicate(), each.returncode)[1] for each in shards] == [0, 0, 0]
    assert "2/4, 3/4." in lps("scramble", "--merge", "--out", analysed, status=1).stderr
    assert not (analysed / "scramble.tsv").exists()
    for shard in ("3/4", "2/4"):
        lps("scramble", "--shard", shard, *options)
    lps("scramble", "--merge", "--out", analysed)
    merged = results_of(analysed)
    for folder in analysed.glob("work/permutations-*"):
        folder.rename(folder.with_name("elsewhere"))
    lps("scramble", *options)
    assert results_of(analysed) == merged


def test_shards_of_other_settings_are_not_merged():
    frame_of(*binary_study(0)).to_csv("study.csv", index=False)
    lps("run", "--table", "study.csv", *QUICK, "--out", "out")
    lps("scramble", "--shard", "1/1", "--permutations", 2, "--out", "out")
    lps("backward", "--rule", "calibrated", "--out", "out")
    lps("scramble", "--merge", "--permutations", 2, "--out", "out", status=1)
