"""A small study with covariates, exposures and missing calls, and its fits by statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from lps_cli.simulation import draws


def cohort(seed, samples=1500, snps=12, gaps=0.05):
    """Its SNPs count G, and rs0 acts in smokers. `y` is binary and `trait` quantitative."""
    generator = np.random.default_rng(seed)
    calls = draws.unlinked_snps(generator, np.linspace(0.3, 0.8, snps), samples).astype(float)
    frame = pd.DataFrame(
        {
            "IID": [f"s{seed}_{at}" for at in range(samples)],
            "age": generator.normal(50, 8, samples).round(1) + 2 * calls[1],
            "smoking": 1 * (generator.random(samples) < 0.3),
            "bmi": generator.lognormal(3.2, 0.15, samples).round(1),
            "site": generator.choice(["north", "east", "west"], samples),
        }
    )
    linear = 0.04 * (frame.age - 52) + frame.smoking * (0.7 * calls[0] - 0.2) + 0.3 * calls[2] - 1
    frame["y"] = 1 * (generator.logistic(size=samples) < linear)
    frame["trait"] = (120 + 8 * linear + generator.normal(0, 12, samples)).round(2)
    calls[
        (generator.random(calls.shape) < gaps * (1 + 2 * frame.y.values))
        & (np.arange(snps) % 2 == 0)[:, None]
    ] = np.nan
    return pd.concat(
        [frame, pd.DataFrame(calls.T, columns=[f"rs{at}_G(/A)" for at in range(snps)])], axis=1
    )


def only(frame, *names):
    return frame[["IID", *names, *frame.filter(regex="^rs")]]


def fitted(outcome, columns):
    """On complete cases. The coefficients are in the order of the columns, after the intercept."""
    design = np.column_stack([np.ones(len(outcome)), *columns]).astype(float)
    if set(outcome) <= {0, 1}:
        return sm.Logit(np.asarray(outcome), design, missing="drop").fit(disp=0, tol=1e-12)
    return sm.OLS(np.asarray(outcome), design, missing="drop").fit()
