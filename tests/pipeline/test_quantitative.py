"""Quantitative outcomes through the whole product, against statsmodels, scikit-learn and GEMMA."""

import io
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.linear_model import Lasso

import lps_cli
from lps_cli.simulation.files import write_study
from lps_cli.simulation.scenarios import simulate
from tests.inference.studies import frame_of, levels
from tests.inference.test_mixed import dense_kinship
from tests.report.reader import Report
from tests.support import lps, program, table
from tests.validation import traits
from tests.validation.genetic_studies import findings_of, placed_study

OPTIONS = {"pheno_name": "sbp", "covar_name": "age"}


@pytest.fixture(scope="module")
def study():
    return simulate("quantitative", 1, samples=1500, variables=12)


def least_squares(y, columns):
    return sm.OLS(y, np.column_stack([np.ones(len(y)), *columns]).astype(float)).fit()


def values_of(study, pattern):
    def one(name):
        column, level = name.split("=")
        known = dict(zip([f"{n}_G" for n in study.snp_names], study.snps, strict=True))
        return (known | study.factors)[column] == int(level)

    return np.prod([one(name) for name in pattern.split(" & ")], axis=0)


def test_the_lasso_is_that_of_all_products_on_glmnets_scale(study):
    frame_of(study).drop(columns="age").to_csv("s.csv", index=False)
    lps("expand", "--table", "s.csv", "--pheno-name", "sbp", "--out", "out")
    lps("fit", "--lambda", 0.25, "--out", "out")
    singles = list(table("out/variables.tsv").iloc[:, 0])
    names = singles + [
        f"{a} & {b}"
        for at, a in enumerate(singles)
        for b in singles[at + 1 :]
        if a.split("=")[0] != b.split("=")[0]
    ]
    design = np.array([values_of(study, name) for name in names], float).T
    fit = Lasso(0.25, tol=1e-10, max_iter=10**5).fit(design, study.outcomes["sbp"])
    expected = {name: each for name, each in zip(names, fit.coef_, strict=True) if each}
    found = lps_cli.load("out/lasso.json").patterns.set_index("pattern").coefficient.to_dict()
    assert len(expected) > 5 and found == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("rule", ["bgacv", "calibrated"])
def test_estimates_are_by_least_squares_and_units_change_no_selection(study, rule):
    frame, y = frame_of(study), study.outcomes["sbp"]
    model = lps_cli.fit(frame, rule=rule, **OPTIONS)
    rows = model.patterns
    columns = [values_of(study, name) for name in rows.pattern]
    fit = least_squares(y, [study.covariates["age"], *columns])
    assert rows.beta.tolist() == pytest.approx(fit.params[2:])
    assert rows[["ci_low", "ci_high"]].values == pytest.approx(fit.conf_int()[2:])
    assert rows["mean"].tolist() == pytest.approx([y[each == 1].mean() for each in columns])
    assert model.predict(frame)["mean"].tolist() == pytest.approx(fit.fittedvalues)
    other = lps_cli.fit(frame.assign(sbp=5e4 - y / 7500), rule=rule, **OPTIONS).patterns
    assert dict(zip(other.pattern, -7500 * other.beta, strict=True)) == pytest.approx(
        dict(zip(rows.pattern, rows.beta, strict=True)), rel=1e-4
    )


@pytest.mark.parametrize("transform", ["none", "log", "rank"])
def test_a_second_cohort_gets_the_models_transform(study, transform):
    model = lps_cli.fit(frame_of(study), transform=transform, **OPTIONS)
    second = simulate("quantitative", 2, samples=1500, variables=12)
    rows, y = model.replicate(frame_of(second), **OPTIONS), second.outcomes["sbp"]
    y = {"none": y, "log": np.log(y), "rank": stats.norm.ppf((stats.rankdata(y) - 0.5) / 1500)}
    columns = [values_of(second, name) for name in rows.pattern]
    fit = least_squares(y[transform], [second.covariates["age"], *columns])
    assert rows.beta.tolist() == pytest.approx(fit.params[2:], rel=3e-3)
    assert stats.norm.isf(rows.p / 2) == pytest.approx(np.abs(fit.tvalues[2:]), rel=0.15, abs=0.4)


def test_an_interaction_is_estimated_in_the_outcomes_units(study):
    frame = frame_of(study)[["sbp", "snp12", "smoking"]]
    row = lps_cli.interactions(frame, pheno_name="sbp").interactions.iloc[0]
    snp, smoking = study.snps[11], study.factors["smoking"]
    fit = least_squares(study.outcomes["sbp"], [*levels(snp), smoking, snp * smoking])
    assert (row.form, row.verdict, row.alleles) == ("per-allele", "interaction", "G")
    assert row.beta == pytest.approx(fit.params[-1])
    assert row.se == pytest.approx(fit.get_robustcov_results("HC3").bse[-1], rel=0.08)


def test_every_command_runs_and_none_speaks_of_cases_or_odds(study):
    write_study(study, Path("s"), "csv")
    data = "--table", "s/study.csv", "--pheno-name", "sbp", "--covar-name", "age"
    run = "--coding", "cumulative", "--screen-top", 9, "--hwe", 1e-9, "--permutations", 2
    said = [lps("run", *data, *run, "--no-report", "--out", "out")]
    said += [lps(*each, "--out", "out") for each in (("crossval", "--folds", 3), ("report",))]
    said.append(lps("replicate", "--model", "out/model.json", *data))
    text = " ".join([Report().text, *(each.stdout + each.stderr for each in said)])
    assert re.findall(r".{30}\b(?:odds|cases?|controls?|logistic|AUC)\b", text, re.I) == []
    samples, last = table("out/crossval_samples.tsv"), table("out/crossval.tsv").iloc[0]
    fold = samples[samples.fold == 1]
    assert last.rmse == pytest.approx(np.sqrt(((fold.outcome - fold["mean"]) ** 2).mean()))
    assert {"beta", "carriers", "mean"} <= set(table(io.StringIO(said[-1].stdout)))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda y: 0 * y + 1.5, {"family": "gaussian"}, "constant"),
        (lambda y: y - y.min(), {"transform": "log"}, "zero or less in 1 sample"),
        (lambda y: ["high", *y[1:].astype(str)], {}, "high"),
        (lambda y: y.round() % 5, {}, "--case.*--family gaussian"),
    ],
)
def test_what_cannot_be_analysed_is_refused_by_its_cause(study, change, options, cause):
    with pytest.raises(lps_cli.LpsError, match=cause):
        frame = frame_of(study).assign(sbp=change(study.outcomes["sbp"]))
        lps_cli.interactions(frame, **OPTIONS, **options)


def test_the_linear_mixed_model_is_gemmas():
    families, generator = (
        simulate("families", 1, samples=360, variables=500),
        np.random.default_rng(0),
    )
    snps = families.snps
    polygenic = generator.normal(0, 0.07, 500) @ snps
    families.outcomes["y"] = (
        10 * (polygenic + 0.9 * snps[300] + generator.normal(size=360))
    ).round(3)
    write_study(families, Path("s"), "plink")
    np.savetxt("k.txt", dense_kinship(snps))
    np.savetxt("c.txt", np.c_[np.ones(360), snps[300]])
    flags = [program("gemma"), "-bfile", "s/study", "-k", "k.txt", "-lmm", "1", "-o", "g"]
    subprocess.run([*flags, "-c", "c.txt"], check=True, capture_output=True)
    log = Path("output/g.log.txt").read_text()
    subprocess.run(flags, check=True, capture_output=True)
    theirs = pd.read_csv("output/g.assoc.txt", sep="\t", index_col="rs").loc["snp301"]
    found = findings_of(placed_study(families), max_order=1, kinship=True)
    (row,) = found.main_effects
    variance = float(re.search(r"vg estimate in the null model = (\S+)", log)[1])
    assert found.kinship_variance == pytest.approx(variance, rel=0.01)
    assert abs(row["beta"]) == pytest.approx(abs(theirs.beta), rel=0.005)
    assert row["se"] == pytest.approx(theirs.se, rel=0.1)


def test_the_pair_of_the_arabidopsis_cross_is_found_on_its_map(public):
    data = "--table", public / "studies/crosses/arabidopsis.csv", "--pheno-name", "X3.Butenyl"
    said = lps("interactions", *data, "--transform", "log", "--out", "out").stderr
    lps("report", "--out", "out")
    best = table("out/interactions.tsv").iloc[0]
    assert set(best["columns"].split(" & ")) in ({"GA1", "GH.117C"}, {"GH.250C", "GH.117C"})
    assert best.p_interaction < 1e-8 and "centimorgans" in said and "genotyping" not in said


def test_the_strongest_published_pairs_of_the_yeast_are_found_once_each(public):
    _, found = traits.yeast_trait("IndolaceticAcid", every=10)
    matched = [at for pairs, _ in found for at in pairs]
    assert (traits.published_pairs().LOD[matched] > 30).sum() == 3
    assert all(pairs for pairs, _ in found) and len(matched) == len(set(matched))
