"""A factor with a main effect adjusts the other columns by all of that effect."""

import numpy as np
import pytest
from scipy.stats import binomtest

import lps_cli
from lps_cli.runtime.units import Ledger
from lps_cli.simulation import draws
from tests.inference.studies import (
    frame_of,
    genotypes,
    glm,
    levels,
    likelihood_ratio_p,
    simulated,
    stepwise_of,
)

SITES = np.array(list("ABCD"))


def with_sites(seed, samples=3000, locus=0.0):
    """Two sites have a raised risk. snp1 marks the lesser of them, and has no effect."""
    generator = np.random.default_rng(seed)
    site, snps = generator.integers(0, 4, samples), genotypes(generator, 6, samples)
    snps[0] = generator.binomial(2, np.where(site == 3, 0.6, 0.1))
    logit = np.array([-2, -2, 0.6, 0])[site] + locus * snps[1]
    return simulated(generator, snps, logit, factors={"site": SITES[site]})


def main_effects(study, **options):
    return lps_cli.interactions(frame_of(study), q=1, **options).main_effects.set_index("column")


def assert_is_beside(row, y, others, term):
    fit = glm(y, [*others, term])
    assert [row.odds_ratio, row.ci_low, row.ci_high] == pytest.approx(
        np.exp([fit.params[-1], *fit.conf_int()[-1]]), rel=1e-4
    )
    assert row.p == pytest.approx(likelihood_ratio_p(y, others, [term]), rel=1e-3, abs=0)


def test_a_snp_that_marks_one_site_does_not_take_its_effect():
    false = sum(len(main_effects(with_sites(seed)).drop("site")) > 0 for seed in range(30))
    assert binomtest(false, 30, 0.05, "greater").pvalue > 0.003


def test_each_effect_is_tested_beside_all_levels_of_the_other_factors():
    study, generator = with_sites(0, locus=0.6), np.random.default_rng(1)
    y, site, snp = study.outcomes["y"], study.factors["site"], study.snps[1]
    chances = np.where(y[:, None], [0.55, 0.35, 0.1], [0.7, 0.1, 0.2]).cumsum(axis=1)
    job = np.array(["clerk", "miner", "nurse"])[(generator.random((len(y), 1)) > chances).sum(1)]
    study.factors["job"] = job
    found = main_effects(study)
    assert found.form.to_dict() == {"site": "all levels", "job": "all levels", "snp2": "per-allele"}
    sites, jobs = [site == each for each in "BCD"], [job == "miner", job == "nurse"]
    assert_is_beside(found.loc["snp2"], y, [*sites, *jobs], snp)
    for name, own, others in (("site", sites, jobs), ("job", jobs, sites)):
        assert found.p[name] == pytest.approx(likelihood_ratio_p(y, [snp, *others], own), 1e-3, 0)


def test_a_snp_that_moves_a_measurement_does_not_take_its_curve():
    generator = np.random.default_rng(0)
    snps = genotypes(generator, 4, 8000, 0.3, 0.4)
    bmi = (generator.normal(24, 3, 8000) + 4 * snps[0]).round(1)
    study = simulated(generator, snps, 0.03 * (bmi - 25) ** 2 - 1, factors={"bmi": bmi})
    for one_form in (bmi, bmi >= 30):
        assert likelihood_ratio_p(study.outcomes["y"], [one_form], levels(snps[0])) < 1e-5
    assert list(main_effects(study, cut="bmi>=30").index) == ["bmi"]


def test_factors_that_span_each_other_give_one_row():
    study = with_sites(0)
    site = study.factors["site"]
    study.factors |= {"again": np.char.add("x", site), "coastal": 1 * (site > "B")}
    assert len(main_effects(study)) == 1


def test_a_level_without_cases_leaves_the_other_estimates_plain():
    study = with_sites(0, locus=0.6)
    y, site = study.outcomes["y"], study.factors["site"]
    y[site == "B"] = 0
    row, rest = main_effects(study).loc["snp2"], site != "B"
    assert row.separated == 0
    assert_is_beside(row, y[rest], [site[rest] == each for each in "CD"], study.snps[1, rest])


def test_in_a_mixed_model_the_factor_adjusts_as_it_would_as_a_covariate():
    generator = np.random.default_rng(0)
    snps = draws.sibships(generator, np.full(400, 0.3), 800, 4)
    site = generator.integers(0, 4, 800)
    snps[0] = generator.binomial(2, np.where(site == 3, 0.6, 0.1))
    polygenic = generator.normal(0, 0.07, 398) @ (snps[2:] - 0.6)
    logit = np.array([-2, -2, 1, 0])[site] + 1.2 * snps[1] + polygenic
    study = simulated(generator, snps, logit, factors={"site": SITES[site]})
    as_factor = main_effects(study, kinship=True)
    as_covariate = main_effects(study, kinship=True, covar_name="site")
    assert set(as_factor.index) == {"site", *as_covariate.index} and "snp1" not in as_factor.index
    numbers = ["odds_ratio", "ci_low", "ci_high"]
    assert list(as_factor.loc["snp2", numbers]) == pytest.approx(
        list(as_covariate.loc["snp2", numbers]), rel=0.01
    )


def test_the_level_holds_in_a_small_study_with_many_coefficients():
    """Three strong curves take 15 coefficients. Plain likelihood ratios err in 18% of runs."""

    def has_a_false_one(seed):
        generator = np.random.default_rng(seed)
        logs, snps = generator.normal(size=(3, 150)), genotypes(generator, 30, 150)
        factors = {f"x{at}": np.exp(each) for at, each in enumerate(logs)}
        study = simulated(generator, snps, 2 * logs.sum(axis=0), factors=factors)
        found = stepwise_of(study, max_order=1).findings(Ledger(), 0).main_effects
        return any(row["column"] not in factors for row in found)

    assert binomtest(sum(map(has_a_false_one, range(150))), 150, 0.05, "greater").pvalue > 0.003
