"""Files and designs that release 1.1.0 refused or got wrong. Each is its kind's public example."""

import random
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lps_cli.options.catalogue import COMMANDS
from lps_cli.store import ledger
from tests.association.studies import cohort, only
from tests.support import lps, table


def findings(public, folder, options):
    """The accepted sets, and then the main effects, each with its odds ratio."""
    out = Path("out").absolute()
    done = lps(
        "interactions", *shlex.split(options), "--out", out, cwd=public / "faults_1_1" / folder
    )
    sets, mains = (
        table("out/interactions.tsv").query("verdict != 'not shown'"),
        table("out/main_effects.tsv"),
    )
    return (
        dict(zip(sets["columns"], sets.odds_ratio, strict=True)),
        dict(zip(mains.column, mains.odds_ratio, strict=True)),
        done.stderr,
    )


@pytest.mark.parametrize(
    ("folder", "options", "ratio"),
    [
        ("id_heading", "--bfile study --covar structure.txt", 1.99),
        ("wide_fam", "--bfile study", 2.058),
        ("empty_chunk", "--vcf 'part*.vcf' --pheno pheno.tsv", 2.29),
        ("sex_chromosome_samples", "--bfile 'chr*'", 2.18),
    ],
)
def test_what_both_plinks_read_is_read(public, folder, options, ratio):
    assert findings(public, folder, options)[1] == {"rs3": pytest.approx(ratio, abs=0.01)}


@pytest.mark.parametrize("name", ["alcohol_first", "alcohol_last", "linked"])
def test_a_proxy_does_not_take_the_place_of_two_exposures(public, name):
    sets = findings(public, "column_order", f"--table {name}.csv")[0]
    assert [set(each.split(" & ")) for each in sets] == [{"alcohol", "smoking"}]


def test_plinks_matrix_of_missing_calls_is_used_and_missing_calls_are_reported(public):
    assert findings(public, "grm_missing_calls", "--bfile study --grm kin")[1].keys() == {"rs4"}
    said = findings(public, "missing_calls", "--table study.csv")[2]
    assert "Missingness differs between cases and controls for rs1" in said


def test_matched_sets_are_refused_as_such(public):
    data = "--table", public / "faults_1_1/matched/study.csv", "--covar-name", "pair"
    assert (
        "matched sets"
        in lps("interactions", *data, "--categorical", "pair", "--out", "o", status=1).stderr
    )


def test_a_fileset_may_lack_samples_until_they_are_analysed():
    lps("simulate", "null", "--samples", 200, "--variables", 8, "--format", "plink", "--out", ".")
    fam, bim = (
        Path("study.fam").read_text().splitlines(),
        Path("study.bim").read_text().splitlines(),
    )
    calls = np.fromfile("study.bed", np.uint8)
    np.r_[calls[:3], calls[3:].reshape(8, 50)[:, :49].ravel()].tofile("x.bed")
    Path("x.fam").write_text("\n".join(["# a comment", *fam[:196]]))
    Path("x.bim").write_text("".join(f"X x{at} 0 {at + 1} G A extra\n" for at in range(len(bim))))
    Path("sex.csv").write_text(
        "IID,sex\n" + "".join(f"id{n + 1},{'MF'[n % 2]}\n" for n in range(200))
    )
    data = "assoc", "--bfile", "study", "--bfile", "x", "--covar", "sex.csv", "--out", "out"
    lps(*data)
    assert "lacks 4 samples" in lps(*data, "--chr", "all", status=1).stderr
    Path("shared.txt").write_text("\n".join(fam[:196]))
    lps(*data, "--chr", "all", "--keep", "shared.txt")
    assert table("out/assoc.tsv").n.tolist() == [196] * 16


def test_index_levels_letter_case_and_constant_columns():
    frame = only(cohort(0, 400, 3), "y", "smoking").drop(columns="IID").assign(flat=1)
    frame.index = pd.MultiIndex.from_arrays(
        [frame.y, [f"p{n}" for n in range(400)]], names=[None] * 2
    )
    frame.to_parquet("s.parquet")
    Path("with.txt").write_text("SMOKING\nflat\n")
    said = lps(
        "interactions", "--table", "s.parquet", "--with-file", "with.txt", "--out", "out"
    ).stderr
    assert "--with flat: constant" in said and "__index_level" not in said
    assert table("out/interactions.tsv")["columns"].str.endswith("smoking").all()
    frame[["y", "flat"]].to_csv("s.csv", index=False)
    assert (
        "Nothing can be tested"
        in lps("interactions", "--table", "s.csv", "--out", "o", status=1).stderr
    )


def test_finished_work_is_resumed_merged_or_named_by_its_version():
    lps(
        "simulate", "null", "--samples", 500, "--variables", 7000, "--format", "plink", "--out", "."
    )
    data = "interactions", "--bfile", "study"
    lps(*data, "--shard", "1/2", "--out", "out")
    assert "already done" in lps(*data, "--out", "out").stderr
    lps("interactions", "--merge", "--max-hours", 1e-12, "--out", "out")
    lps(*data, "--shard", "1/1", "--out", "old")
    for path in Path("old/work").glob("shards-*/*.json"):
        path.write_text(
            path.read_text().replace(ledger.VERSION, "0.9.0").replace('"check": "', '"check": "0')
        )
    assert "run by lps 0.9.0" in lps("interactions", "--merge", "--out", "old", status=1).stderr


STEPS = [
    "screen",
    "expand",
    "fit",
    "backward",
    "interactions",
    "crossval",
    "report",
    "scramble",
    "assoc",
    "run",
]
CHOICES = [
    *("--missing-genotypes random", "--missing-genotypes drop", "--missing-factors mode"),
    *("--pheno-name trait --ignore y", "--pheno-name trait --transform rank --ignore y"),
    *("--covar-name age", "--covar-name site", "--with smoking", "--with site,rs1", "--maf 0.3"),
    *("--coding additive", "--coding dominant", "--kinship", "-q 3", "-q 1", "--shard 1/2"),
    *("--merge", "--screen-top 4", "--rule calibrated", "--orient risk", "--hwe 0.2", "--select 2"),
]


@pytest.mark.parametrize("seed", range(6))
def test_no_combination_of_commands_and_options_crashes(seed):
    generator = random.Random(seed)
    cohort(seed, 200, 6).to_csv("s.csv", index=False)
    options = [each.split() for each in generator.sample(CHOICES, 5)]
    options += [["--permutations", "1"], ["--folds", "2"], ["--no-report"]]
    for at, step in enumerate([generator.choice(STEPS[:2]), *generator.choices(STEPS, k=5)]):
        flags = {word for option in COMMANDS[step].options for word in (option.flag, option.short)}
        words = [word for each in options if each[0] in flags for word in each]
        data = ["--table", "s.csv"] * (at == 0 or step in ("run", "assoc"))
        done = lps(step, *data, *words, "--out", "out", status=None)
        assert done.returncode in (0, 1, 2), (step, words, done.stderr)
