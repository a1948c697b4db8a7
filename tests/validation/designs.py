"""Ordinary gene × environment designs that have given false findings, and some with a true one.

Each gives a study, the options of its analysis, the columns that may have a main effect, and the
interactions that are real.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lps_cli.genotypes.calls import unpack_calls
from lps_cli.messages import muted
from lps_cli.options import DataOptions
from lps_cli.simulation import draws
from lps_cli.simulation.simulated import Simulated
from lps_cli.study.load import load_study
from lps_cli.study.study import Study
from lps_cli.tables.cells import Column
from tests.validation.genetic_studies import fileset, placed_study
from tests.validation.interactions import mice


class Design(NamedTuple):
    study: Study
    options: dict
    loci: set
    real: tuple = ()


def _snps(generator, count, samples, low=0.1, high=0.5):
    return draws.unlinked_snps(generator, generator.uniform(low, high, count), samples)


def _coin(generator, chance, samples):
    return 1 * (generator.random(samples) < chance)


def _design(outcome, snps, loci, factors=(), covariates=(), real=(), **options):
    simulated = Simulated({"y": 1 * outcome}, None, [], {}, snps, dict(factors), spacing=2_000_000)
    simulated.covariates = dict(covariates)
    return Design(placed_study(simulated), options, set(loci), real)


def _names(count):
    return [f"snp{at + 1}" for at in range(count)]


def two_exposures(generator, n=6000):
    """Smoking × drinking is real, and 12 linked SNPs drive drinking"""
    snps = _snps(generator, 42, n)
    lead = generator.binomial(2, 0.4, n)
    snps[:12] = np.where(generator.random((12, n)) < 0.9, lead, generator.binomial(2, 0.4, (12, n)))
    drinking, smoking = draws.bernoulli(generator, 2.5 * (lead - 0.8)), _coin(generator, 0.4, n)
    y = draws.bernoulli(generator, -1.8 + 0.3 * smoking + 0.3 * drinking + 2 * smoking * drinking)
    factors = {"smoking": smoking, "drinking": drinking}
    return _design(y, snps, factors, factors, real=(("smoking", "drinking"),))


def mostly_zero(generator, n=20_000):
    """75% are unexposed, the dose's effect levels off, and five SNPs move the dose"""
    snps = _snps(generator, 1000, n)
    dose = np.exp(generator.normal(0, 0.8, n) + 0.5 * snps[:5].sum(axis=0) - 1).round(2)
    dose *= _coin(generator, 0.25, n)
    y = draws.bernoulli(generator, -1.5 + 2.5 * dose / (dose + 1))
    return _design(y, snps, ["dose"], {"dose": dose}, with_=("dose",))


def correlated_exposures(generator, n=10_000):
    """SNP × smoking is real, alcohol goes with smoking, and only alcohol is searched"""
    snps, smoking = _snps(generator, 200, n, 0.3), _coin(generator, 0.4, n)
    factors = {"smoking": smoking, "alcohol": _coin(generator, 0.25 + 0.5 * smoking, n)}
    y = draws.bernoulli(generator, -1.2 + 0.4 * smoking + 0.7 * snps[0] * smoking)
    return _design(y, snps, ["snp1", "smoking"], factors, with_=("alcohol",))


def chromosome_x(generator, n=4000):
    """A fifth of the SNPs are on X, and men have twice the odds"""
    snps, male = _snps(generator, 200, n), _coin(generator, 0.5, n)
    snps[160:] = np.where(
        male, 2 * (generator.random((40, n)) < snps[160:].mean(1)[:, None] / 2), snps[160:]
    )
    simulated = Simulated(
        {"y": draws.bernoulli(generator, np.log(2) * male - 0.7)}, None, [], {}, snps
    )
    with fileset(simulated) as prefix, muted():
        bim = (
            f"{'X' if at >= 160 else 1 + at // 8} snp{at + 1} 0 {2_000_000 * (at + 1)} G A\n"
            for at in range(200)
        )
        Path(f"{prefix}.bim").write_text("".join(bim))
        fam = (
            f"{at} {at} 0 0 {2 - male[at]} {1 + simulated.outcomes['y'][at]}\n" for at in range(n)
        )
        Path(f"{prefix}.fam").write_text("".join(fam))
        return Design(load_study(DataOptions(bfile=prefix, chr=("all",))).held(), {}, set())


def gaps_at_a_locus(generator, n=20_000):
    """A locus of odds ratio 3 has close neighbours, and 3% of calls are missing"""
    snps = _snps(generator, 100, n, 0.3)
    snps[1:5] = np.where(generator.random((4, n)) < 0.95, snps[0], snps[1:5])
    y = draws.bernoulli(generator, np.log(3) * snps[0] - 1.5)
    snps[generator.random(snps.shape) < 0.03] = -1
    return _design(y, snps, ["snp1"])


def _two_ancestries(generator, count, n):
    group, shared = _coin(generator, 0.5, n), generator.uniform(0.1, 0.5, count)
    snps = np.empty((count, n), np.int8)
    for own in (group == 0, group == 1):
        frequencies = generator.beta(shared * 5.67, (1 - shared) * 5.67)  # Fst = 0.15
        snps[:, own] = draws.unlinked_snps(generator, frequencies, own.sum())
    return snps, group


def gaps_in_one_ancestry(generator, n=6000):
    """A fifth of the calls are missing in the cases of one ancestry"""
    snps, group = _two_ancestries(generator, 200, n)
    y = draws.bernoulli(generator, 0.5 * group - 0.5)
    snps[generator.random(snps.shape) < 0.2 * y * group] = -1
    return _design(y, snps, [], covariates={"ancestry": group})


def u_shaped(generator, n=5000):
    """An exposure's effect is U-shaped"""
    snps, sleep = _snps(generator, 100, n), generator.normal(7, 1, n).round(2)
    y = draws.bernoulli(generator, 0.3 * (sleep - 7) ** 2 - 1)
    return _design(y, snps, ["sleep"], {"sleep": sleep}, real=(("sleep",),))


def liability(generator, n=50_000):
    """An additive liability, of a locus of 0.45 SD an allele and of age"""
    snps, age = _snps(generator, 100, n, 0.3), generator.normal(55, 10, n).round()
    total = 0.45 * snps[0] + 0.05 * age + generator.normal(0, 1, n)
    return _design(
        total > np.quantile(total, 0.9), snps, ["snp1", "age"], {"age": age}, with_=("age",)
    )


def unequal_variance(generator, n=30_000):
    """An additive liability of ten loci, with 1.5 times the residual SD in the exposed"""
    snps, exposed = _snps(generator, 100, n, 0.3), _coin(generator, 0.5, n)
    total = np.r_[0.45, np.full(9, 0.15)] @ snps[:10] + generator.normal(0, 1 + 0.5 * exposed)
    y = total > np.quantile(total, 0.8)
    return _design(y, snps, [*_names(10), "exposed"], {"exposed": exposed}, with_=("exposed",))


def dose_with_error(generator, n=30_000):
    """A SNP raises a dose that is reported with error"""
    snps = _snps(generator, 100, n, 0.3)
    dose = np.exp(generator.normal(0, 0.5, n) + 0.3 * snps[0])
    reported = {"dose": (dose * np.exp(generator.normal(0, 0.5, n))).round(2)}
    y = draws.bernoulli(generator, 0.8 * dose - 2.5)
    return _design(y, snps, ["snp1", "dose"], reported, with_=("dose",))


def untyped_in_mice(generator):
    """In the mice, a locus of odds ratio 4 is untyped, and every sixth SNP is kept"""
    study = mice()
    chromosome = str(generator.integers(1, 20))
    places = np.flatnonzero(study.snps.variants.chromosome == chromosome)
    locus = generator.choice(places[np.arange(len(places)) % 6 == 3])
    calls = unpack_calls(study.snps.read(slice(locus, locus + 1)), study.size)[0]
    y = draws.bernoulli(generator, np.log(4) * (calls - calls.mean()))
    study = replace(study, outcomes=y[None].astype(float), snps=study.snps.take(places[::6]))
    return Design(study, {}, set(study.column_names))


def _cases_and_controls(generator, y, each):
    return np.r_[np.flatnonzero(y)[:each], np.flatnonzero(y == 0)[:each]]


def sampled_liability(generator, n=20_000):
    """Cases and controls of a liability that 5% exceed, with a strong locus and exposure"""
    locus, smoking = generator.binomial(2, 0.3, 11 * n), _coin(generator, 0.4, 11 * n)
    total = 0.5 * locus + 0.9 * smoking + generator.normal(0, 1, 11 * n)
    y = total > np.quantile(total, 0.95)
    own = _cases_and_controls(generator, y, n // 2)
    snps = np.vstack([locus[own].astype(np.int8), _snps(generator, 99, len(own))])
    return _design(y[own], snps, ["snp1", "smoking"], {"smoking": smoking[own]}, with_=("smoking",))


def exposure_by_ancestry(generator, n=8000):
    """The exposure is commoner in one ancestry, and a locus acts in that ancestry alone"""
    snps, group = _two_ancestries(generator, 200, n)
    snps[0], exposed = generator.binomial(2, 0.3, n), _coin(generator, 0.15 + 0.6 * group, n)
    y = draws.bernoulli(generator, 0.8 * snps[0] * group + 0.4 * exposed - 1)
    return _design(
        y, snps, ["snp1", "exposed"], {"exposed": exposed}, {"ancestry": group}, with_=("exposed",)
    )


def rare_exposure(generator, n=6000):
    """2% are exposed, one in twenty is a case, and alleles are as rare as 2%"""
    snps, exposed = _snps(generator, 500, n, 0.02), _coin(generator, 0.02, n)
    y = draws.bernoulli(generator, 1.2 * exposed - 3)
    return _design(y, snps, ["exposed"], {"exposed": exposed}, with_=("exposed",))


def outlying_exposure(generator, n=4000):
    """A log-normal exposure acts by its logarithm, and three values are 100 times too large"""
    snps, logs = _snps(generator, 200, n), generator.normal(0, 1.2, n)
    y, level = draws.bernoulli(generator, 0.6 * logs + 0.3 * snps[0] - 1), np.exp(logs).round(3)
    level[:3] *= 100
    return _design(y, snps, ["snp1", "level"], {"level": level}, with_=("level",))


def many_sites(generator, n=6000):
    """Forty sites differ in risk, in alleles and in exposure, and a locus differs in its effect"""
    site, shared = generator.integers(0, 40, n), generator.uniform(0.15, 0.5, (100, 1))
    snps = generator.binomial(2, generator.beta(19 * shared, 19 * (1 - shared), (100, 40))[:, site])
    rates = generator.uniform(0.1, 0.9, 40)
    exposed = _coin(generator, rates[site], n)
    y = draws.bernoulli(
        generator, generator.normal(-1, 0.4, 40)[site] + 1.2 * rates[site] * snps[0]
    )
    design = _design(y, snps.astype(np.int8), ["snp1"], {"exposed": exposed}, with_=("exposed",))
    sites = Column("site", site.astype(float)).as_labels()
    return design._replace(study=replace(design.study, covariates=[sites]))


WITHOUT_FALSE_FINDINGS = (
    *(two_exposures, mostly_zero, correlated_exposures, chromosome_x, gaps_at_a_locus),
    *(
        gaps_in_one_ancestry,
        u_shaped,
        liability,
        unequal_variance,
        dose_with_error,
        untyped_in_mice,
    ),
    *(sampled_liability, exposure_by_ancestry, rare_exposure, outlying_exposure, many_sites),
)


def _with_interaction(generator, intercept, effects, ascertained, n=4000, count=1000):
    """`effects` are the log odds ratios of snp1 in the unexposed and in the exposed."""
    people = 60 * n if ascertained else n
    locus, exposed = generator.binomial(2, 0.3, people), _coin(generator, 0.3, people)
    y = draws.bernoulli(
        generator, intercept + 0.4 * exposed + np.array(effects)[exposed] * (locus - 0.6)
    )
    own = _cases_and_controls(generator, y, n // 2) if ascertained else np.arange(n)
    snps = np.vstack([locus[own].astype(np.int8), _snps(generator, count - 1, len(own))])
    real = (("snp1", "exposed"),)
    return _design(y[own], snps, real[0], {"exposed": exposed[own]}, real=real, with_=("exposed",))


def rare_disease(generator):
    """A rare disease, and no marginal effect"""
    return _with_interaction(generator, -4.6, (-0.14, 0.27), True)


def in_the_exposed_alone(generator):
    """A rare disease, and an effect in the exposed alone"""
    return _with_interaction(generator, -4.6, (0, 0.41), True)


def cohort(generator):
    """A cohort, and no marginal effect"""
    return _with_interaction(generator, -0.12, (-0.13, 0.3), False)


def cohort_in_the_exposed_alone(generator):
    """A cohort, and an effect in the exposed alone"""
    return _with_interaction(generator, -1.5, (0, 0.55), False)


WITH_AN_INTERACTION = (rare_disease, in_the_exposed_alone, cohort, cohort_in_the_exposed_alone)
