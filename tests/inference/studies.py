"""Small studies for the tests of interactions, and logistic fits by statsmodels."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.stats import chi2

from lps_cli.messages import muted
from lps_cli.simulation import draws
from lps_cli.simulation.simulated import Simulated
from tests.validation.genetic_studies import placed_study, tests_of


def genotypes(generator, count, samples, low=0.15, high=0.45):
    return draws.unlinked_snps(generator, generator.uniform(low, high, count), samples)


def simulated(generator, snps, logit, **more):
    outcome = draws.bernoulli(generator, logit + np.zeros(snps.shape[1]))
    return Simulated({"y": outcome}, None, [], {}, snps, **{"spacing": 2_000_000} | more)


def stepwise_of(study, **options):
    with muted():
        return tests_of(placed_study(study), **options).stepwise


def frame_of(study):
    """With SNPs as pairs of letters, of which G is the minor allele."""
    letters = np.array(["AA", "AG", "GG", None], object)[study.snps]
    columns = study.outcomes | dict(zip(study.snp_names, letters, strict=True))
    return pd.DataFrame(columns | study.factors | study.covariates)


def levels(snp):
    return [snp == 1, snp == 2]


def glm(outcome, columns, **options):
    design = np.column_stack([np.ones(len(outcome)), *columns]).astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.GLM(outcome, design, sm.families.Binomial(), **options).fit(tol=1e-12)


def likelihood_ratio_p(outcome, null, added):
    small, large = glm(outcome, null), glm(outcome, [*null, *added])
    return chi2.sf(small.deviance - large.deviance, large.df_model - small.df_model)
