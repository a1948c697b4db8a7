"""What many tests share: running lps, reading its files, and brute-force references."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lps_cli.coding.matrix import VariableMatrix
from lps_cli.genotypes.calls import unpack_calls
from lps_cli.glm.design import base_design
from lps_cli.patterns.factory import make_space
from lps_cli.solvers.lasso import Problem
from tests import forked

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "example_data"
EXAMPLE_DATA = ("--bfile", EXAMPLE / "study", "--factors", EXAMPLE / "factors.tsv")
QUICK = ("--permutations", 0, "--no-report")
LPS = Path(sys.executable).with_name("lps")
TIMEOUT = 240  # seconds


def start(*arguments, env=None, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    # A job in the background ignores SIGINT, and its children would too.
    pipes.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen([LPS, *map(str, arguments)], env=os.environ | (env or {}), **pipes)


def _run_fresh(arguments, stdin, **options):
    process = start(*arguments, stdin=subprocess.PIPE, **options)
    try:
        out, err = process.communicate(stdin, timeout=TIMEOUT)
    finally:
        process.kill()
    return process.returncode, out, err


def lps(*arguments, status=0, stdin=None, cwd=".", fresh=False, traits=None, **options):
    """Run the real command, and check its exit status and that it shows no traceback.

    It is forked from a warm server. With `fresh`, `stdin` or an option of `Popen`, such as `env`,
    it is started as a user would start it. A forked one can be given a processor's `traits`.
    """
    if fresh or options or stdin is not None or not forked.possible():
        ended, out, err = _run_fresh(arguments, stdin, cwd=cwd, **options)
    else:
        ended, out, err = forked.run(list(map(str, arguments)), cwd, TIMEOUT, traits)
    assert "Traceback" not in err and "Warning: invalid" not in err, err
    assert status in (ended, None), err
    return subprocess.CompletedProcess(arguments, ended, out, err)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def table(path, **options):
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["NA"], **options)


def model_of(folder, name="model.json"):
    return json.loads((Path(folder) / name).read_text())


def coefficients_of(folder, name="model.json"):
    return {each["name"]: each["coefficient"] for each in model_of(folder, name)["patterns"]}


def results_of(folder):
    """The content of every table of results."""
    return {path.name: path.read_bytes() for path in sorted(Path(folder).glob("*.tsv"))}


def calls_of(snps):
    """Counts [sample, SNP], with -1 for missing."""
    calls = unpack_calls(snps.read(slice(None)), snps.sample_count).T.astype(int)
    return np.where(calls == 3, -1, calls)


def explicit(rows, column, order):
    """Every candidate and its values, by plain enumeration."""
    patterns = [
        pattern
        for size in range(1, order + 1)
        for pattern in itertools.combinations(range(len(rows)), size)
        if len({column[variable] for variable in pattern}) == size
    ]
    values = [np.prod(rows[list(pattern)], axis=0) for pattern in patterns]
    return patterns, np.array(values, float).reshape(len(patterns), rows.shape[1])


def problem_of(rows, outcomes, order, covariates=None):
    covariates = np.empty((0, rows.shape[1])) if covariates is None else covariates
    space = make_space(VariableMatrix.of_booleans(rows), order)
    return Problem(space, base_design(np.atleast_2d(outcomes).astype(float), covariates))


def binary_study(seed, samples=400, variables=8):
    """0/1 rows and an outcome with a main effect and a pair."""
    generator = np.random.default_rng(seed)
    rows = generator.random((variables, samples)) < 0.45
    logit = -1 + 1.1 * rows[0] + 1.6 * (rows[1] & rows[2])
    return rows, (generator.random(samples) < expit(logit)).astype(float)


def frame_of(rows, outcome):
    columns = {f"x{place + 1}": row.astype(int) for place, row in enumerate(rows)}
    ids = [f"s{row}" for row in range(len(outcome))]
    return pd.DataFrame({"IID": ids, "y": outcome.astype(int), **columns})


def expit(logit):
    return 1 / (1 + np.exp(-logit))
