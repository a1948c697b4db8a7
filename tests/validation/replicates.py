"""Simulated replicates through the real pipeline, counted against their truth."""

import time
from dataclasses import dataclass, replace

import numpy as np

from lps_cli.genotypes.calls import Genotypes, PackedCalls, Variants, pack_calls
from lps_cli.genotypes.chromosomes import Species
from lps_cli.messages import muted
from lps_cli.options import Options
from lps_cli.pipeline.analysis import Analysis
from lps_cli.pipeline.settings import Settings
from lps_cli.simulation.scenarios import simulate
from lps_cli.study.outcome import OutcomeCoding
from lps_cli.study.quality import Pedigree
from lps_cli.study.study import Study
from lps_cli.tables.cells import Column
from lps_cli.tables.samples import Samples


def study_of(simulated):
    """The study that the readers would give, without the journey through files."""
    size, names = simulated.size, simulated.snp_names
    snps = Genotypes.none(size)
    if names:
        blank, count = [""] * len(names), len(names)
        variants = Variants.of("simulated", names, blank, blank, ["G"] * count, ["A"] * count)
        snps = Genotypes.of(variants, PackedCalls(pack_calls(simulated.snps), size))
    factors = [_column(name, values) for name, values in simulated.factors.items()]
    outcomes = np.array(list(simulated.outcomes.values()), float)
    codings = [
        OutcomeCoding(name, *(("1", "0") if set(row) <= {0, 1} else ("", "")))
        for name, row in zip(simulated.outcomes, outcomes, strict=True)
    ]
    samples = Samples("simulated", list(map(str, range(size))))
    pedigree = Pedigree(Species(), np.zeros(size, bool), np.ones(size, bool))
    return Study(samples, outcomes, codings, [], snps, factors, pedigree=pedigree)


def _column(name, values):
    if values.dtype.kind != "U":
        return Column(name, values.astype(float))
    levels, places = np.unique(values, return_inverse=True)
    return Column(name, places.astype(float), tuple(levels.tolist()))


def analysis_of(study, **options):
    return Analysis(lambda: study, Settings.of(Options.of(options)))


def with_options(analysis, *shared, **options):
    """Another analysis of the same study, which takes over the named results."""
    settings = Settings.of(Options(search=analysis.settings.search) | Options.of(options))
    settings = replace(analysis.settings, fit=settings.fit, prune=settings.prune)
    results = {name: getattr(analysis, name) for name in ("dataset", *shared)}
    return Analysis(lambda: analysis.study, settings).resume(**results)


@dataclass
class Count:
    found: np.ndarray  # for each planted pattern, whether it is in the model
    false: int
    seconds: float


def count(simulated, analysis, step=2):
    started = time.process_time()
    terms = analysis.pruning.final.terms if step == 2 else analysis.shortlist.chosen
    seconds = time.process_time() - started
    names = [_plain(analysis.dataset.name_of(term.pattern), analysis) for term in terms]
    found = np.array([_plain(each.name, analysis) in names for each in simulated.planted], bool)
    return Count(found, len(names) - int(found.sum()), seconds)


def _plain(name, analysis):
    """An additive code is the same variable whichever allele it counts."""
    return name.replace("_A", "_G") if analysis.settings.coding.coding == "additive" else name


def replicate(scenario, seed, methods, sizes):
    """One study, analysed by each of some methods."""
    simulated = simulate(scenario, seed, **sizes)
    with muted():
        paper = analysis_of(study_of(simulated), **simulated.options)
        counts = {"paper": count(simulated, paper)}
        if "bgacv" in methods:
            counts["bgacv"] = count(simulated, paper, step=1)
        if "gacv" in methods:
            counts["gacv"] = count(simulated, with_options(paper, tune="gacv"), step=1)
        if "calibrated" in methods:
            calibrated = with_options(paper, "search", "shortlist", rule="calibrated")
            counts["calibrated"] = count(simulated, calibrated)
        if "grouped" in methods:
            size = {"grouped1": 200, "grouped2": 2000, "grouped3": 35}[scenario]
            counts["grouped"] = count(simulated, with_options(paper, group_size=size))
    return counts
