"""The multivariate Bernoulli model."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import lps_cli
from lps_cli.options import FitOptions
from lps_cli.selection.scores import Criterion
from lps_cli.selection.tuning.penalties import tune
from tests.report.reader import Report
from tests.support import QUICK, binary_study, explicit, frame_of, lps, model_of, problem_of, table


@pytest.mark.parametrize("count", [2, 3])
def test_the_lasso_agrees_with_a_general_optimiser(count):
    generator = np.random.default_rng(0)
    rows = generator.random((3, 400)) < 0.5
    shared = generator.random(400) < 0.2 + 0.4 * (rows[0] & rows[1])
    outcomes = (generator.random((count, 400)) < 0.15 + 0.2 * rows[2]) | (
        shared & (generator.random((count, 400)) < 0.8)
    )
    fit = tune(problem_of(rows, outcomes, 2), Criterion("bic"), FitOptions(lambda_=0.004)).best.fit
    patterns, values = explicit(rows, range(3), 2)
    sets = [[at for at in range(count) if number >> at & 1] for number in range(1, 2**count)]
    cells = np.array(
        [
            [np.prod([cell[at] for at in each]) for each in sets]
            for cell in itertools.product((0, 1), repeat=count)
        ]
    )
    observed, size = np.array([outcomes[each].prod(axis=0) for each in sets]), len(sets)

    def objective(
        point,
    ):  # coefficients are differences of non-negative parts, which makes it smooth
        up, down = point[size:].reshape(2, size, 6)
        linear = point[:size, None] + (up - down) @ values
        loss = special.logsumexp(cells @ linear, axis=0).mean() - (observed * linear).sum() / 400
        excess = (cells.T @ special.softmax(cells @ linear, axis=0) - observed) / 400
        slope = (excess @ values.T).ravel()
        return loss + 0.004 * point[size:].sum(), np.r_[
            excess.sum(axis=1), 0.004 + slope, 0.004 - slope
        ]

    bounds = [(None, None)] * size + [(0, None)] * (12 * size)
    best = optimize.minimize(
        objective, np.zeros(13 * size), jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-11}
    ).x
    ours = np.zeros((size, 6))
    for term, value in zip(fit.terms, fit.coefficients[size:], strict=True):
        ours[term.component, patterns.index(term.pattern)] = value
    assert len(fit.terms) > 2
    np.testing.assert_allclose(ours, np.subtract(*best[size:].reshape(2, size, 6)), atol=1e-4)
    np.testing.assert_allclose(fit.coefficients[:size], best[:size], atol=1e-4)


def test_a_pattern_that_acts_only_on_the_dependence_goes_through_every_step():
    lps("simulate", "eyes", "--out", "study")
    data = "--table", "study/study.csv"
    lps(
        "run",
        *data,
        "--pheno-name",
        "left,right",
        "--rule",
        "calibrated",
        "--permutations",
        2,
        "--out",
        "out",
    )
    model = model_of("out")
    found = {(each["name"], tuple(each["outcomes"])) for each in model["patterns"]}
    assert found >= {
        (each["name"], tuple(each["outcomes"]))
        for each in model_of("study", "truth.json")["patterns"]
    }
    assert [outcomes for name, outcomes in found if "x4=" in name] == [("left", "right")]
    assert model["family"] == "multivariate-bernoulli" and "intercept" not in model
    assert [each["outcomes"] for each in model["components"]] == [
        ["left"],
        ["right"],
        ["left", "right"],
    ]
    assert table("out/model.tsv").refound.notna().all()
    lps("predict", "--model", "out/model.json", *data, "--out", "scores.tsv")
    means = table("scores.tsv")[["probability_left", "probability_right"]].mean()
    np.testing.assert_allclose(
        means, pd.read_csv("study/study.csv")[["left", "right"]].mean(), atol=1e-7
    )
    assert "one outcome" in lps("crossval", "--out", "out", status=2).stderr


def test_the_dependence_of_two_eyes_is_that_of_the_raw_table(public):
    data = (
        "--table",
        public / "studies/wesdr/wesdr1_two_eyes.csv",
        "--pheno-name",
        "any_left,any_right",
    )
    assert "--ignore ret1,ret2" in lps("run", *data, "--out", "out", status=1).stderr
    lps("run", *data, "--ignore", "ret1,ret2", "--lambda", 1, *QUICK, "--out", "out")
    intercepts = [each["intercept"] for each in model_of("out")["components"]]
    np.testing.assert_allclose(
        np.exp(intercepts), [122 / 808, 115 / 808, 1004 * 808 / (115 * 122)], rtol=1e-6
    )


def test_the_coal_miners_odds_ratios_by_age(public):
    frame = pd.read_csv(public / "studies/coalminers/coalminers_rows.csv")
    options = {"pheno_name": ["breathless", "wheeze"], "categorical": "age", "rule": "none"}
    lps_cli.fit(frame, lambda_=1e-7, **options).save("model.json")
    model = model_of(".")
    shifts = {
        each["name"]: each["coefficient"]
        for each in model["patterns"]
        if len(each["outcomes"]) == 2
    }
    logs = [
        model["components"][2]["intercept"] + shifts.get(f"age={age}", 0)
        for age in sorted(set(frame.age))
    ]
    np.testing.assert_allclose(
        np.exp(logs), [24.9, 40.3, 29.9, 23.1, 20.4, 16.2, 18.7, 11.5, 14.0], atol=0.051
    )


def two_outcomes():
    frame = frame_of(*binary_study(0, 800, 4))
    return frame.assign(z=np.random.default_rng(1).binomial(1, 0.2 + 0.4 * frame.y))


@pytest.mark.parametrize(
    ("change", "cell"), [("z * y", "y = 0 and z = 1"), ("z * (1 - y)", "y = 1 and z = 1")]
)
def test_a_combination_that_never_occurs_is_named_and_refused(change, cell):
    frame = two_outcomes().eval(f"z = {change}")
    with pytest.raises(lps_cli.DataError, match=f"No sample has {cell}"):
        lps_cli.fit(frame, pheno_name=["y", "z"])


def test_a_combination_that_a_covariates_level_lacks_gets_no_number():
    frame = two_outcomes()
    rare = (frame.index < 60) & ~((frame.y == 0) & (frame.z == 1))
    frame.assign(centre=np.where(rare, "b", "a")).to_csv("study.csv", index=False)
    options = "--pheno-name", "y,z", "--covar-name", "centre", *QUICK
    warnings = lps("run", "--table", "study.csv", *options, "--out", "out").stderr
    assert "No sample with centre=b has y = 0 and z = 1" in warnings
    shown = {row[0]: row[1] for row in Report().tables('id="estimates"')[0]}
    assert shown["centre=b [z] (covariate)"] == shown["centre=b [y,z] (covariate)"] == "–"
    assert abs(float(shown["centre=b [y] (covariate)"])) < 1
