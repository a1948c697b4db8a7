"""Step 2 and the final estimates, against statsmodels and exhaustive search."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import lps_cli
from lps_cli.selection.pruning.calibrated import calibrate
from lps_cli.selection.pruning.elimination import eliminate
from lps_cli.selection.pruning.prices import Prices
from lps_cli.selection.scores import Criterion
from lps_cli.solvers.lasso import Term
from tests.support import binary_study, expit, explicit, frame_of, problem_of


def logit_fit(outcome, columns):
    design = np.column_stack([np.ones(len(outcome)), *columns])
    return sm.Logit(outcome, design).fit(disp=0, tol=1e-12), design


def bgacv(rows, outcome, patterns):
    fit, design = logit_fit(outcome, [rows[list(each)].prod(axis=0) for each in patterns])
    p, (samples, width) = fit.predict(), design.shape
    trace = np.trace(design @ fit.cov_params() @ design.T)
    return (
        -fit.llf + np.log(samples) / 2 * trace * (outcome @ (outcome - p)) / (samples - width)
    ) / samples


@pytest.mark.parametrize("seed", range(3))
def test_elimination_follows_equation_10(seed):
    rows, outcome = binary_study(seed)
    left = [(0,), (3,), (1, 2), (1, 4), (5, 6), (0, 1, 2)]
    pruning = eliminate(
        problem_of(rows, outcome, 3), [Term(each) for each in left], Criterion("bgacv")
    )
    scores = [bgacv(rows, outcome, left)]
    for move in pruning.moves[1:]:
        rivals = {each: bgacv(rows, outcome, [p for p in left if p != each]) for each in left}
        assert move.removed == (Term(min(rivals, key=rivals.get)),)
        left.remove(move.removed[0].pattern)
        scores.append(min(rivals.values()))
    np.testing.assert_allclose([move.score for move in pruning.moves], scores, rtol=1e-7)
    assert not left and pruning.selected == np.argmin(scores)


@pytest.mark.parametrize("by_one_step", [False, True])
def test_estimates_equal_statsmodels(by_one_step, monkeypatch):
    monkeypatch.setattr("lps_cli.pipeline.estimates.worth_approximating", lambda *_: by_one_step)
    rows, outcome = binary_study(1, 900)
    frame = frame_of(rows, outcome)
    frame["income"] = np.random.default_rng(0).normal(40_000, 9_000, 900)
    frame["site"] = np.array(["a", "a", "b", "c"])[np.arange(900) % 4]
    model = lps_cli.fit(frame, covar_name=["income", "site"], select=4, rule="none")
    adjustments = [frame.income / 1e4, frame.site == "b", frame.site == "c"]
    columns = [
        frame[[v[:-2] for v in name.split(" & ")]].prod(axis=1) for name in model.patterns.pattern
    ]
    full, null = logit_fit(outcome, adjustments + columns)[0], logit_fit(outcome, adjustments)[0]
    alone = [logit_fit(outcome, [*adjustments, column])[0].llf for column in columns]
    without = [
        logit_fit(outcome, adjustments + columns[:at] + columns[at + 1 :])[0].llf for at in range(4)
    ]
    expected = {
        "coefficient": full.params[4:],
        "se": full.bse[4:],
        "odds_ratio": np.exp(full.params[4:]),
        "ci_low": np.exp(full.conf_int()[4:, 0]),
        "ci_high": np.exp(full.conf_int()[4:, 1]),
        "p_naive": full.pvalues[4:],
        "p_marginal": stats.chi2.sf(2 * (np.array(alone) - null.llf), 1),
        "loo_index": stats.chi2.sf(2 * (full.llf - np.array(without)), 1),
        "cases": [column @ outcome for column in columns],
        "controls": [column @ (1 - outcome) for column in columns],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(model.patterns[name], values, rtol=1e-6, err_msg=name)
    np.testing.assert_allclose(model.predict(frame).probability, full.predict(), rtol=1e-7)


@pytest.mark.parametrize("rule", ["bgacv", "calibrated"])
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_standard_errors_hold_in_any_units(rule, unit):
    generator = np.random.default_rng(0)
    a, b, smoking = *generator.normal(2, 1, (2, 2000)), generator.integers(0, 2, 2000)
    outcome = (generator.random(2000) < expit(-2 + 0.5 * a * b + smoking)).astype(int)
    study = pd.DataFrame({"a": a * unit, "b": b * unit, "smoking": smoking, "y": outcome})
    model = lps_cli.fit(study, coding="additive", rule=rule).patterns
    columns = [study[[v.split("=")[0] for v in p.split(" & ")]].prod(axis=1) for p in model.pattern]
    sizes = np.array([column.std() for column in columns])
    fit = logit_fit(outcome, [column / column.std() for column in columns])[0]
    assert len(model) > 0
    np.testing.assert_allclose(model.coefficient * sizes, fit.params[1:], rtol=1e-6)
    np.testing.assert_allclose(model.se * sizes, fit.bse[1:], rtol=1e-6)


def test_separation_gives_firths_estimate_which_adds_a_half_to_each_cell():
    frame = pd.DataFrame({"x": [1] * 30 + [0] * 170, "y": [1] * 70 + [0] * 130})
    row = lps_cli.fit(frame).patterns.iloc[0]
    assert row.separated == 1
    assert row.coefficient == pytest.approx(math.log(30.5 / 0.5 / (40.5 / 130.5)), abs=1e-6)


def test_firths_fit_maximises_the_penalised_likelihood():
    rows, outcome = binary_study(2)
    outcome[rows[1] & rows[2]] = 1
    patterns = lps_cli.fit(frame_of(rows, outcome), rule="calibrated").patterns
    assert patterns.pattern.tolist() == ["x1=1", "x2=1 & x3=1"]
    assert patterns.separated.tolist() == [0, 1]
    design = np.column_stack([np.ones(400), rows[0], rows[1] & rows[2]])

    def objective(point):
        p = expit(design @ point)
        information = np.linalg.slogdet(design.T * (p * (1 - p)) @ design)[1]
        return -(outcome @ np.log(p) + (1 - outcome) @ np.log(1 - p) + information / 2)

    best = optimize.minimize(objective, np.zeros(3), method="Nelder-Mead", tol=1e-10).x
    np.testing.assert_allclose(patterns.coefficient, best[1:], atol=1e-5)


def test_the_earliest_of_identical_columns_stands_for_the_others():
    rows, outcome = binary_study(3, 1500)
    rows[5], rows[6] = rows[0], rows[2]
    patterns = lps_cli.fit(frame_of(rows, outcome), rule="calibrated").patterns
    assert dict(zip(patterns.pattern, patterns.equivalents, strict=True)) == {
        "x1=1": "x6=1",
        "x2=1 & x3=1": "x2=1 & x7=1",
    }


def test_prices_are_the_quantiles_of_their_shares():
    prices = Prices([100, 4950, 161_700], 0.05)
    quantile = stats.chi2(1).isf
    assert prices.single(1) == pytest.approx(quantile(0.05 / 2 / 100))
    assert prices.single(2) == pytest.approx(quantile(0.05 / 6 / 4950))
    assert prices.single(3) == pytest.approx(quantile(0.05 / 3 / 161_700))
    oriented = Prices([100, 4950, 161_700], 0.05, oriented=True)
    assert oriented.single(1) == prices.single(1)
    assert oriented.single(3) == pytest.approx(quantile(0.05 / 3 / 161_700 / 4))
    reusing = quantile(0.05 / 6 / 2 / (100 * 1))
    assert prices.total([Term((4, 7)), Term((4,))]) == pytest.approx(prices.single(1) + reusing)


@pytest.mark.parametrize("seed", range(4))
def test_the_calibrated_search_finds_the_best_small_model(seed):
    rows, outcome = binary_study(seed, 500, 5)
    patterns, values = explicit(rows, range(5), 2)
    prices = Prices([5, 10], 0.05)
    costs = {
        chosen: -2 * logit_fit(outcome, values[list(chosen)])[0].llf
        + prices.total([Term(patterns[at]) for at in chosen])
        for size in range(4)
        for chosen in itertools.combinations(range(15), size)
    }
    final = calibrate(problem_of(rows, outcome, 2), [], [], prices).final
    assert [term.pattern for term in final.terms] == [
        patterns[at] for at in min(costs, key=costs.get)
    ]
    assert final.score * 1000 == pytest.approx(min(costs.values()))
