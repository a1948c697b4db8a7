"""The level and the power of the tests of gene × environment, for docs/validation.md."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from lps_cli.simulation.simulated import Simulated
from tests.support import calls_of
from tests.validation import designs
from tests.validation.genetic_studies import fileset, findings_of, plink
from tests.validation.interactions import STUDIES, counted_runs
from tests.validation.tables import print_table

RUNS = 300


def outcomes(make, seed):
    """Whether a run has a false main effect, a false interaction, one that has no caution, and
    all that is real."""
    design = make(np.random.default_rng(seed))
    findings = findings_of(design.study, **design.options)
    mains = {row["column"] for row in findings.main_effects}
    found = [each for each in findings.accepted if each.verdict == "interaction"]
    false = [each for each in found if each.columns not in design.real]
    shown = {each.columns for each in found} | {(name,) for name in mains}
    return (
        bool(mains - design.loci),
        bool(false),
        any(not each.cautions for each in false),
        shown >= set(design.real),
    )


def level(runner):
    rows = []
    for make in designs.WITHOUT_FALSE_FINDINGS:
        if make is not designs.untyped_in_mice or STUDIES.is_dir():
            runs = runner.runs(RUNS)
            main, false, unwarned, real = np.sum(
                runner.map(outcomes, [(make, seed) for seed in runner.seeds(runs)]), 0
            )
            rows.append(
                [
                    make.__doc__,
                    counted_runs(main, runs),
                    false,
                    counted_runs(unwarned, runs),
                    runs - real,
                ]
            )
    header = [
        "design",
        "a false main effect",
        "a false interaction",
        "one without a caution",
        "a real effect missed",
    ]
    print_table("Runs with a false finding in gene × environment designs", header, rows)


def found_by_plink(study):
    """Whether `plink2 --glm interaction` finds snp1 × the exposure at Bonferroni 0.05."""
    calls = calls_of(study.snps).T.astype(np.int8)
    simulated = Simulated({"y": study.outcomes[0].astype(int)}, None, [], {}, calls)
    simulated.covariates = {"exposed": study.factors[0].values}
    with fileset(simulated) as prefix:
        covar = str(Path(prefix).with_name("covar.tsv"))
        plink(
            "plink2",
            prefix,
            ["--glm", "interaction", "--covar", covar, "--snp", "snp1", "--threads", "1"],
        )
        rows = pd.read_csv(f"{prefix}.PHENO1.glm.logistic.hybrid", sep="\t").set_index("TEST")
    return rows.P["ADDxexposed"] <= 0.05 / len(calls)


def finds(make, seed):
    design = make(np.random.default_rng(seed))
    ours = [
        each
        for each in findings_of(design.study, **design.options).accepted
        if each.columns in design.real
    ]
    theirs = bool(shutil.which("plink2")) and found_by_plink(design.study)
    return bool(ours), any(not each.cautions for each in ours), theirs


def power(runner):
    rows, runs = [], runner.runs(200)
    for make in designs.WITH_AN_INTERACTION:
        ours, plain, theirs = np.sum(
            runner.map(finds, [(make, seed) for seed in runner.seeds(runs)]), 0
        )
        rows.append([make.__doc__, ours, plain, theirs, f"{ours / theirs:.2f}" if theirs else ""])
    header = [
        "design",
        "found by `lps`",
        "without a caution",
        "by `plink2 --glm interaction`",
        "ratio",
    ]
    print_table(f"A true SNP × exposure, in {runs} runs of 4,000 × 1,000", header, rows)
