"""`lps meta` against METAGEM and one analysis of all samples, and what it must not pool."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.meta_analysis import combine_effects

import lps_cli
from tests.association.studies import cohort, only
from tests.report.reader import Report
from tests.support import lps, table

NAMES = ("a", "b", "c")


def analyse(frame, name, *options, outcome="y"):
    only(frame, outcome, "age", "smoking").to_csv(f"{name}.csv", index=False)
    data = "--table", f"{name}.csv", "--pheno-name", outcome, "--covar-name", "age"
    lps("assoc", *data, "--with", "smoking", *options, "--out", name)


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohorts")
    for seed, name in enumerate(NAMES):
        analyse(cohort(seed), folder / name)
    return folder


@pytest.fixture
def cohorts(analysed):
    shutil.copytree(analysed, ".", dirs_exist_ok=True)


def pool(*names, status=0):
    words = (word for name in names or NAMES for word in ("--cohort", name))
    return lps("meta", *words, "--out", "out", status=status).stderr


def edit(name, change):
    for path in (f"{name}/assoc.tsv", f"{name}/assoc_gxe.tsv"):
        change(table(path)).to_csv(path, sep="\t", index=False, na_rep="NA")


def test_it_is_inverse_variance_and_near_one_analysis_of_all_samples(cohorts):
    pool()
    marginal, gxe = table("out/meta.tsv"), table("out/meta_gxe.tsv")
    own = pd.concat(table(f"{name}/assoc.tsv") for name in NAMES).query("variant == 'rs3'")
    theirs, row = combine_effects(own.beta.values, own.standard_error.values**2), marginal.iloc[3]
    expected = theirs.mean_effect_fe, theirs.sd_eff_w_fe, theirs.test_homogeneity().pvalue
    assert [row.beta, row.standard_error, row.p_heterogeneity] == pytest.approx(expected, 1e-5)
    assert row.i2 == pytest.approx(max(theirs.i2, 0)) and row.n == own.n.sum()
    assert row.direction == "".join("+" if each > 0 else "-" for each in own.beta)
    everyone = only(pd.concat(map(cohort, range(3)), ignore_index=True), "y", "age", "smoking")
    whole = lps_cli.assoc(everyone, covar_name="age", with_="smoking").gxe
    for name in ("g", "gxe", "exposed"):
        assert (
            (gxe[f"beta_{name}"] - whole[f"beta_{name}"]) / whole[f"se_{name}"]
        ).abs().max() < 0.25
    lps("report", "--out", "out")
    assert [cells[0] for cells in Report().tables('<table id="cohorts">')[0]] == list(NAMES)
    assert Path("out/figures/meta-forest-1.svg").exists()


def test_gems_cohorts_give_what_metagem_does(public):
    pool(*(public / f"formats/gem/file{n}.out" for n in (1, 2, 3)))
    theirs = table(public / "formats/gem/metagem.out").query("SNPID != 'rs1'").set_index("SNPID")
    ours = table("out/meta.tsv").merge(table("out/meta_gxe.tsv"), on="variant").set_index("variant")
    names = {"beta": "Beta_Marginal", "standard_error": "SE_Beta_Marginal", "beta_g": "Beta_G"}
    names |= {"se_gxe": "SE_Beta_G-cov1", "cov_g_gxe": "Cov_Beta_G_G-cov1"}
    for own, other in (
        names | {"p_gxe": "P_Value_Interaction", "p_joint": "P_Value_Joint"}
    ).items():
        assert ours[own][theirs.index].values == pytest.approx(
            theirs[f"robust_{other}"].values, 1e-4
        )
    assert set(table("out/set_aside.tsv").variant) == {"rs1"}


def turned(rows, effect, other, swapped):
    signed = rows.columns.intersection(["beta", "beta_g", "beta_gxe"])
    if swapped:
        rows[signed], rows["effect_allele_frequency"] = (
            -rows[signed],
            1 - rows.effect_allele_frequency,
        )
    return rows.assign(effect_allele=effect, other_allele=other)


def test_swapped_alleles_strands_and_other_ids_change_nothing(cohorts):
    for name in NAMES:
        edit(name, lambda r: r.assign(chromosome=1, base_pair_location=r.index + 1))
    pool()
    before = table("out/meta.tsv"), table("out/meta_gxe.tsv")
    edit("b", lambda rows: turned(rows, "A", "G", True)[::-1])
    edit(
        "c", lambda r: turned(r, "t", "c", True).assign(variant="v" + r.variant, chromosome="chr1")
    )
    pool()
    for name, expected in zip(("meta", "meta_gxe"), before, strict=True):
        pd.testing.assert_frame_equal(table(f"out/{name}.tsv"), expected, rtol=1e-5)


def test_what_cannot_be_aligned_is_set_aside_and_counted(cohorts):
    edit("a", lambda rows: turned(rows, "A", "T", False))
    edit("b", lambda rows: pd.concat([turned(rows, "A", "T", True), rows[-1:]]))
    edit("c", lambda rows: turned(rows, "A", "C", False))
    said, aside, ours = pool(), table("out/set_aside.tsv"), table("out/meta.tsv")
    frequencies = np.array([table(f"{n}/assoc.tsv").effect_allele_frequency[:11] for n in "ab"])
    settled = (np.abs(frequencies - 0.5) > 0.1).all(axis=0)
    assert ours.cohorts.tolist() == [*(1 + settled), 1] and 0 < settled.sum() < 11
    assert ours.direction[0] == "++?" and "c: set aside 12 variants for other alleles" in said
    assert aside[aside.reason == "a repeated ID"].variant.tolist() == ["rs11"] * 2


@pytest.mark.parametrize(
    ("change", "options", "outcome", "cause"),
    [
        ({}, ("--coding", "dominant"), "y", "logistic,dominant"),
        ({}, ("--transform", "log"), "trait", "linear,additive,log"),
        ({"smoking": lambda f: f.smoking + 1}, (), "y", "smoking against 1"),
    ],
)
def test_unlike_cohorts_are_refused(cohorts, change, options, outcome, cause):
    analyse(cohort(7).assign(**change), "d", *options, outcome=outcome)
    assert cause in pool("a", "d", status=1)


def test_one_cohort_twice_is_refused_and_other_builds_and_units_are_warned_of(cohorts):
    shutil.copytree("a", "copy")
    assert "twice" in pool("a", "a/assoc.tsv", status=1) and "twice" in pool("a", "copy", status=1)
    edit("a", lambda rows: rows.assign(chromosome=1, base_pair_location=rows.index + 1))
    edit(
        "b",
        lambda r: r.assign(
            chromosome=1, base_pair_location=r.index + 900, **10 * r.filter(like="standard_")
        ),
    )
    said = pool("a", "b")
    assert "another genome build" in said and "same units" in said
