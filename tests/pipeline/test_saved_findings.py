"""interactions.json in a second cohort, against statsmodels."""

import io
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.association.studies import cohort, fitted, only
from tests.inference.studies import frame_of, genotypes, levels, simulated
from tests.support import lps, table


def replicated(first, second, *options, status=0):
    first.to_csv("first.csv", index=False)
    second.to_csv("second.csv", index=False)
    lps("interactions", "--table", "first.csv", *options, "--out", "out")
    model = "--model", "out/interactions.json"
    done = lps("replicate", *model, "--table", "second.csv", *options, status=status)
    return done.stderr if status else table(io.StringIO(done.stdout)).set_index("pattern")


@pytest.mark.parametrize("outcome", ["y", "trait"])
def test_the_form_and_allele_that_were_found_are_tested_from_the_others_dosages(outcome):
    first, second = (only(cohort(seed, 6000, 3, 0), outcome, "smoking") for seed in (0, 1))
    noise = np.random.default_rng(0).uniform(0, 0.2, 6000)
    g = (0.9 * second.pop("rs0_G(/A)") + noise).round(3)
    second["rs0_A(/G)"] = 2 - g
    del second["rs2_G(/A)"]
    rows = replicated(first, second.drop(columns="rs1_G(/A)"), "--pheno-name", outcome)
    row, found = rows.loc["rs0 & smoking"], table("out/interactions.tsv").iloc[0]
    calls, e = np.floor(2.5 - g), second.smoking
    fit = fitted(second[outcome], [g * e, g, *levels(calls), e])
    beta = (
        np.log([row.odds_ratio, row.discovery_odds_ratio])
        if outcome == "y"
        else [row.beta, row.discovery_beta]
    )
    assert beta == pytest.approx([fit.params[1], found.beta], 2e-3) and row.same_direction == 1
    assert row.alleles == "G" and np.isnan(rows.p["rs2"]) and row.p_holm >= row.p
    assert "s0_1" not in Path("out/interactions.json").read_text()


def with_a_table(seed, sign):
    generator = np.random.default_rng(seed)
    snps = genotypes(generator, 4, 3000, 0.4, 0.45)
    risks = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]]) * sign * 0.6
    return frame_of(simulated(generator, snps, risks[snps[0], snps[1]]))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_table_is_tested_in_the_direction_that_was_found(sign):
    first, second = with_a_table(0, 1), with_a_table(1, sign)
    row = replicated(first, second).loc["snp1 & snp2"]
    rows = [
        [levels(each[name].str.count("G")) for name in ("snp1", "snp2")] for each in (first, second)
    ]
    products = [np.array([u * v for u in a for v in b], float) for a, b in rows]
    weights = fitted(first.y, [*products[0], *rows[0][0], *rows[0][1]]).params[1:5]
    small, large = (
        fitted(second.y, [*more, *rows[1][0], *rows[1][1]])
        for more in ([], [weights @ products[1]])
    )
    assert (row.form, row.same_direction) == ("table", sign > 0) and np.isnan(row.odds_ratio)
    assert stats.chi2.isf(row.p, 1) == pytest.approx(2 * (large.llf - small.llf), rel=0.01)


def test_a_covariate_that_separates_is_refused_by_name():
    first, second = (only(cohort(seed, 3000, 3, 0), "y", "smoking", "age") for seed in (0, 1))
    second["age"] += 100 * second.y
    assert "'age' separates" in replicated(first, second, "--covar-name", "age", status=1)
