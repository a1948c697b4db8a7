"""`lps replicate` against statsmodels."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import lps_cli
from lps_cli.prediction.replication import holm_adjusted
from lps_cli.simulation.scenarios import simulate
from tests.inference.studies import frame_of, glm, levels, likelihood_ratio_p
from tests.support import EXAMPLE, lps, table


@pytest.fixture(scope="module")
def model():
    return lps_cli.fit(pd.read_csv(EXAMPLE / "study.csv"), q=3, rule="calibrated")


@pytest.fixture
def second():
    return simulate("example", 7, samples=900)


def test_every_column_is_that_of_a_fresh_fit(model, second):
    model.save("model.json")
    frame_of(second).to_csv("second.csv", index=False)
    printed = lps(
        "replicate", "--model", "model.json", "--table", "second.csv", "--covar-name", "age"
    )
    rows, y, age = table(io.StringIO(printed.stdout)), second.outcomes["y"], second.factors["age"]
    a, b, c, d = second.snps[[3, 14, 22, 36]]
    smoking, female = second.factors["smoking"], second.factors["sex"] == "F"
    patterns = [a == 2, (b == 1) * smoking, (c == 1) * (d == 1) * female]
    fit = glm(y, [age, *patterns])
    assert list(rows)[:11] == [
        "pattern",
        "discovery_odds_ratio",
        "odds_ratio",
        "ci_low",
        "ci_high",
        "p",
        "p_holm",
        "p_interaction",
        "same_direction",
        "cases",
        "controls",
    ]
    assert list(rows.discovery_odds_ratio) == pytest.approx(list(model.patterns.odds_ratio))
    assert rows[["odds_ratio", "ci_low", "ci_high"]].values == pytest.approx(
        np.exp(np.c_[fit.params, fit.conf_int()][2:]), rel=1e-4
    )
    assert list(rows.p) == pytest.approx(fit.pvalues[2:], rel=1e-2, abs=0)
    assert list(rows.p_holm) == pytest.approx(
        multipletests(rows.p, method="holm")[1], rel=1e-9, abs=0
    )
    assert list(rows.cases) == [(each * y).sum() for each in patterns]
    assert list(rows.controls) == [(each * (1 - y)).sum() for each in patterns]
    pair = [age, *levels(b), smoking, age * b, age * smoking]
    triple = [age, *levels(c), *levels(d), female, age * c, age * d, age * female]
    triple += [(c == 1) * (d == 1), (c == 1) * female, (d == 1) * female]
    expected = [
        np.nan,
        likelihood_ratio_p(y, pair, patterns[1:2]),
        likelihood_ratio_p(y, triple, patterns[2:]),
    ]
    assert list(rows.p_interaction) == pytest.approx(expected, rel=1e-3, nan_ok=True, abs=0)
    assert list(rows.same_direction) == [1, 1, 1]


def test_a_reversed_an_absent_and_a_half_missing_pattern(model, second):
    frame = frame_of(second).assign(y=1 - second.outcomes["y"], smoking=0)
    frame.loc[frame.y.eq(1) & (frame.index % 2 == 0), "snp4"] = None
    rows = model.replicate(frame)
    assert list(rows.same_direction.fillna(-1)) == [0, -1, 0] and np.isnan(rows.p_holm[1])
    assert rows.cases[0] == (frame.y.eq(1) & frame.snp4.eq("GG")).sum()
    assert rows.odds_ratio[0] == pytest.approx(
        model.replicate(frame.dropna()).odds_ratio[0], rel=0.05
    )
    assert rows.p_holm.min() == pytest.approx(3 * rows.p.min(), abs=0)


def test_a_cohort_that_counts_the_other_allele_gives_the_same(model, second):
    frame = frame_of(second)
    raw = {
        f"{name}_A": 2 - calls for name, calls in zip(second.snp_names, second.snps, strict=True)
    }
    ids = dict.fromkeys(["FID", "IID"], range(900)) | dict.fromkeys(["PAT", "MAT", "SEX"], 0)
    pd.DataFrame(ids | {"PHENOTYPE": frame.y + 1} | raw).to_csv("second.raw", sep=" ", index=False)
    frame[["smoking", "sex"]].assign(IID=range(900)).to_csv("factors.csv", index=False)
    model.save("model.json")
    lps(
        "replicate",
        "--model",
        "model.json",
        "--table",
        "second.raw",
        "--factors",
        "factors.csv",
        "--out",
        "out.tsv",
    )
    assert list(table("out.tsv").odds_ratio) == pytest.approx(
        list(model.replicate(frame).odds_ratio)
    )


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_holms_correction_keeps_the_order_of_close_p_values(p):
    for each in (np.array(p), np.array(p) / 100 + 0.01):
        assert holm_adjusted(each) == pytest.approx(multipletests(each, method="holm")[1])


def test_the_models_case_value_holds_where_the_outcome_is_coded_alike(second):
    lps_cli.fit(pd.read_csv(EXAMPLE / "study.csv"), case="0", select=1, q=1).save("model.json")
    frame = frame_of(second)
    frame.to_csv("alike.csv", index=False)
    frame.assign(y=frame.y + 1).to_csv("other.csv", index=False)

    def replicated(*arguments):
        printed = lps("replicate", "--model", "model.json", "--table", *arguments)
        return table(io.StringIO(printed.stdout)).iloc[0], "Check who counts" in printed.stderr

    row, warned = replicated("alike.csv")
    assert (row.pattern, row.same_direction, warned) == ("smoking=1", 1, False)
    fit = glm(1 - second.outcomes["y"], [second.factors["smoking"]])
    assert row.odds_ratio == pytest.approx(np.exp(fit.params[1]), rel=1e-4)
    assert replicated("other.csv")[1]
    row, warned = replicated("other.csv", "--case", 1)
    assert (row.same_direction, warned) == (1, False)
