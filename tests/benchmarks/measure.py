"""Timing processes and calls, and the studies that the benchmarks share."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from lps_cli.runtime.threads import default_threads
from tests.benchmarks.biobank import write_biobank
from tests.support import ROOT

THREADS = default_threads()
HERE = Path(__file__).parent
MICE = Path(os.environ.get("LPS_PUBLIC_DATA", "-")) / "studies/mice/mice.bed"

# A child's peak memory starts at that of its parent, so a small process stands between.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
seconds = time.perf_counter() - started
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([done.returncode, seconds, peak / 1024, done.stdout, done.stderr]))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float | None = None
    output: str = ""  # the standard output, and then the errors if it was lps

    def __str__(self):
        memory = f", {self.megabytes:,.0f} MB" if self.megabytes else ""
        return (
            f"{self.seconds:.3g} s{memory}"
            if self.seconds < 1000
            else f"{self.seconds:.0f} s{memory}"
        )


def process(*command, repeats=3, env=None, before=None, with_errors=False):
    """The quickest of some runs."""
    costs = []
    for _ in range(repeats):
        if before:
            before()
        launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
        reply = subprocess.run(
            launch, capture_output=True, check=True, env=os.environ | (env or {})
        )
        status, seconds, megabytes, output, errors = json.loads(reply.stdout)
        if status:
            raise RuntimeError(f"{command} failed:\n{output}{errors}")
        costs.append(Cost(seconds, megabytes, output + errors * with_errors))
    return min(costs)


def lps(*arguments, source=ROOT, env=None, **options):
    """The command of the package in the folder `source`."""
    command, env = (
        (sys.executable, "-P", "-m", "lps_cli"),
        {"PYTHONPATH": str(source), **(env or {})},
    )
    return process(*command, *arguments, env=env, with_errors=True, **options)


def call(function, repeats=3):
    """The quickest of some calls, and the result of the last."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return Cost(min(times)), result


def announced(cost):
    """The time that a run said it would take."""
    notice = re.search(r"Steps 1 and 2.* may take (about .*) on", cost.output)
    return f"announced as {notice[1]}" if notice else "no notice"


def has_glmnet():
    command = ["Rscript", "-e", "library(glmnet)"]
    return shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0


def row(work, ours, peer="", theirs=None, note=""):
    against = f"{peer}: {theirs}" if theirs else f"{peer}: not installed" if peer else ""
    ratio = f"{theirs.seconds / ours.seconds:.1f}×" if theirs else ""
    print(f"| {work} | {ours} | {against} | {'; '.join(filter(None, [ratio, note]))} |", flush=True)


@dataclass
class Bench:
    folder: Path
    studies: Path
    adelie: str | None  # the Python of an environment that has it
    release: Path | None  # the folder of release 1.1.0

    def study(self, scenario, samples, variables, form="plink"):
        """The prefix of a simulated study, made once."""
        folder = self.studies / f"{scenario}-{samples}-{variables}"
        if not (folder / f"study.{'bed' if form == 'plink' else form}").exists():
            sizes = "--samples", samples, "--variables", variables
            lps("simulate", scenario, *sizes, "--format", form, "--out", folder, repeats=1)
        return folder / "study"

    @property
    def out(self):
        return "--out", self.folder / "results"

    @property
    def out_afresh(self):
        shutil.rmtree(self.out[1], ignore_errors=True)
        return self.out

    @property
    def release_out(self):
        return "--out", self.folder / "released"

    def released(self, *arguments, **options):
        return lps(*arguments, source=self.release, **options) if self.release else None

    def both(self, *arguments, **options):
        """The costs of a command in this version and in the release, each in its own folder."""
        ours = lps(*arguments, *self.out, **options)
        return ours, self.released(*arguments, *self.release_out, **options)

    def compare(self, work, *arguments, **options):
        ours, theirs = self.both(*arguments, **options)
        row(work, ours, "1.1.0", theirs)
        return ours

    def plink(self, name, *arguments, **options):
        own = "--threads", THREADS, "--out", self.folder / "plink"
        return process(name, *arguments, *own, **options) if shutil.which(name) else None

    def biobank(self, samples, snps, loci=200):
        prefix = self.studies / f"biobank-{samples}-{snps}/study"
        if not prefix.with_suffix(".bed").exists():
            write_biobank(prefix, samples, snps, loci)
        return prefix

    def covariates(self, samples):
        """A file of three, which are noise, for a simulated study."""
        path, ids = self.folder / "covariates.tsv", [f"id{n}" for n in range(1, samples + 1)]
        values = dict(
            zip("ABC", np.random.default_rng(0).standard_normal((3, samples)), strict=True)
        )
        pd.DataFrame({"FID": ids, "IID": ids, **values}).to_csv(path, sep="\t", index=False)
        return path
