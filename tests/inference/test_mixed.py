"""The mixed model against dense float64 formulas, and kinship against PLINK."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import expit
from scipy.stats import chi2, spearmanr

from lps_cli import shortcuts
from lps_cli.errors import DataError
from lps_cli.inference.interactions.description import describe
from lps_cli.messages import muted
from lps_cli.mixed.kinship import kinship_of
from lps_cli.options import DataOptions
from lps_cli.runtime.units import Ledger
from lps_cli.shortcuts import Shortcuts
from lps_cli.simulation import draws
from lps_cli.simulation.files import write_study
from lps_cli.simulation.scenarios import simulate
from lps_cli.study.load import load_study
from tests.inference.studies import genotypes, glm, levels, simulated, stepwise_of
from tests.support import lps, program, table
from tests.validation.genetic_studies import findings_of, placed_study


@pytest.fixture(scope="module")
def families():
    study = simulate("families", 1, samples=480, variables=1200)
    study.covariates = {"age": np.random.default_rng(0).normal(0, 1, 480)}
    return study


@pytest.fixture(scope="module")
def mixed(families):
    return stepwise_of(families, kinship=True)


def dense_kinship(snps):
    frequency = snps.mean(axis=1, keepdims=True) / 2
    codes = (snps - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    return codes.T @ codes / len(codes)


def dense_fit(y, columns, kinship):
    """Penalised quasi-likelihood, with τ by a direct search of the restricted likelihood."""
    x, linear = np.column_stack([np.ones(len(y)), *columns]), np.zeros(len(y))
    for _ in range(12):
        mean = expit(linear)
        roots = np.sqrt(mean * (1 - mean))
        working = linear + (y - mean) / roots**2
        values, vectors = np.linalg.eigh(roots[:, None] * kinship * roots)
        turned = vectors.T @ (roots[:, None] * np.c_[x, working])

        def criterion(tau, values=values, turned=turned):
            products = turned.T @ (turned / (1 + tau * values)[:, None])
            own = np.linalg.slogdet(products[:-1, :-1])[1]
            return np.log1p(tau * values).sum() + own + np.exp(np.linalg.slogdet(products)[1] - own)

        tau = minimize_scalar(criterion, bounds=(0, 30), options={"xatol": 1e-6}).x
        inverse = np.linalg.inv(np.diag(roots**-2) + tau * kinship)
        covariance = np.linalg.inv(x.T @ inverse @ x)
        beta = covariance @ x.T @ inverse @ working
        linear = x @ beta + tau * kinship @ inverse @ (working - x @ beta)
    return tau, linear, expit(linear), inverse - inverse @ x @ covariance @ x.T @ inverse


@pytest.mark.parametrize("trials_from", [0, 10**6])
def test_the_null_fit_and_the_score_variances_are_those_of_dense_formulas(
    families, trials_from, monkeypatch
):
    monkeypatch.setattr(shortcuts, "current", Shortcuts(trial_steps_from=trials_from))
    mixed = stepwise_of(families, kinship=True)
    y, snps = families.outcomes["y"], families.snps
    tau, _, mean, projection = dense_fit(y, [families.covariates["age"]], dense_kinship(snps))
    assert mixed.null.relatives.variance == pytest.approx(tau, rel=5e-3) and tau > 0.2
    assert mixed.null.fit.mean == pytest.approx(mean, abs=2e-3)
    rows = snps[:5].astype(float)
    assert mixed.null.relatives.informations(rows)[1] == pytest.approx(
        rows @ projection @ rows.T, rel=5e-3, abs=0.05
    )


def test_main_effects_and_pairs_are_tested_as_dense_formulas_test_them(families, mixed):
    y, snps, age = families.outcomes["y"], families.snps, families.covariates["age"]
    (row,), locus = mixed.findings(Ledger(), 0).main_effects, snps[720]
    tau, linear, mean, projection = dense_fit(y, [age, locus], dense_kinship(snps))
    elsewhere = dense_kinship(np.delete(snps, np.arange(720, 780), axis=0))  # without chromosome 13
    inverse, x = (
        np.linalg.inv(np.diag(1 / (mean * (1 - mean))) + tau * elsewhere),
        np.c_[np.ones(len(y)), age, locus],
    )
    covariance = np.linalg.inv(x.T @ inverse @ x)
    beta = covariance @ x.T @ inverse @ (linear + (y - mean) / (mean * (1 - mean)))
    assert (row["column"], row["form"]) == ("snp721", "per-allele")
    reach = 1.959964 * np.sqrt(covariance[2, 2])
    assert np.log([row["odds_ratio"], row["ci_high"]]) == pytest.approx(
        [beta[2], beta[2] + reach], rel=5e-3
    )
    assert chi2.isf(row["p"], 1) == pytest.approx(beta[2] ** 2 / covariance[2, 2], rel=0.1)
    for first in range(0, 12, 2):
        a, b = snps[first], snps[first + 1]
        fits = mixed.tester.test((first, first + 1)).test.fits
        nested, own, _ = next(fit for form, fit in fits.items() if form.name == "per-allele")
        nuisance = [*levels(a), *levels(b), age * a, age * b]
        rows, offset = np.array([*nuisance, a * b], float), mixed.tester.null.relatives.effects
        inverse = np.linalg.inv(rows @ projection @ rows.T)
        score = (inverse[-1] @ rows @ (y - mean)) ** 2 / inverse[-1, -1]
        known = glm(y, [age, locus], offset=offset).mu
        design = np.c_[np.ones(len(y)), age, locus, rows.T]
        plain = np.linalg.inv(design.T * known * (1 - known) @ design)
        plain = (plain[-1] @ design.T @ (y - known)) ** 2 / plain[-1, -1]
        small, large = (glm(y, [age, locus, *each], offset=offset) for each in (nuisance, rows))
        expected = score * (small.deviance - large.deviance + 1) / (plain + 1)
        assert nested.statistics([own], padded=False)[0] == pytest.approx(
            expected, rel=0.01, abs=0.005
        )


def test_a_pairs_odds_ratio_and_interval_allow_for_the_random_effects(families, mixed):
    y, snps, age = families.outcomes["y"], families.snps, families.covariates["age"]
    *_, mean, projection = dense_fit(y, [age, snps[720]], dense_kinship(snps))
    result = mixed.tester.test((0, 1))
    a, b = (each if each.mean() <= 1 else 2 - each for each in snps[:2])  # minor alleles
    form, fit = next(each for each in result.test.fits.items() if each[0].name == "per-allele")
    found = describe(result._replace(model=form, rows=fit.rows), 0.05, 0).estimate
    rows = np.array([*levels(a), *levels(b), age * a, age * b, a * b], float)
    inverse = np.linalg.inv(rows @ projection @ rows.T)
    error = np.sqrt(inverse[-1, -1])
    assert found.error == pytest.approx(error, rel=0.02)
    assert found.coefficient == pytest.approx(inverse[-1] @ rows @ (y - mean), abs=0.05 * error)


@pytest.mark.parametrize("trials_from", [0, 10**6])
def test_without_heritability_the_result_is_the_plain_one(trials_from, monkeypatch):
    """The outcome alternates within families, so relatives are less alike than strangers."""
    monkeypatch.setattr(shortcuts, "current", Shortcuts(trial_steps_from=trials_from))
    generator = np.random.default_rng(0)
    study = simulated(generator, draws.sibships(generator, np.full(300, 0.3), 400, 4), 0)
    study.outcomes["y"] = np.arange(400) % 2
    plain, related = (
        findings_of(placed_study(study), 3, **each) for each in ({}, {"kinship": True})
    )
    assert related.kinship_variance == 0
    assert repr(replace(related, kinship_variance=None)) == repr(plain)


def test_twins_and_duplicates_count_as_less_than_two():
    generator = np.random.default_rng(1)
    snps = genotypes(generator, 1500, 100)
    study = simulated(generator, snps, 0)
    study.snps, study.outcomes["y"] = np.tile(snps, 4), np.tile(study.outcomes["y"], 4)
    whole = placed_study(study)
    some = replace(whole, snps=whole.snps.take(np.arange(100)))
    plain, related = (findings_of(some, max_order=1, kinship=each) for each in (False, True))
    assert len(plain.main_effects) > 3 and not related.main_effects and related.kinship_variance > 1


@pytest.fixture(scope="module")
def fileset(families, tmp_path_factory):
    folder = tmp_path_factory.mktemp("families")
    write_study(families, folder, "plink")
    return str(folder / "study")


def plink2(*flags):
    subprocess.run(
        [program("plink2"), *map(str, flags), "--threads", "1"], check=True, capture_output=True
    )


def kinship(prefix, grm=None, **options):
    with muted():
        return kinship_of(load_study(DataOptions(bfile=prefix, **options)), grm).matrix


def test_kinship_is_plinks_whatever_is_searched():
    plink2("--dummy", 60, 300, 0.05, "--seed", 1, "--make-bed", "--out", "d")
    lines = Path("d.bim").read_text().splitlines()
    Path("d.bim").write_text(
        "".join(f"{('1', '2', 'X')[at // 100]}{line[1:]}\n" for at, line in enumerate(lines))
    )
    plink2(
        "--bfile", "d", "--autosome", "--mac", 1, "--make-rel", "square", "meanimpute", "--out", "d"
    )
    assert kinship("d", chr=("2",), maf=0.3) == pytest.approx(np.loadtxt("d.rel"), abs=1e-5)


@pytest.mark.parametrize(
    "form",
    [
        "--make-grm-bin",
        "--make-grm-list",
        "--make-rel",
        "--make-rel square",
        "--make-rel bin",
        "--make-rel bin4 triangle",
    ],
)
def test_a_given_matrix_is_matched_by_id_and_a_cut_one_is_refused(fileset, families, form):
    plink2("--bfile", fileset, "--indiv-sort", "ascii", "--make-bed", "--out", "sorted")
    plink2("--bfile", "sorted", *form.split(), "--out", "k")
    Path("some").write_text("".join(f"id{at} id{at}\n" for at in range(1, 481, 3)))
    assert (
        np.abs(kinship(fileset, "k", keep="some") - dense_kinship(families.snps)[::3, ::3]).max()
        < 1e-4
    )
    (path,) = [
        each
        for each in Path().glob("k.*")
        if each.suffix not in (".id", ".log") and ".N." not in each.name
    ]
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(DataError, match="truncated"):
        kinship(fileset, "k")


def write_grm(matrix, ids):
    matrix[np.tril_indices(len(matrix))].astype("<f4").tofile("k.grm.bin")
    Path("k.grm.id").write_text("".join(f"id{at}\tid{at}\n" for at in ids))


def test_a_matrix_that_lacks_samples_or_is_no_covariance_is_refused(fileset):
    write_grm(np.eye(479), range(1, 480))
    with pytest.raises(DataError, match="lacks 1 of the 480 analysed samples: id480"):
        kinship(fileset, "k")
    write_grm(np.eye(480) + 0.9 * np.eye(480, k=-1), range(1, 481))
    with pytest.raises(DataError, match="not positive semi-definite"):
        kinship(fileset, "k")


def test_too_many_samples_are_refused_before_any_matrix_is_made():
    lps(
        "simulate",
        "additive",
        "--samples",
        20_001,
        "--variables",
        5,
        "--format",
        "plink",
        "--out",
        ".",
    )
    for command in ("interactions", "run"):
        refusal = lps(command, "--bfile", "study", "--kinship", "--out", "out", status=1).stderr
        assert "20,001 is beyond the limit of 20,000" in refusal and "Step 1" not in refusal


def test_a_run_with_a_matrix_has_the_verdicts_of_kinship_and_says_what_allows_for_it(
    fileset, families
):
    write_grm(dense_kinship(families.snps), range(1, 481))
    data = "--bfile", fileset, "--chr", "13-20"
    lps("interactions", *data, "--kinship", "--out", "own")
    shown = lps(
        "run", *data, "--grm", "k", "--permutations", 0, "--no-report", "--out", "given"
    ).stdout
    own, given = (table(f"{each}/interactions.tsv") for each in ("own", "given"))
    assert own["columns"][0] == given["columns"][0] and given.p[0] == pytest.approx(
        own.p[0], rel=0.02, abs=0
    )
    assert "The lasso's patterns, their odds ratios and the permutations do not." in shown


def test_loci_are_ranked_more_as_gemma_ranks_them(fileset, families, mixed):
    """GEMMA's model is linear, so the two cannot agree exactly."""
    np.savetxt("k.txt", dense_kinship(families.snps))
    np.savetxt("c.txt", np.c_[np.ones(480), families.covariates["age"]])
    flags = ["-bfile", fileset, "-k", "k.txt", "-c", "c.txt", "-lmm", "3", "-o", "g"]
    subprocess.run([program("gemma"), *flags], check=True, capture_output=True)
    theirs = pd.read_csv("output/g.assoc.txt", sep="\t", index_col="rs").p_score[::10]
    rows = families.snps[[int(name[3:]) - 1 for name in theirs.index]].astype(float)
    rows -= rows.mean(axis=1, keepdims=True)
    ours = (rows @ mixed.null.residual) ** 2 / mixed.null.relatives.informations(rows)[1].diagonal()
    plain = (rows @ families.outcomes["y"]) ** 2 / (rows**2).sum(axis=1)
    assert 1 - spearmanr(ours, -theirs).statistic < (1 - spearmanr(plain, -theirs).statistic) / 2
    assert theirs.index[np.argmax(ours)] == theirs.idxmin() == "snp721"
