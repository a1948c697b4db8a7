"""The SLURM scripts, with a stand-in for sbatch that runs each job at once from a copy."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.association.studies import cohort
from tests.shell import bash
from tests.support import (
    EXAMPLE_DATA,
    LPS,
    QUICK,
    ROOT,
    binary_study,
    frame_of,
    lps,
    results_of,
    wait_for,
)

SBATCH = """#!/bin/bash
set -e
printf '%s|' "$@" >> submitted && echo >> submitted
last=1
while [[ $1 == -* ]]; do
    [[ $1 != --array=* ]] || last=${1##*-}
    shift
done
cp "$1" spooled
for task in $(seq "$last"); do SLURM_ARRAY_TASK_ID=$task bash spooled "${@:2}" >&2; done
echo "77;cluster"
"""
OUT = "my 100% results"


@pytest.fixture(autouse=True)
def study(in_a_temporary_folder):
    Path("sbatch").write_text(SBATCH)
    Path("sbatch").chmod(0o755)
    frame_of(*binary_study(0)).to_csv("study.csv", index=False)


def submit(script, *words):
    return bash(ROOT / f"configs/{script}.sbatch", *words)


def test_scramble_passes_options_to_slurm_and_to_every_job():
    lps("run", "--table", "study.csv", *QUICK, "--out", OUT)
    shutil.copytree(OUT, "whole")
    options = "--seed", "5", "--null", "outcome"
    done = submit("scramble", OUT, "3", "2", "--partition=short", "--", *options)
    assert done.returncode == 0, done.stderr
    lps("scramble", "--permutations", 3, *options, "--out", "whole")
    assert results_of(OUT) == results_of("whole") and Path(OUT, "report.html").exists()
    array, merge = Path("submitted").read_text().splitlines()
    assert "|--array=1-2|--output=my 100%% results/" in array and "|--partition=short|" in array
    assert "|--partition=short|--dependency=afterany:77|" in merge


@pytest.mark.parametrize("first", ["expand", "screen"])
def test_interactions_gives_the_unsharded_result(first):
    lps(first, *EXAMPLE_DATA, "--out", OUT)
    shutil.copytree(OUT, "whole")
    options = ("-q", "3", "--alpha", "0.01") if first == "expand" else ()
    done = submit("interactions", OUT, "2", *(["--", *options] if options else []))
    assert done.returncode == 0, done.stderr
    lps("interactions", *options, "--out", "whole")
    assert results_of(OUT) == results_of("whole") and Path(OUT, "interactions.tsv").exists()
    assert "|--array=1-2|" in Path("submitted").read_text()
    assert Path("submitted").read_text().count("|--mem=1500M|") == 2


def test_the_merge_is_no_array_and_the_users_memory_replaces_the_scripts():
    cohort(0).drop(columns="trait").to_csv("study.csv", index=False)
    data = "--table", "study.csv", "--with", "smoking"
    done = submit("assoc", OUT, "3", "--array=1-3", "--mem-per-cpu=1G", "--", *data)
    assert done.returncode == 0, done.stderr
    lps("assoc", *data, "--out", "whole")
    assert results_of(OUT) == results_of("whole")
    array, merge = Path("submitted").read_text().splitlines()
    assert "--array" not in merge and "--mem-per-cpu" in merge and "--mem=" not in array + merge


@pytest.mark.skipif("LPS_TEST_SLURM" not in os.environ, reason="set it to submit to your SLURM")
def test_a_real_slurm_runs_an_array_without_its_environment():
    lps("expand", "--table", "study.csv", "--out", "out")
    path = os.pathsep.join([str(LPS.parent), os.defpath])
    script = "bash", ROOT / "configs/interactions.sbatch", "out", "3"
    env = os.environ | {"SBATCH_EXPORT": "NONE", "PATH": path}
    subprocess.run([*script, "--array=1-3%2", "--mem-per-cpu=900M"], env=env, check=True)
    wait_for(Path("out/report.html").exists, 240)
    assert len(list(Path("out").glob("slurm-*-merge.out"))) == 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["scramble"], 2, "Usage"),
        (["scramble", "absent"], 1, "absent holds no final model"),
        (["scramble", "expanded"], 1, "expanded holds no final model"),
        (["scramble", "out", "many"], 2, "must be whole"),
        (["scramble", "out", "10", "0"], 2, "at least 1"),
        (["scramble", "out", "--", "--nul", "outcome"], 2, "--nul"),
        (["scramble", "out", "--", "--null", "none"], 2, "'none' is not one of"),
        (["scramble", "out", "--", "--out=other"], 2, "sets --out=other itself"),
        (["interactions", "absent"], 1, "absent holds no study"),
        (["interactions", "out", "5000000"], 2, "MaxArraySize"),
        (["assoc", "new", "2"], 2, "No data"),
        (["interactions", "out", "0"], 2, "at least 1"),
        (["interactions", "out", "--", "--alpha", "7"], 2, "--alpha"),
    ],
)
def test_nothing_is_submitted_for_a_wrong_folder_or_option(words, status, message):
    lps("run", "--table", "study.csv", *QUICK, "--out", "out")
    lps("expand", "--table", "study.csv", "--out", "expanded")
    done = submit(*words)
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr
    assert not Path("submitted").exists()
