"""Step 1 against glmnet and adelie, which get the explicit matrix for free."""

import shutil
from dataclasses import replace

import numpy as np

from lps_cli.association.screen import lasso_screen
from lps_cli.genotypes.calls import unpack_calls
from lps_cli.messages import muted
from lps_cli.options import DataOptions, Options
from lps_cli.patterns.counting import all_patterns
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.settings import Settings
from lps_cli.runtime import bits
from lps_cli.runtime.workers import Workers
from lps_cli.solvers.lasso import Lasso
from lps_cli.study.load import load_study
from lps_cli.study.outcome import OutcomeCoding
from tests.benchmarks.measure import HERE, THREADS, call, has_glmnet, process, row
from tests.support import model_of, table


def _write_sparse(folder, space):
    patterns, counts = list(all_patterns(space.matrix.column, space.max_order)), [[0]]
    with (folder / "indices").open("wb") as file:
        for block in bits.blocks(len(patterns), space.samples):
            columns = space.columns(patterns[block])
            np.nonzero(bits.unpack(columns, space.samples))[1].astype(np.int32).tofile(file)
            counts.append(bits.count(columns))
    np.concatenate(counts).cumsum().astype(np.int32).tofile(folder / "starts")


def _peer(name, bench, folder, objectives):
    """Its cost, with the time of the solve alone; and how far its objectives are from ours."""
    if name == "glmnet" and has_glmnet():
        cost = process("Rscript", HERE / "glmnet.R", folder, repeats=1)
    elif name == "adelie" and bench.adelie:
        cost = process(bench.adelie, HERE / "adelie_peer.py", folder, THREADS, repeats=1)
    else:
        return None, ""
    seconds, *theirs = map(float, cost.output.split())
    excess = (np.array(theirs)[-len(objectives) :] - objectives) / objectives
    if excess.min() < -1e-9 or excess.max() > 1e-3:
        raise AssertionError(f"the objectives of lps and {name} disagree: {excess}")
    return cost._replace(seconds=seconds), f"objectives within {np.abs(excess).max():.0e}"


def _path(study, shares, solver="newton"):
    """Everything from the coded variables on, at some shares of the largest λ."""
    with Workers(THREADS) as workers:
        analysis = Analysis(lambda: study.study, study.settings, workers).resume(
            dataset=study.dataset
        )
        lasso, equal = Lasso(analysis.search.problem, solver), np.ones((1, 2))
        top = lasso.entry_point(equal)
        fits = [lasso.solve(top * share * equal) for share in shares]
    assert all(fit.converged for fit in fits)
    return fits


def _objectives(fits, samples):
    return np.array(
        [f.loss / samples + f.penalties[0, 0] * np.abs(f.coefficients[1:]).sum() for f in fits]
    )


def step_one(bench):
    prefix, folder = bench.study("example", 3500, 72), bench.folder / "explicit"
    data = DataOptions(bfile=str(prefix), factors=str(prefix.with_name("factors.tsv")))
    with muted():
        study = Analysis(lambda: load_study(data), Settings.of(Options.of({"max_order": 3})))
        folder.mkdir(exist_ok=True)
        _write_sparse(folder, study.search.problem.space)
    study.dataset.outcomes.tofile(folder / "y")
    sequences = {"20 λ": 0.9 ** np.arange(20), "50 λ, to a twentieth": np.geomspace(1, 1 / 20, 50)}
    glmnet = {}
    for label, shares in sequences.items():
        ours, fits = call(lambda shares=shares: _path(study, shares), repeats=5)
        np.array([fit.penalties[0, 0] for fit in fits]).tofile(folder / "lambda")
        work = f"Step 1, 3,500 × 146, q = 3, {label} ({len(fits[-1].terms)} patterns active)"
        for name in ("glmnet", "adelie"):
            theirs, note = _peer(name, bench, folder, _objectives(fits, 3500))
            row(work if name == "glmnet" else "the same", ours, name, theirs, note)
            glmnet.setdefault(label, theirs)
        descent = call(lambda shares=shares: _path(study, shares, "cd"))[0]
        row("the same", ours, "`--solver cd`", descent)
    _of_a_trait(bench, study, folder, sequences["20 λ"])
    _whole_processes(bench, data, glmnet["20 λ"])


def _of_a_trait(bench, binary, folder, shares):
    """The outcome with noise added, in standard deviations, which are the solver's own units."""
    values = binary.study.outcomes + np.random.default_rng(0).normal(0, 0.3, binary.study.size)
    values, coding = (values - values.mean()) / values.std(), OutcomeCoding("y", "", "")
    trait = replace(binary.study, outcomes=values, outcome_codings=[coding])
    with muted():
        study = Analysis(lambda: trait, binary.settings)
        ours, fits = call(lambda: _path(study, shares), repeats=5)
    values.tofile(folder / "y")
    np.array([fit.penalties[0, 0] for fit in fits]).tofile(folder / "lambda")
    theirs, note = _peer("glmnet", bench, folder, _objectives(fits, 3500))
    row(f"Step 1 of a trait, 20 λ ({len(fits[-1].terms)} patterns)", ours, "glmnet", theirs, note)


def _whole_processes(bench, data, glmnet):
    bench.both("expand", "--bfile", *data.bfile, "--factors", *data.factors, "-q", 3, repeats=1)
    fit, released = bench.both("fit", repeats=5)
    points = len(table(bench.out[1] / "path.tsv"))
    row(f"the whole `lps fit` process, {points} λ with scores", fit, "glmnet, 20 λ", glmnet)
    row("the same", fit, "1.1.0", released)
    bench.both("backward", repeats=1)

    def forget():
        for folder in bench.folder.glob("*/work/permutations-*"):
            shutil.rmtree(folder)

    command = "scramble", "--null", "outcome", "--permutations", 300
    bench.compare("`scramble --null outcome`, 300 permutations", *command, before=forget, repeats=2)


def two_stage(bench):
    """glmnet gets the λ that lps had to search for, and ten steps to reach it."""
    prefix, folder = bench.study("wu", 2000, 100_000), bench.folder / "dense"
    options = "--coding", "additive", "--screen-lasso", 10
    ours, released = bench.both("screen", "--bfile", prefix, *options, repeats=2)
    penalty = model_of(bench.out[1], "analysis.json")["steps"]["screen"]["facts"]["penalty"]
    with muted():
        study = load_study(DataOptions(bfile=str(prefix))).held()
        settings = Settings.of(
            Options.of({"coding": "additive", "max_order": 1, "lambda_": penalty})
        )
        fit = Analysis(lambda: study, settings).path.best.fit
        alone = call(lambda: lasso_screen(study, np.empty((0, study.size)), settings.coding, 10))[0]
    folder.mkdir(exist_ok=True)
    with (folder / "dense").open("wb") as file:
        for block in study.snps.blocks():
            unpack_calls(study.snps.read(block), study.size).tofile(file)
    study.outcomes.tofile(folder / "y")
    np.geomspace(4 * penalty, penalty, 10).tofile(folder / "lambda")
    theirs, note = _peer("glmnet", bench, folder, _objectives([fit], study.size))
    row(
        "the lasso screen of 100,000 SNPs × 2,000 for 10, from genotypes in memory",
        alone,
        "glmnet",
        theirs,
        note,
    )
    row("the whole `lps screen --screen-lasso 10` process", ours, "the same", theirs)
    row("the same", ours, "1.1.0", released)


def sampled(bench):
    for samples in (100_000, 500_000):
        data = DataOptions(bfile=str(bench.biobank(samples, 300)))
        with muted():
            study = Analysis(
                lambda data=data: load_study(data), Settings.of(Options.of({"max_order": 1}))
            )
            shares = np.geomspace(1, 1 / 20, 15)
            (ours, fits), (exact, _) = (
                call(lambda s=each, study=study, shares=shares: _path(study, shares, s), 2)
                for each in ("sampled", "newton")
            )
        work = f"`--solver sampled`, {samples:,} samples, 15 λ to {len(fits[-1].terms)} patterns"
        row(work, ours, "`newton`", exact)
