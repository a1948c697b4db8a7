"""Sparse kinship against the dense model on the same matrix, and the forms that users have."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.optimize import minimize

from lps_cli.genotypes.relatives import Pairs
from lps_cli.glm.families import GAUSSIAN, Outcome
from lps_cli.mixed import sparse
from lps_cli.mixed.kinship import Kinship
from lps_cli.mixed.model import Unfitted
from lps_cli.mixed.sparse import SparseKinship
from lps_cli.simulation import draws
from lps_cli.simulation.files import write_study
from lps_cli.simulation.simulated import Simulated
from tests.support import lps, program, table

SIZE = 900


def relationships():
    """Sibships of three, twins, strangers, and one long pedigree."""
    matrix = np.kron(np.eye(SIZE // 3), np.full((3, 3), 0.5))
    matrix[600:] = matrix[:, 600:] = 0
    for first, gap, value in (
        (np.arange(600, 640, 2), 1, 1.0),
        (np.arange(700, SIZE - 1), 1, 0.45),
    ):
        matrix[first, first + gap] = matrix[first + gap, first] = value
    np.fill_diagonal(matrix, 1)
    return matrix


def sparse_form(matrix):
    first, second = np.nonzero(np.tril(matrix, -1))
    return SparseKinship.of(Pairs(first, second, matrix[first, second], matrix.diagonal()))


def drawn(generator, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors @ (np.sqrt(values.clip(0)) * generator.normal(size=len(matrix)))


@pytest.mark.parametrize("form", ["dense", "blocks", "a large pedigree"])
def test_both_components_maximise_the_restricted_likelihood(form, monkeypatch):
    monkeypatch.setattr(sparse, "_LARGEST_BLOCK", 100 if form == "a large pedigree" else 1000)
    generator, matrix = np.random.default_rng(0), relationships()
    codes = generator.choice([-1.0, 1.0], SIZE)
    y = drawn(generator, matrix) + codes * drawn(generator, matrix) + generator.normal(size=SIZE)
    x = np.array([np.ones(SIZE), codes])

    def criterion(logs):
        covariance = np.eye(SIZE) + matrix * (
            np.exp(logs[0]) + np.exp(logs[1]) * np.outer(codes, codes)
        )
        root = np.linalg.cholesky(covariance)
        own = np.linalg.qr(np.linalg.solve(root, np.c_[x.T, y]), "r").diagonal()
        return 2 * np.log(root.diagonal()).sum() + np.log(own**2) @ [1, 1, SIZE - 2]

    kinship = Kinship(matrix.astype(np.float32)) if form == "dense" else sparse_form(matrix)
    model = Unfitted(kinship, codes[:, None]).refitted(x, Outcome(y, GAUSSIAN), None)[1]
    best = minimize(criterion, np.log(model.ratios), options={"maxiter": 2, "eps": 1e-5})
    assert criterion(np.log(model.ratios)) - best.fun < (0.1 if "pedigree" in form else 1e-3)
    assert model.ratios.min() > 0.3


def test_a_thresholded_matrix_is_changed_only_in_the_families_at_fault():
    matrix = relationships()
    matrix[0, 1] = matrix[1, 0] = matrix[0, 2] = matrix[2, 0] = 0.75
    matrix[1, 2] = matrix[2, 1] = 0
    found = sparse_form(matrix).matrix.toarray()
    assert np.linalg.eigvalsh(found)[0] > -1e-9 > np.linalg.eigvalsh(matrix)[0]
    assert np.abs(found - matrix)[3:].max() < 1e-9 < np.abs(found - matrix).max() < 0.05


@pytest.fixture(params=["binary", "quantitative"])
def study(request):
    generator, matrix = np.random.default_rng(1), relationships()
    snps, diet = (
        draws.sibships(generator, np.full(40, 0.4), SIZE, 3),
        generator.integers(0, 2, SIZE),
    )
    y = (
        1.5 * drawn(generator, matrix)
        + generator.normal(size=SIZE)
        + 2.4 * (snps[3] - 0.8) * (diet - 0.2)
    )
    y = 1 * (y > 0) if request.param == "binary" else y.round(3)
    write_study(Simulated({"y": y}, None, [], {}, snps, {"diet": diet}), Path("s"), "plink")
    ids = np.array([f"id{at + 1}" for at in range(SIZE)])
    for name in ("k.rel.id", "k.grm.id"):
        np.savetxt(name, np.c_[ids, ids], "%s")
    np.savetxt("k.rel", matrix, "%g", "\t")
    row, column = np.nonzero(np.tril(matrix))
    np.savetxt("k.grm.sp", np.c_[row, column, matrix[row, column]], "%g", "\t")
    pairs = pd.DataFrame({"ID1": ids[column], "ID2": ids[row], "Kinship": matrix[row, column] / 2})
    pairs.loc[len(pairs)] = "id1", "withdrawn", 0.25
    pairs.query("ID1 != ID2").to_csv("rel.dat", sep=" ", index=False)
    return "--bfile", "s/study", "--factors", "s/factors.tsv", "--with", "diet"


def test_every_form_of_one_matrix_gives_the_same_results(study):
    with pa.output_stream("k.rel.zst", compression="zstd") as file:
        file.write(Path("k.rel").read_bytes())
    Path("k.cXX.txt").write_bytes(Path("k.rel").read_bytes())
    Path("k.grm.bin").write_text("another matrix")
    found = []
    for form in (
        "--grm k.rel",
        "--grm k.grm.sp",
        "--relatives rel.dat",
        "--grm k.rel.zst",
        "--grm k.cXX.txt",
    ):
        lps("interactions", *study, *form.split(), "--out", "out")
        found.append(table("out/interactions.tsv").iloc[0])
    assert {(row["columns"], row.verdict) for row in found} == {("snp4 & diet", "interaction")}
    for name in ("beta", "se"):
        assert [row[name] for row in found] == pytest.approx([found[0][name]] * 5, rel=2e-3)
    lps("assoc", *study, "--relatives", "rel.dat", "--out", "scan")
    row = table("scan/assoc_gxe.tsv").iloc[3]
    assert row.beta_gxe / row.se_gxe == pytest.approx(found[0].beta / found[0].se, rel=0.15)


def test_assoc_gives_gemmas_estimates_within_its_variance_ratio():
    generator, matrix = (
        np.random.default_rng(2),
        np.kron(np.eye(200), np.full((4, 4), 0.5)) + np.eye(800) / 2,
    )
    snps = draws.sibships(generator, np.full(60, 0.3), 800, 4)
    y = (2 * drawn(generator, matrix) + generator.normal(size=800)).round(3)
    write_study(Simulated({"y": y}, None, [], {}, snps), Path("s"), "plink")
    np.savetxt("k.cXX.txt", matrix)
    flags = "-bfile", "s/study", "-k", "k.cXX.txt", "-lmm", "1", "-o", "g"
    subprocess.run([program("gemma"), *flags], check=True, capture_output=True)
    lps("assoc", "--bfile", "s/study", "--grm", "k.cXX.txt", "--out", "out")
    ours, theirs = table("out/assoc.tsv"), table("output/g.assoc.txt")
    assert ((ours.beta - theirs.beta) / theirs.se).abs().max() < 0.4
    assert (ours.standard_error / theirs.se).mean() == pytest.approx(1, abs=0.02)


def test_a_study_with_everyone_entered_twice_is_said_to_have_duplicates():
    generator = np.random.default_rng(3)
    snps = draws.unlinked_snps(generator, generator.uniform(0.1, 0.5, 600), 500)
    once = Simulated({"y": generator.integers(0, 2, 500)}, None, [], {}, snps)
    twice = replace(once, snps=np.tile(snps, 2), outcomes={"y": np.tile(once.outcomes["y"], 2)})
    write_study(twice, Path("s"), "plink")
    said = lps("interactions", "--bfile", "s/study", "-q", 1, "--out", "out").stderr
    assert "duplicates" in said and "No sign" not in said
