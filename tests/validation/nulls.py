"""Where nothing has an effect: how often a pattern is found, or is called significant."""

import functools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from lps_cli.messages import muted
from lps_cli.options import DataOptions, ScrambleOptions
from lps_cli.pipeline.false_patterns import Tally, exact_interval
from lps_cli.pipeline.max_statistic import MaxStatistic
from lps_cli.pipeline.permutations import permute
from lps_cli.prediction.crossval import cross_validate
from lps_cli.runtime.units import Ledger
from lps_cli.simulation import draws
from lps_cli.simulation.scenarios import simulate
from lps_cli.simulation.simulated import Simulated
from lps_cli.study.load import load_study
from lps_cli.tables.cells import Column
from tests.validation.replicates import analysis_of, count, study_of
from tests.validation.tables import print_table

MICE = Path(os.environ.get("LPS_PUBLIC_DATA", "-")) / "studies/mice/mice.bed"


def _unrelated(generator, snps, rate):
    outcome = (generator.random(snps.shape[1]) < rate).astype(np.int8)
    return study_of(Simulated({"y": outcome}, 0, [], {}, snps))


def _snps(generator, count, samples, rarest=0.1):
    return draws.linked_snps(generator, generator.uniform(rarest, 0.5, count), samples, 0.0)


def independent(generator):
    return study_of(simulate("null", int(generator.integers(2**62)))), {}


def screened(generator):
    return _unrelated(generator, _snps(generator, 2000, 1000), 0.4), {"screen_top": 40}


@functools.cache
def _mice():
    return load_study(DataOptions(bfile=str(MICE))).held()


def linked(generator):
    """A random stretch of 1,000 SNPs of the mice, with a random outcome."""
    study = _mice()
    start = generator.integers(len(study.snps) - 1000)
    outcomes = (generator.random((1, study.size)) < 0.3).astype(float)
    return replace(
        study, snps=study.snps.take(np.arange(start, start + 1000)), outcomes=outcomes
    ), {}


def confounded(generator):
    """Ancestry shifts every allele frequency, and the risk."""
    ancestry = generator.standard_normal(1000)
    shift = generator.normal(-0.8, 0.4, (100, 1)) + generator.normal(0, 0.5, (100, 1)) * ancestry
    snps = generator.binomial(2, 1 / (1 + np.exp(-shift))).astype(np.int8)
    study = study_of(Simulated({"y": draws.bernoulli(generator, ancestry - 0.5)}, 0, [], {}, snps))
    return replace(study, covariates=[Column("ancestry", ancestry)]), {}


def few_cases(generator):
    return _unrelated(generator, _snps(generator, 75, 1000), 0.05), {}


def few_cases_and_carriers(generator):
    return _unrelated(generator, _snps(generator, 40, 1000, 0.05), 0.05), {"max_order": 3}


def oriented(generator):
    return _unrelated(generator, _snps(generator, 20, 1000), 0.4), {
        "max_order": 3,
        "coding": "dominant",
        "orient": "risk",
    }


CONDITIONS = {
    independent: "independent variables",
    screened: "the top 40 of 2,000 SNPs",
    linked: "strong linkage (mice)",
    confounded: "a confounder as covariate",
    few_cases: "5% cases",
    few_cases_and_carriers: "5% cases, order 3, rare genotypes",
    oriented: "`--orient risk`, order 3",
}


def holds_a_pattern(condition, seed):
    with muted():
        study, options = condition(np.random.default_rng(seed))
        return len(analysis_of(study, rule="calibrated", **options).pruning.final.terms) > 0


def _share(events):
    low, high = exact_interval(sum(events), len(events))
    return f"{np.mean(events):.1%} ({low:.1%}–{high:.1%})"


def calibrated_rule(runner):
    rows = []
    for condition, label in CONDITIONS.items():
        if condition is linked and not MICE.exists():
            rows.append([label, 0, "needs LPS_PUBLIC_DATA"])
            continue
        events = runner.map(holds_a_pattern, [(condition, seed) for seed in runner.seeds(500)])
        rows.append([label, len(events), _share(events)])
    header = ["null study", "replicates", "runs with any pattern (95% interval)"]
    print_table("The calibrated rule under the null, α = 0.05", header, rows)


def smallest_p_adjusted(condition, seed, permutations=19):
    """Among three patterns that are forced into the model; and for the strongest candidate."""
    with muted():
        study, options = condition(np.random.default_rng(seed))
        analysis = analysis_of(study, select=3, rule="none", **options)
        results = permute(analysis, ScrambleOptions(permutations, "outcome", seed), Ledger())
        in_model = [row["p_adjusted"] for row in Tally(analysis, results).certainty()]
    association, terms = MaxStatistic(analysis.search.problem), analysis.pruning.final.terms
    strongest = max([association.largest_by_scan(), *map(association.of, terms)])
    beaten = sum(result["max_statistic"] >= strongest * (1 - 1e-9) for result in results)
    return min(in_model, default=1.0), (1 + beaten) / (1 + permutations)


def p_adjusted(runner):
    rows = []
    for condition in (independent, screened, confounded, few_cases):
        p = np.array(runner.map(smallest_p_adjusted, [(condition, s) for s in runner.seeds(500)]))
        shares = [
            _share((each <= level).tolist())
            for each, level in ((p[:, 0], 0.05), (p[:, 1], 0.05), (p[:, 1], 0.5))
        ]
        rows.append([CONDITIONS[condition], len(p), *shares])
    header = [
        "null study",
        "replicates",
        "any in the model ≤ 0.05",
        "strongest ≤ 0.05",
        "strongest ≤ 0.5",
    ]
    print_table("p_adjusted under the null", header, rows)


def predicted_false(scenario, seed, rule):
    """The false patterns of one study, and the numbers that its two nulls predict."""
    simulated = simulate(scenario, seed)
    with muted():
        analysis = analysis_of(study_of(simulated), rule=rule, **simulated.options)
        tally = Tally(analysis, permute(analysis, ScrambleOptions(10, "both", seed), Ledger()))
    rates = {row["null"]: row["per_run"] for row in tally.rates() if row["order"] == "any"}
    return count(simulated, analysis).false, rates["model"], rates["outcome"]


def model_null(runner):
    rows = []
    for scenario in ("shi1", "shi3", "grouped1", "weak"):
        for rule in ("bgacv", "calibrated"):
            jobs = [(scenario, seed, rule) for seed in runner.seeds(100)]
            counts = np.array(runner.map(predicted_false, jobs))
            errors = counts.std(axis=0, ddof=1) / np.sqrt(len(counts))
            cells = [f"{m:.2f} ± {e:.2f}" for m, e in zip(counts.mean(axis=0), errors, strict=True)]
            rows.append([f"`{scenario}`", rule, *cells])
    header = ["scenario", "rule", "actual", "`model` null", "`outcome` null"]
    print_table("False patterns a run, and their prediction", header, rows)


def null_auc(seed):
    with muted():
        study, options = screened(np.random.default_rng(seed))
        analysis = analysis_of(study, select=10, rule="none", **options)
        return cross_validate(analysis, 5, seed).rows()[-1]["auc"]


def crossval(runner):
    auc = np.array(runner.map(null_auc, [(seed,) for seed in runner.seeds(100)]))
    row = [
        CONDITIONS[screened],
        len(auc),
        f"{auc.mean():.3f} ± {auc.std(ddof=1) / len(auc) ** 0.5:.3f}",
    ]
    print_table("Cross-validation under the null", ["null study", "replicates", "AUC"], [row])
