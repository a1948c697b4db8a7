"""Step 1 against the optimality conditions, scikit-learn and dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from lps_cli.glm.design import base_design
from lps_cli.options import FitOptions
from lps_cli.selection.scores import Criterion, imbalance
from lps_cli.selection.tuning.penalties import tune
from lps_cli.solvers.lasso import Lasso, Problem, Term
from tests.patterns.spaces import ENGINES, space_on
from tests.support import binary_study, expit, explicit, problem_of


def dense_fit(fit, rows, covariates):
    columns = [
        np.ones(rows.shape[1]),
        *covariates,
        *(rows[list(t.pattern)].prod(0) for t in fit.terms),
    ]
    design = np.array(columns, float).T
    return design, expit(design @ fit.coefficients)


def assert_optimal(fit, rows, outcome, order, covariates=()):
    patterns, values = explicit(rows, range(len(rows)), order)
    design, mean = dense_fit(fit, rows, covariates)
    penalty = np.array([fit.penalties[0, int(len(pattern) > 1)] for pattern in patterns])
    pressure = values @ (outcome - mean) / len(outcome) / penalty
    fixed = 1 + len(covariates)
    assert fit.converged
    assert np.abs(pressure).max() <= 1 + 1e-5
    assert fit.kkt == pytest.approx(np.abs(pressure).max(), abs=1e-5)
    active = [patterns.index(term.pattern) for term in fit.terms]
    np.testing.assert_allclose(pressure[active], np.sign(fit.coefficients[fixed:]), atol=1e-5)
    np.testing.assert_allclose(design[:, :fixed].T @ (outcome - mean), 0, atol=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
@given(
    st.integers(0, 10**6),
    st.sampled_from([30, 90, 333]),
    st.integers(1, 4),
    st.sampled_from(["newton", "cd"]),
    st.booleans(),
)
def test_every_point_of_the_path_is_optimal_over_all_candidates(
    engine, seed, samples, order, solver, adjusted
):
    rows, outcome = binary_study(seed, samples)
    rows[3], rows[4], rows[5] = rows[0], rows[1] & rows[2], rows[6] | rows[7]
    outcome[:2] = 0, 1
    covariates = np.random.default_rng(seed + 1).standard_normal((2 * adjusted, samples))
    problem = Problem(space_on(engine, rows, order=order), base_design(outcome[None], covariates))
    path = tune(problem, Criterion("bgacv"), FitOptions(solver=solver))
    assert len(path.points) > 2
    for point in path.points:
        assert_optimal(point.fit, rows, outcome, order, covariates)


@pytest.mark.parametrize("solver", ["newton", "cd"])
@pytest.mark.parametrize("penalty", [0.03, 0.008, 0.003])
def test_coefficients_equal_scikit_learns(solver, penalty):
    rows, outcome = binary_study(5, 500, 6)
    patterns, values = explicit(rows, range(6), 3)
    peer = LogisticRegression(
        l1_ratio=1, C=1 / (500 * penalty), solver="saga", tol=1e-11, max_iter=10**5, random_state=0
    ).fit(values.T, outcome)
    options = FitOptions(lambda_=penalty, solver=solver)
    fit = tune(problem_of(rows, outcome, 3), Criterion("bgacv"), options).best.fit
    ours = dict(zip((term.pattern for term in fit.terms), fit.coefficients[1:], strict=True))
    np.testing.assert_allclose([ours.get(each, 0) for each in patterns], peer.coef_[0], atol=1e-5)
    assert fit.coefficients[0] == pytest.approx(peer.intercept_[0], abs=1e-5)


@pytest.mark.parametrize(("samples", "variables", "penalty"), [(300, 8, None), (900, 40, 0.004)])
def test_scores_equal_the_formulas_with_the_whole_hat_matrix(samples, variables, penalty):
    rows, outcome = binary_study(7, samples, variables)
    covariates = np.random.default_rng(0).standard_normal((1, samples))
    path = tune(
        problem_of(rows, outcome, 3, covariates), Criterion("bgacv"), FitOptions(lambda_=penalty)
    )
    for point in path.points:
        design, p = dense_fit(point.fit, rows, covariates)
        hat = design @ np.linalg.inv(design.T * (p * (1 - p)) @ design) @ design.T
        loss = -np.mean(outcome * np.log(p) + (1 - outcome) * np.log(1 - p))
        gamma = np.trace(hat) * (outcome @ (outcome - p)) / (samples - design.shape[1])
        weight = np.log(samples) / 2
        expected = [
            loss,
            loss + gamma / samples,
            loss + weight * gamma / samples,
            loss + weight * design.shape[1] / samples,
        ]
        ours = [point.scores[name] for name in ("neg_loglik", "gacv", "bgacv", "bic")]
        np.testing.assert_allclose(ours, expected, rtol=1e-9)


def test_the_imbalance_factor_follows_the_grouped_paper():
    mains, pair, triple = [Term((0,)), Term((1,)), Term((2,))], Term((0, 1)), Term((0, 1, 2))
    assert imbalance([*mains, pair], 2) == 1 + 0.5 * 2 / 4
    assert imbalance([mains[0], pair, triple], 3) == 1
    assert imbalance(mains, 3) == pytest.approx(1 + 0.5 * (2 + 1 + 1) / 3)


def test_separate_penalties_are_optimal_too():
    rows, outcome = binary_study(8)
    path = tune(problem_of(rows, outcome, 2), Criterion("bgacv2"), FitOptions())
    assert len({round(p.fit.penalties[0, 1] / p.fit.penalties[0, 0], 6) for p in path.points}) > 5
    for point in path.points[::7]:
        assert_optimal(point.fit, rows, outcome, 2)


@given(st.integers(0, 10**6), st.integers(1, 25), st.sampled_from(["newton", "cd"]))
def test_select_gives_exactly_so_many(seed, size, solver):
    rows, outcome = binary_study(seed, 600, 12)
    options = FitOptions(select=size, solver=solver)
    fit = tune(problem_of(rows, outcome, 2), Criterion("bgacv"), options).best.fit
    assert len(fit.terms) == size
    assert_optimal(fit, rows, outcome, 2)


def test_select_reaches_interactions_that_start_far_below_the_main_effects():
    generator = np.random.default_rng(4)
    rows = generator.random((5, 3000)) < 0.1
    outcome = (generator.random(3000) < expit(-1.5 + 2.5 * rows.sum(axis=0))).astype(float)
    fit = tune(problem_of(rows, outcome, 2), Criterion("bgacv"), FitOptions(select=8)).best.fit
    assert len(fit.terms) == 8


def test_a_tie_that_skips_the_size_is_said(caplog):
    cells = {(0, 0): 10, (1, 0): 30, (0, 1): 30, (1, 1): 45}  # cases among 50, symmetric
    rows = np.repeat(np.array(list(cells), bool), 50, axis=0).T
    outcome = np.concatenate([np.arange(50) < cases for cases in cells.values()])
    fit = tune(problem_of(rows, outcome, 1), Criterion("bgacv"), FitOptions(select=1)).best.fit
    assert len(fit.terms) == 2
    assert "No λ gives exactly 1 pattern" in caplog.text


def test_a_best_score_at_the_end_of_the_path_is_said(caplog):
    rows, outcome = binary_study(9, 3000)
    tune(problem_of(rows, outcome, 2), Criterion("bgacv"), FitOptions())
    assert not caplog.text
    tune(problem_of(rows, outcome, 2), Criterion("bgacv"), FitOptions(max_patterns=1))
    assert "end of the path" in caplog.text


def test_the_path_ends_soon_after_every_candidate_is_in(caplog):
    rows, outcome = binary_study(10, 5000)
    path = tune(problem_of(rows[:1], outcome, 1), Criterion("bgacv"), FitOptions())
    assert len(path.points) < 60
    assert not caplog.text


def test_a_sampled_hessian_reaches_the_same_certified_optimum():
    rows, outcome = binary_study(0, samples=20_000, variables=12)
    problem, equal = problem_of(rows, outcome[None], 2), np.ones((1, 2))
    penalties = 0.02 * Lasso(problem).entry_point(equal) * equal
    exact, sampled = (Lasso(problem, each).solve(penalties) for each in ("newton", "sampled"))
    assert sampled.converged and sampled.terms == exact.terms and len(exact.terms) > 10
    assert sampled.coefficients == pytest.approx(exact.coefficients, abs=1e-4)
    assert not np.array_equal(sampled.coefficients, exact.coefficients)
