"""Simulated genetic studies in memory, through the search for interactions, and through PLINK."""

import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from lps_cli.genotypes.calls import Genotypes, Variants
from lps_cli.messages import muted
from lps_cli.options import Options
from lps_cli.pipeline.interaction_analysis import InteractionAnalysis
from lps_cli.runtime.units import Ledger
from lps_cli.simulation.files import write_study
from lps_cli.tables.cells import Column
from tests.validation.replicates import analysis_of, study_of


def placed_study(simulated):
    """The study that the readers would give for a PLINK fileset."""
    study, names = study_of(simulated), simulated.snp_names
    sites = [
        [str(each) for each in part] for part in zip(*simulated.sites(len(names)), strict=True)
    ]
    variants = Variants.of("simulated", names, *sites, ["G"] * len(names), ["A"] * len(names))
    snps = Genotypes.of(variants, study.snps.source)
    covariates = [Column(k, np.asarray(v, float)) for k, v in simulated.covariates.items()]
    return replace(study, snps=snps, autosomes=snps, covariates=covariates)


def tests_of(study, **options):
    search = {
        name: options[name]
        for name in ("max_order", "with_", "screen_top", "cut")
        if name in options
    }
    return InteractionAnalysis(analysis_of(study, **search), Options.of(options))


def findings_of(study, runners_up=0, **options):
    with muted():
        return tests_of(study, **options).stepwise.findings(Ledger(), runners_up)


def boost_pairs(prefix, snps):
    """The pairs that `plink1.9 --fast-epistasis boost` finds at Bonferroni 0.05."""
    level = 0.05 / (snps * (snps - 1) / 2)
    flags = ["--fast-epistasis", "boost", "--epi1", str(level), "--allow-no-sex", "--threads", "1"]
    plink("plink1.9", prefix, flags)
    found = pd.read_csv(f"{prefix}.epi.cc", sep=r"\s+")
    return {frozenset(pair) for pair in found[level >= found.P][["SNP1", "SNP2"]].values}


def glm_loci(prefix, snps):
    """The SNPs that `plink2 --glm` finds at Bonferroni 0.05."""
    plink("plink2", prefix, ["--glm", "allow-no-covars", "--threads", "1"])
    found = pd.read_csv(f"{prefix}.PHENO1.glm.logistic.hybrid", sep="\t")
    return set(found.ID[0.05 / snps >= found.P])


def plink(program, prefix, flags):
    command = [program, "--bfile", prefix, "--out", prefix, "--memory", "1000", *flags]
    subprocess.run(command, check=True, capture_output=True)


@contextmanager
def fileset(simulated):
    with tempfile.TemporaryDirectory() as folder:
        write_study(simulated, Path(folder), "plink")
        yield f"{folder}/study"
