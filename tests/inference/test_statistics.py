"""Every published number, against statsmodels and formulas written out here."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, norm

import lps_cli
from lps_cli.inference.alpha_weights import AlphaWeights, column_weights
from lps_cli.runtime.units import Ledger
from tests.inference.studies import (
    frame_of,
    genotypes,
    glm,
    levels,
    likelihood_ratio_p,
    simulated,
    stepwise_of,
)


def interval(fit, place=-1):
    return np.exp([fit.params[place], *fit.conf_int()[place]])


def estimate(row):
    return [row.odds_ratio, row.ci_low, row.ci_high]


@pytest.fixture(scope="module")
def adjusted():
    """Two main effects, a pair, a covariate, and missing calls in the pair."""
    generator = np.random.default_rng(1)
    snps, age = genotypes(generator, 12, 3000, 0.3, 0.4), generator.normal(50, 8, 3000)
    pair = (snps[4] - snps[4].mean()) * (snps[9] - snps[9].mean())
    study = simulated(
        generator, snps, 0.05 * age - 3.5 + 0.5 * snps[0] + 1.1 * (snps[2] == 2) + 0.8 * pair
    )
    snps[4, generator.random(3000) < 0.1] = -1
    study.covariates = {"age": age}
    return study, lps_cli.interactions(frame_of(study), covar_name="age")


def test_main_effects_are_those_of_one_joint_model(adjusted):
    study, result = adjusted
    y, age, terms = (
        study.outcomes["y"],
        study.covariates["age"],
        [study.snps[0], study.snps[2] == 2],
    )
    table = result.main_effects.set_index("column")
    assert table.form.to_dict() == {"snp1": "per-allele", "snp3": "snp3_G=2"}
    for at, (name, share) in enumerate([("snp1", 0.9), ("snp3", 0.1 / 3)]):
        p = likelihood_ratio_p(y, [age, terms[1 - at]], [terms[at]])
        risk = glm(y, [age, terms[1 - at]]).mu
        left = 1 - 3 * np.sum((risk * (1 - risk)) ** 2) / np.sum(risk * (1 - risk)) ** 2
        assert estimate(table.loc[name]) == pytest.approx(
            interval(glm(y, [age, *terms]), 2 + at), rel=1e-4
        )
        padded = padded_p(y, [age, terms[1 - at]], levels(study.snps[2 * at]), [terms[at]])
        assert [table.p[name], table.p_main[name]] == pytest.approx(
            [p, 12 * chi2.sf(left * chi2.isf(padded, 1), 1) / share], rel=2e-3, abs=0
        )


def pair_null(study):
    """The samples with both calls, and the null model of snp5 and snp10 among them."""
    seen = study.snps[4] >= 0
    snps, age = study.snps[:, seen], study.covariates["age"][seen]
    null = [
        age,
        snps[0],
        snps[2] == 2,
        *levels(snps[4]),
        *levels(snps[9]),
        age * snps[4],
        age * snps[9],
    ]
    return study.outcomes["y"][seen], snps[4], snps[9], null


def test_a_pair_is_refitted_on_its_observed_calls_beside_the_covariates_products(adjusted):
    y, a, b, null = pair_null(adjusted[0])
    row = adjusted[1].interactions.iloc[0]
    assert (row["columns"], row.form, row.samples, row.verdict) == (
        "snp5 & snp10",
        "per-allele",
        len(y),
        "interaction",
    )
    assert estimate(row) == pytest.approx(interval(glm(y, [*null, a * b])), rel=1e-4)
    assert row.p == pytest.approx(likelihood_ratio_p(y, null, [a * b]), rel=1e-3, abs=0)
    assert list(adjusted[1].interactions.verdict[1:]) == ["not shown"] * 20


def padded_p(y, null, table, added):
    """The likelihood ratio with half a pseudo-sample a cell, at the null's fitted risk."""
    mean = glm(y, null).mu
    scaled = np.column_stack([np.ones(len(y)), *null, *table]) * np.sqrt(mean * (1 - mean))[:, None]
    pseudo = (np.linalg.qr(scaled)[0] ** 2).sum(axis=1) / 2
    outcome = (y + pseudo * mean) / (1 + pseudo)
    small, large = (glm(outcome, each, var_weights=1 + pseudo) for each in (null, [*null, *added]))
    return chi2.sf(small.deviance - large.deviance, len(added))


def test_p_interaction_is_the_harmonic_mean_of_eleven_tests_over_the_pairs_share(adjusted):
    study, result = adjusted
    y, a, b, null = pair_null(study)
    table = [one * other for one in levels(a) for other in levels(b)]
    splits = [
        [one * other] for one in (a >= 1, a == 2, a == 1) for other in (b >= 1, b == 2, b == 1)
    ]
    forms = [(0.45, table), (0.2, [a * b]), *((0.35 / 9, each) for each in splits)]
    mean = 1 / sum(share / padded_p(y, null, table, added) for share, added in forms)
    weights = np.array(stepwise_of(study).findings(Ledger(), 0).weights)
    share = weights[4] * weights[9] / sum(u * v for u, v in itertools.combinations(weights, 2))
    assert result.interactions.p_interaction[0] == pytest.approx(
        1.2 * mean / share, rel=2e-3, abs=0
    )
    assert list(np.argsort(-weights)[:2]) == [0, 2] or list(np.argsort(-weights)[:2]) == [2, 0]


def test_the_cells_have_the_raw_counts_and_what_the_null_model_expects(adjusted):
    y, a, b, null = pair_null(adjusted[0])
    cells, mean = stepwise_of(adjusted[0]).findings(Ledger(), 0).accepted[0].cells, glm(y, null).mu
    for cell, (one, other) in zip(cells, itertools.product(range(3), repeat=2), strict=True):
        own = (a == one) & (b == other)
        assert cell["levels"] == [f"snp5_G={one}", f"snp10_G={other}"]
        assert [cell["samples"], cell["cases"], cell["expected"]] == pytest.approx(
            [own.sum(), y[own].sum(), mean[own].sum()], rel=1e-4
        )


def test_reri_of_two_exposures_with_its_delta_method_interval():
    generator = np.random.default_rng(2)
    (smoking, drinking), age = generator.random((2, 4000)) < 0.4, generator.normal(0, 1, 4000)
    logit = -2 + 0.5 * smoking + 0.3 * drinking + 1.2 * (smoking & drinking) + 0.4 * age
    factors = {"smoking": smoking * 1, "drinking": drinking * 1}
    study = simulated(
        generator, genotypes(generator, 2, 4000), logit, factors=factors, covariates={"age": age}
    )
    row = lps_cli.interactions(frame_of(study), covar_name="age").interactions.iloc[0]
    fit = glm(study.outcomes["y"], [smoking, drinking, smoking & drinking, age])
    one, other, both = np.exp([fit.params[1], fit.params[2], fit.params[1:4].sum()])
    slope = np.array([both - one, both - other, both])
    reach = norm.isf(0.025) * np.sqrt(slope @ fit.cov_params()[1:4, 1:4] @ slope)
    reri = both - one - other + 1
    assert (row["columns"], row.form) == ("smoking & drinking", "smoking=1 & drinking=1")
    assert [row.reri, row.reri_low, row.reri_high] == pytest.approx(
        [reri, reri - reach, reri + reach], rel=1e-4
    )


def test_a_triple_without_pairs_is_one_table_beside_all_pairs():
    generator = np.random.default_rng(3)
    snps = genotypes(generator, 8, 2000, 0.45, 0.5)
    study = simulated(generator, snps, 1.2 * ((snps[1] + snps[3] + snps[6]) % 2) - 0.6)
    result = lps_cli.interactions(frame_of(study), q=3)
    found = result.interactions.query("order == 3 and p_interaction < 0.05")
    others = result.interactions.query("order == 2 and p_interaction < 0.05")["columns"]
    sets = [[levels(snps[int(name[3:]) - 1]) for name in each.split(" & ")] for each in others]
    held = [x * z for u, v in sets for x in u for z in v]
    loose = {name for each in others for name in each.split(" & ")} - {"snp2", "snp4", "snp7"}
    held += [row for name in loose for row in levels(snps[int(name[3:]) - 1])]
    a, b, c = (levels(snps[at]) for at in (1, 3, 6))
    pairs = [u * v for one, other in ((a, b), (a, c), (b, c)) for u in one for v in other]
    p = likelihood_ratio_p(
        study.outcomes["y"],
        [*held, *a, *b, *c, *pairs],
        [u * v * w for u in a for v in b for w in c],
    )
    assert found[["columns", "form"]].values.tolist() == [["snp2 & snp4 & snp7", "table"]]
    assert found.p[0] == pytest.approx(p, rel=1e-3, abs=0) and found.odds_ratio.isna().all()


def test_a_measured_exposure_is_tested_uncut_beside_its_own_curve():
    generator = np.random.default_rng(4)
    snps, bmi = genotypes(generator, 6, 4000), generator.normal(26, 4, 4000).round(1)
    logit = 0.01 * (bmi - 26) ** 2 + 0.15 * (snps[2] - snps[2].mean()) * (bmi - 26)
    study = simulated(generator, snps, logit, factors={"bmi": bmi})
    result = lps_cli.interactions(frame_of(study), with_="bmi", cut="bmi>=30")
    # Harrell's basis of the natural spline.
    k = np.quantile(bmi, [0.05, 0.275, 0.5, 0.725, 0.95])
    cube = [np.maximum(bmi - knot, 0) ** 3 for knot in k]
    curve = [
        cube[j] - (cube[3] * (k[4] - k[j]) - cube[4] * (k[3] - k[j])) / (k[4] - k[3])
        for j in range(3)
    ]
    fit = glm(study.outcomes["y"], [bmi, bmi >= 30, *curve, *levels(snps[2]), snps[2] * bmi])
    row = result.interactions.iloc[0]
    assert (row["columns"], row.form) == ("snp3 & bmi", "per-allele")
    assert estimate(row) == pytest.approx(interval(fit), rel=1e-4)
    assert all(each.endswith(" & bmi") for each in result.interactions["columns"])


def test_separation_gives_finite_estimates_and_says_so():
    generator = np.random.default_rng(5)
    snps = genotypes(generator, 6, 1200, 0.35, 0.4)
    study = simulated(generator, snps, -1 + 40 * ((snps[1] == 2) & (snps[4] == 2)))
    row = lps_cli.interactions(frame_of(study)).interactions.iloc[0]
    assert (row.form, row.separated, row.verdict) == ("snp2_G=2 & snp5_G=2", 1, "interaction")
    assert 5 < row.ci_low < row.odds_ratio < 1e4


@given(
    st.lists(st.floats(0, 1) | st.just(np.nan), min_size=2, max_size=7),
    st.integers(2, 4),
    st.integers(0, 127),
)
def test_the_shares_of_all_searched_sets_sum_to_one(p, order, anchors):
    anchored = np.array([anchors >> at & 1 for at in range(len(p))], bool) if anchors % 3 else None
    shares = AlphaWeights(column_weights(np.array(p), anchored), anchored, order)
    sets = [
        each
        for size in range(2, order + 1)
        for each in itertools.combinations(np.flatnonzero(~np.isnan(p)), size)
        if anchored is None or anchored[list(each)].any()
    ]
    assert all(map(shares.covers, sets))
    assert sum(shares.count(size) for size in range(2, shares.highest_order + 1)) == len(sets)
    assert sum(np.exp(shares.log_share(np.array([each]))[0]) for each in sets) == pytest.approx(
        min(len(sets), 1)
    )


def test_strong_columns_get_more_weight_and_weak_ones_lose_little():
    assert column_weights(np.linspace(0.01, 1, 100), None).min() > 0.9
    weights = column_weights(np.r_[0.5, 1e-20, np.linspace(0.1, 1, 98)], None)
    assert weights[1] == pytest.approx(0.15 * 100, rel=0.1) and weights.min() >= 0.7


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9))
def test_what_strong_columns_gain_the_others_lose(p):
    assert column_weights(np.array(p), None).mean() == pytest.approx(1)


@pytest.mark.parametrize("parts", [[1], [2 / 3, 1 / 3], [2 / 3, 2 / 9, 1 / 9]])
def test_each_order_takes_two_thirds_of_what_is_left(parts):
    shares = AlphaWeights(np.linspace(0.5, 1.5, 6), None, len(parts) + 1)
    for order, part in enumerate(parts, 2):
        sets = np.array(list(itertools.combinations(range(6), order)))
        assert np.exp(shares.log_share(sets)).sum() == pytest.approx(part)


def test_a_real_pair_with_an_idle_third_column_is_corrected_for_all_that_could_be_idle():
    """Beside the main effects alone, the triple's best cell has a p-value far below 1e-20."""
    generator = np.random.default_rng(6)
    a, b, c, *_ = factors = 1.0 * (generator.random((9, 4000)) < 0.5)
    study = simulated(
        generator,
        genotypes(generator, 1, 4000),
        -1 + 2.5 * a * b + 0.9 * a * b * c,
        factors={f"x{at}": each for at, each in enumerate(factors)},
    )
    stepwise = stepwise_of(study, max_order=3)
    tester = stepwise.tester._replace(null=stepwise.null)
    places = tuple(at for at in range(10) if tester.predictors[at].name in ("x0", "x1", "x2"))
    product = [a * b * c]
    p = padded_p(study.outcomes["y"], [a, b, c, a * b, a * c, b * c], product, product)
    table = 0.5 * np.exp(tester.weights.log_share(np.array([places]))[0]) / p
    cell = 1 / (p * 8 * 2)  # eight other columns, each with two sides
    assert np.exp(tester.test(places).log_p) == pytest.approx(1.2 / (table + cell), rel=2e-3)
