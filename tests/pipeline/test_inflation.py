"""The inflation factor is right, and is warned of only where structure is behind it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

from lps_cli.association.inflation import inflation_of
from lps_cli.simulation import draws
from lps_cli.simulation.files import write_study
from lps_cli.simulation.scenarios import simulate
from tests.inference.studies import genotypes, glm, simulated
from tests.support import lps
from tests.validation.genetic_studies import placed_study


def test_the_factor_is_the_median_score_statistic_beside_the_covariates():
    study = simulate("ancestry", 0, samples=600, variables=101)
    null = glm(study.outcomes["y"], [study.covariates["ancestry"]])
    statistics = [
        null.score_test(exog_extra=snp[:, None].astype(float))[0][0] for snp in study.snps
    ]
    assert inflation_of(placed_study(study)).factor == pytest.approx(
        np.median(statistics) / chi2.median(1), rel=1e-3
    )


def test_ancestry_is_warned_of_unless_it_is_a_covariate():
    study = placed_study(simulate("ancestry", 1, samples=1500))
    assert inflation_of(replace(study, covariates=[])).cause == "structure"
    assert not inflation_of(study).is_alarming


@pytest.mark.parametrize("seed", range(3))
def test_true_effects_linkage_and_small_panels_raise_no_alarm(seed):
    generator = np.random.default_rng(seed)
    polygenic = inflation_of(placed_study(simulate("polygenic", seed, samples=6000, variables=600)))
    snps = np.vstack([draws.mosaic_snps(generator, 40, 3000) for _ in range(3)])
    linked = inflation_of(
        placed_study(
            simulated(generator, snps, snps[[20, 60, 100]].sum(axis=0) - 2.0, chromosomes=3)
        )
    )
    assert polygenic.factor > 1.2 and linked.factor > 2
    assert not polygenic.is_alarming and not linked.is_alarming
    assert (
        inflation_of(placed_study(simulate("polygenic", seed, samples=500, variables=60))) is None
    )


def test_cases_that_were_genotyped_apart_are_not_called_relatives():
    generator = np.random.default_rng(0)
    frequencies = generator.uniform(0.2, 0.4, 1100)
    sides = [
        draws.unlinked_snps(generator, frequencies + generator.normal(0, 0.02, 1100), 400)
        for _ in range(2)
    ]
    study = simulated(generator, np.hstack(sides), np.repeat([-50, 50], 400))
    assert inflation_of(placed_study(study)).cause == "widespread"
    assert not inflation_of(
        placed_study(simulated(generator, genotypes(generator, 1100, 800), 0))
    ).is_alarming


@pytest.mark.parametrize(
    "command",
    [
        ["run", "--no-interactions", "--permutations", 0, "-q", 1],
        ["screen"],
        ["interactions", "-q", 1],
    ],
)
def test_relatives_are_warned_of_in_the_log_the_summary_and_the_top_of_the_report(command):
    write_study(simulate("families", 0, samples=600, variables=1000), Path(), "plink")
    done = lps(*command, "--bfile", "study", "--quiet", "--out", "out")
    (facts,) = [
        s["facts"]
        for s in json.loads(Path("out/analysis.json").read_text())["steps"].values()
        if "inflation" in s["facts"]
    ]
    sentence = f"The inflation factor is {facts['inflation']['factor']:.2f}"
    summary = (
        lps("report", "--quiet", "--out", "out").stdout if command[0] != "run" else done.stdout
    )
    assert sentence in done.stderr and sentence in Path("out/lps.log").read_text()
    assert summary.startswith(f"Warning: {sentence}") and "--kinship" in summary
    assert sentence in Path("out/report.html").read_text().split("<h2>")[1]
