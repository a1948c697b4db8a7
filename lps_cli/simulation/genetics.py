"""Studies as genetics has them: loci that add up, linkage, ancestry and relatives.

Cases and controls are drawn from a population in which one in ten is a case. Unless a scenario
says otherwise, its other SNPs are unlinked, with allele frequencies from 0.1 to 0.5.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit

from lps_cli.runtime.bits import Array
from lps_cli.simulation import draws
from lps_cli.simulation.simulated import Simulated

_PREVALENCE = 0.1
_FAR_APART = 2_000_000  # base pairs

# The exponent of the odds ratio by minor alleles at the two SNPs, their frequency, that odds
# ratio, and whether the means of rows and columns are removed.
TWO_LOCUS = {
    "multiplicative": ("000 012 024", 0.2, 2.01, False),
    "threshold": ("000 011 011", 0.2, 2.68, False),
    "recessive": ("000 000 001", 0.3, 11.26, False),
    "either-alone": ("011 100 100", 0.1, 2.17, False),
    "antidiagonal": ("001 010 100", 0.4, 1.70, False),
    "checkerboard": ("010 101 010", 0.4, 1.60, False),
    "pure-multiplicative": ("000 012 024", 0.4, 1.63, True),
    "pure-threshold": ("000 011 011", 0.2, 2.73, True),
    "pure-checkerboard": ("010 101 010", 0.2, 1.74, True),
}


def _ascertained(
    generator: Generator, logit: Array, cases: int, controls: int
) -> tuple[Array, Array]:
    """Who of a population is in the study, and their outcomes."""
    intercept = brentq(lambda shift: expit(logit + shift).mean() - _PREVALENCE, -50, 50)
    outcome = draws.bernoulli(generator, logit + intercept)
    chosen = np.r_[np.flatnonzero(outcome)[:cases], np.flatnonzero(outcome == 0)[:controls]]
    chosen = generator.permutation(chosen)
    return chosen, outcome[chosen]


def _population(samples: int) -> int:
    """Large enough to hold the cases."""
    return 6 * samples + 500


def _study(
    generator: Generator,
    causal: Array,
    logit: Array,
    samples: int,
    variables: int,
    cases: float = 0.5,
) -> tuple[Simulated, Array]:
    """`causal` [SNP, person] are spread evenly among SNPs without effect. Also gives who is in."""
    draws.require(variables, len(causal))
    chosen, outcome = _ascertained(
        generator, logit, round(samples * cases), samples - round(samples * cases)
    )
    snps = draws.unlinked_snps(generator, generator.uniform(0.1, 0.5, variables), len(chosen))
    places = ((np.arange(len(causal)) + 0.5) * variables / max(len(causal), 1)).astype(int)
    snps[places] = causal[:, chosen]
    loci = [f"snp{place + 1}" for place in places]
    return Simulated({"y": outcome}, None, [], {}, snps, loci=loci, spacing=_FAR_APART), chosen


def _adding_up(
    generator: Generator,
    frequencies: Array,
    effects: Array,
    samples: int,
    variables: int,
    cases: float = 0.5,
) -> Simulated:
    causal = draws.unlinked_snps(generator, frequencies, _population(samples))
    return _study(generator, causal, effects @ causal, samples, variables, cases)[0]


def _additive(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    return _adding_up(
        generator, np.full(5, 0.3), np.log(np.linspace(1.3, 1.6, 5)), samples, variables
    )


def _weak_additive(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    return _adding_up(generator, np.full(5, 0.3), np.full(5, np.log(1.25)), samples, variables)


def _polygenic(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    count = max(variables // 3, 1)
    effects = generator.normal(0, 1.2 / np.sqrt(count), count)
    return _adding_up(generator, generator.uniform(0.1, 0.5, count), effects, samples, variables)


def _rare_cases(generator: Generator, samples: int = 4200, variables: int = 300) -> Simulated:
    return _adding_up(
        generator, np.full(5, 0.3), np.full(5, np.log(1.6)), samples, variables, 1 / 21
    )


def _hla(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    causal = draws.unlinked_snps(
        generator, np.array([0.15, 0.3, 0.3, 0.3, 0.3]), _population(samples)
    )
    logit = np.log([1, 8, 30])[causal[0]] + np.log(1.4) * causal[1:].sum(axis=0)
    return _study(generator, causal, logit, samples, variables)[0]


def _covariates(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    people = _population(samples)
    causal = draws.unlinked_snps(generator, np.full(5, 0.3), people)
    age, sex = generator.normal(55, 10, people).round(), generator.integers(0, 2, people)
    logit = 0.15 * age + 1.5 * sex + np.log(1.5) * causal.sum(axis=0)
    study, chosen = _study(generator, causal, logit, samples, variables)
    study.covariates = {"age": age[chosen], "sex": sex[chosen]}
    return study


def _untyped(generator: Generator, samples: int = 4000, variables: int = 200) -> Simulated:
    snps = draws.mosaic_snps(generator, variables + 1, _population(samples))
    middle = variables // 2
    chosen, outcome = _ascertained(
        generator, np.log(2) * snps[middle], samples // 2, samples - samples // 2
    )
    typed = np.delete(snps[:, chosen], middle, axis=0)
    return Simulated({"y": outcome}, None, [], {}, typed, spacing=20_000, chromosomes=1)


def _ancestry(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    people = _population(samples)
    group, exposed = (
        generator.integers(0, 2, people),
        (generator.random(people) < 0.3).astype(np.int8),
    )
    logit = 0.5 * group + np.log(3) * group * exposed
    study, chosen = _study(generator, np.empty((0, people), np.int8), logit, samples, variables)
    assert study.snps is not None
    shared, spread = generator.uniform(0.1, 0.5, variables), 1 / 0.15 - 1  # Fst = 0.15
    for own in (group[chosen] == side for side in (0, 1)):
        frequencies = generator.beta(shared * spread, (1 - shared) * spread)
        study.snps[:, own] = draws.unlinked_snps(generator, frequencies, int(own.sum()))
    study.factors, study.covariates = {"exposure": exposed[chosen]}, {"ancestry": group[chosen]}
    study.loci = ["exposure"]
    return study


def _missing(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    study = _adding_up(generator, np.empty(0), np.empty(0), samples, variables)
    assert study.snps is not None
    study.snps[generator.random(study.snps.shape) < np.where(study.outcomes["y"], 0.05, 0.005)] = -1
    return study


def _curved(generator: Generator, samples: int = 4000, variables: int = 300) -> Simulated:
    """Five SNPs raise BMI, whose effect on the risk is J-shaped."""
    causal = draws.unlinked_snps(generator, np.full(5, 0.3), _population(samples))
    bmi = (17 + generator.gamma(5, 1.5, causal.shape[1]) + causal.sum(axis=0)).round(1)
    logit = 0.03 * (np.minimum(bmi, 38) - 26) ** 2
    study, chosen = _study(generator, causal, logit, samples, variables)
    study.factors, study.loci, study.options = {"bmi": bmi[chosen]}, ["bmi"], {"with_": ("bmi",)}
    return study


def _two_locus(name: str) -> Callable[..., Simulated]:
    def make(generator: Generator, samples: int = 2000, variables: int = 200) -> Simulated:
        digits, frequency, ratio, pure = TWO_LOCUS[name]
        table = np.log(ratio) * np.array([list(row) for row in digits.split()], float)
        if pure:
            shares = np.array([(1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2])
            table = table - shares @ table - (table @ shares)[:, None]
        causal = draws.unlinked_snps(generator, np.full(2, frequency), _population(samples))
        study = _study(generator, causal, table[causal[0], causal[1]], samples, variables)[0]
        study.interactions = [tuple(study.loci)]
        return study

    return make


def _biobank(generator: Generator, samples: int = 100_000, variables: int = 3000) -> Simulated:
    """A cohort, so nobody is selected. One SNP in 15 has an effect, up to 200 of them."""
    draws.require(variables, 15)
    snps = draws.unlinked_snps(generator, generator.uniform(0.1, 0.5, variables), samples)
    places = np.linspace(0, variables - 1, min(variables // 15, 200)).astype(int)
    covariates = generator.standard_normal((10, samples)).round(4)
    smoking = draws.coins(generator, 1, samples, 0.3)[0].astype(np.int8)
    logit = generator.normal(0, 0.15, 10) @ covariates + 0.4 * smoking
    for place in places:
        logit += generator.normal(0, 0.06) * snps[place]
    logit += 0.18 * np.sqrt(100_000 / samples) * snps[1] * smoking
    outcomes = {"y": draws.bernoulli(generator, logit - logit.mean() - 1)}
    study = Simulated(outcomes, None, [], {"with_": ("smoking",)}, snps, {"smoking": smoking})
    study.covariates = {f"pc{at + 1}": row for at, row in enumerate(covariates)}
    study.loci = ["snp2", "smoking", *(f"snp{place + 1}" for place in places)]
    study.interactions, study.spacing = [("snp2", "smoking")], _FAR_APART
    return study


def _families(generator: Generator, samples: int = 1200, variables: int = 4000) -> Simulated:
    """Sibships of twelve. The first half of the SNPs make a polygenic trait; one locus and one
    pair in the second half act beside it."""
    draws.require(variables, 20)
    frequencies, half = generator.uniform(0.1, 0.5, variables), variables // 2
    locus, first, second = (variables * tenth // 10 for tenth in (6, 7, 9))
    frequencies[[locus, first, second]] = 0.4
    snps = draws.sibships(generator, frequencies, samples, 12)
    polygenic = generator.standard_normal(half) @ (snps[:half] - 2 * frequencies[:half, None])
    pair = (snps[first] - 0.8) * (snps[second] - 0.8)
    logit = -0.8 + 1.8 * polygenic / polygenic.std() + 1.1 * (snps[locus] - 0.8) + 1.7 * pair
    study = Simulated({"y": draws.bernoulli(generator, logit)}, None, [], {"kinship": True}, snps)
    study.loci, study.spacing = [f"snp{locus + 1}"], _FAR_APART
    study.interactions = [(f"snp{first + 1}", f"snp{second + 1}")]
    return study


def _quantitative(generator: Generator, samples: int = 3000, variables: int = 300) -> Simulated:
    """Systolic blood pressure in a cohort, in mmHg, with skewed noise."""
    draws.require(variables, 12)
    frequencies = generator.uniform(0.1, 0.5, variables)
    places = (np.arange(1, 12, 2) * variables // 12).tolist()
    frequencies[places] = 0.35
    snps = draws.unlinked_snps(generator, frequencies, samples)
    *loci, first, second, third = snps[places]
    age = generator.integers(35, 75, samples)
    smoking = draws.coins(generator, 1, samples, 0.3)[0].astype(np.int8)
    mean = 95 + 0.5 * age + np.array([2.5, 3, -2.5]) @ loci + 3 * smoking
    mean += 8.0 * (first > 0) * (second > 0) + 6.0 * third * smoking
    pressure = (mean + 4 * (generator.gamma(9, size=samples) - 9)).round(1)
    study = Simulated(
        {"sbp": pressure}, None, [], {"pheno_name": ("sbp",)}, snps, {"smoking": smoking}
    )
    names = [f"snp{place + 1}" for place in places]
    study.covariates, study.loci, study.spacing = {"age": age}, [*names, "smoking"], _FAR_APART
    study.interactions = [(names[3], names[4]), (names[5], "smoking")]
    return study


_PLAIN: tuple[Any, ...] = (
    _additive,
    _weak_additive,
    _polygenic,
    _untyped,
    _ancestry,
    _missing,
    _covariates,
    _hla,
    _rare_cases,
    _curved,
    _biobank,
    _families,
    _quantitative,
)
MAKERS: dict[str, Callable[..., Simulated]] = {
    **{make.__name__.lstrip("_").replace("_", "-"): make for make in _PLAIN},
    **{name: _two_locus(name) for name in TWO_LOCUS},
}
