"""The scores that choose λ in Step 1 and the model in Step 2. Smaller is better.

All are on the scale of the mean negative log-likelihood.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lps_cli.glm import rank
from lps_cli.glm.design import Design
from lps_cli.glm.likelihood import fitted, hessian
from lps_cli.runtime.bits import Array
from lps_cli.solvers.lasso import Problem, Term

_LARGE = 150  # columns from which LAPACK's symmetric inverse repays the import of scipy


def optimism(design: Design, mean: Array, products: Array, curvature: Array | None = None) -> float:
    """γ of Shi et al. (2008), equation (7): tr H · Σ y (y − p) / (n − N_B0).

    tr H is infinite where the data separate, although leaving out one sample then changes
    nothing. Equation (21), before its averaging, gives about 1 for such a direction, and so
    each is charged 1 here.
    """
    spare = design.samples - design.width
    if spare <= 0:
        return math.inf
    if design.is_gaussian:
        return gaussian_optimism(design.samples, design.width)
    if curvature is None:
        curvature = hessian(design, np.arange(design.width), mean)
    misfit = float(design.response[0] @ (1 - mean[0])) / spare
    with suppress(np.linalg.LinAlgError):
        trace = _trace_of_quotient(curvature, products)
        # It is the sum of the inverse mean variances, none of which can then be saturated.
        if 0 < trace < 1 / rank.SATURATED:
            return trace * misfit
    variances = rank.mean_variances(curvature, products)[0]
    separated = variances < rank.SATURATED
    return float((1 / variances[~separated]).sum() * misfit + separated.sum())


def gaussian_optimism(samples: int, width: int) -> float:
    """The same γ for squared error. tr H is the number of columns N, and Σ y (y − ŷ) is the RSS.
    In units of log-likelihood it is divided by the variance, RSS ÷ n, which leaves Nn ÷ (n − N)."""
    return width * samples / (samples - width) if samples > width else math.inf


def _trace_of_quotient(curvature: Array, products: Array) -> float:
    """tr H = tr((BᵀWB)⁻¹ BᵀB), which needs no n × n matrix."""
    if len(products) < _LARGE:
        inverse = np.linalg.inv(np.linalg.cholesky(curvature))
        return float(np.vdot(inverse @ products, inverse))
    from scipy.linalg import lapack

    factor, failed = lapack.dpotrf(curvature.T)
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    trace = 2 * np.vdot(upper.T, products) - upper.diagonal() @ products.diagonal()
    return math.inf if failed else float(trace)


def imbalance(terms: Sequence[Term], max_order: int) -> float:
    """The factor that makes BGACV2 (pairs) or BGACV3 (triples) of BGACV, in grouped LPS.

    The paper's is 0/0 for the empty model. Anything below the largest factor would let that
    model beat strong main effects, so it gets the same as they do.
    """
    orders = [len(term.pattern) for term in terms] or [1]
    counts = np.bincount(orders, minlength=max_order + 1)[1:]
    return float(1 + 0.5 * np.abs(counts - counts.mean()).sum() / counts.sum())


@dataclass(frozen=True)
class Criterion:
    """One of gacv, bgacv, bgacv2, bic, or tune_set: the loss on held-out samples."""

    name: str
    held_out: Problem | None = None
    max_order: int = 2

    def scores(
        self,
        design: Design,
        terms: Sequence[Term],
        coefficients: Array,
        products: Array,
        curvature: Array | None = None,
    ) -> dict[str, float]:
        """Every score of a fit with independent columns, whose Gram matrix is `products`."""
        loss, mean = fitted(design, coefficients)
        gamma = optimism(design, mean, products, curvature) if len(mean) == 1 else math.nan
        scores = self.scores_given(design, loss, gamma, design.width, terms)
        if self.held_out is not None:
            unseen = self.held_out.design(terms)
            scores["tune_set"] = (
                unseen.deviance(fitted(unseen, coefficients)[0]) / 2 / unseen.samples
            )
        return scores

    def scores_given(
        self, design: Design, loss: float, gamma: float, width: int, terms: Sequence[Term]
    ) -> dict[str, float]:
        """Those that follow from the loss and γ. All rise with both."""
        samples, loss = design.samples, design.deviance(loss) / 2
        scores = {
            "neg_loglik": loss / samples,
            "gacv": (loss + gamma) / samples,
            "bgacv": (loss + 0.5 * math.log(samples) * gamma) / samples,
            "bic": (loss + 0.5 * math.log(samples) * width) / samples,
        }
        if self.name == "bgacv2":
            # For squared error the factor multiplies the variance, so that units do not matter.
            factor, plain = imbalance(terms, self.max_order), scores["bgacv"]
            scores["bgacv2"] = (
                plain + math.log(factor) / 2 if design.is_gaussian else plain * factor
            )
        return scores
