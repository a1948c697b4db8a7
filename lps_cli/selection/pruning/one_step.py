"""One-step fits: a model with a pattern less or more, by one Newton step from a fitted one.

With the covariance V, dropping column j moves the coefficients by −βⱼ V₍ⱼ₎ ÷ Vⱼⱼ and raises the
deviance by Wald's βⱼ² ÷ Vⱼⱼ. Adding one lowers it by Rao's score χ².

In a large study that is close, and costs nothing that grows with the samples. Step 2 uses it only
to rule out moves that are clearly not the best: whatever it keeps has been fitted exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lps_cli import shortcuts
from lps_cli.glm import rank
from lps_cli.glm.design import Design
from lps_cli.glm.packed_fit import Refit, refit, refit_near
from lps_cli.runtime.bits import Array
from lps_cli.solvers.lasso import Problem, Term

_LONG_STEP = 1.0  # in log odds; from here on, the curvature at the start is no guide


def worth_approximating(problem: Problem, patterns: int) -> bool:
    samples = problem.space.samples
    fewest, least_work = shortcuts.current.one_step_from
    large = samples >= fewest and samples * (patterns + 1) >= least_work
    return large and problem.components == 1


def column_sizes(design: Design) -> Array:
    """The largest |value| of each column. Squared error is quadratic, so there none matters."""
    dense = np.maximum(design.dense.max(axis=1), -design.dense.min(axis=1))
    return np.r_[dense, np.ones(len(design.packed))] * (not design.is_gaussian)


def _share_in_doubt(step: float, staleness: float) -> float:
    """A move of t in log odds changes a variance by a factor of at most exp |t|.

    The deviance then differs from its quadratic by a share of about |t| / 3 at most, which takes
    probabilities near 0 or 1. The square covers a pattern that separates the outcome, whose
    likelihood ratio is twice its score statistic at a step of 1. The rest is for the other columns.
    """
    return 0.015 + 2 * staleness + step / 3 + step**2


class OneStepFit(NamedTuple):
    """A column that has been dropped stays in the arrays, as zeros."""

    terms: tuple[Term | None, ...]  # of the columns after the unpenalised ones
    coefficients: Array
    covariance: Array
    sizes: Array  # see `column_sizes`
    staleness: Array  # the relative error of each column's own curvature
    change: float = 0.0  # of the deviance
    doubt: float = 0.0  # how far that may be out
    longest: float = 0.0  # the most that a dropped or added pattern moved anyone's log odds

    @classmethod
    def of(
        cls,
        terms: Sequence[Term],
        coefficients: Array,
        curvature: Array,
        sizes: Array,
        staleness: Array | None = None,
    ) -> "OneStepFit":
        staleness = np.zeros(len(sizes)) if staleness is None else staleness
        return cls(tuple(terms), coefficients, rank.covariance(curvature), sizes, staleness)

    @property
    def kept(self) -> list[Term]:
        return [term for term in self.terms if term is not None]

    @property
    def least_change(self) -> float:
        return self.change - self.doubt

    def column_of(self, term: Term) -> int:
        return len(self.coefficients) - len(self.terms) + self.terms.index(term)

    def least_rise(self, term: Term) -> float:
        """The deviance would rise by at least this without the term."""
        column = self.column_of(term)
        wald = self.coefficients[column] ** 2 / self.covariance[column, column]
        step = abs(self.coefficients[column]) * self.sizes[column]
        return float(wald * max(1 - _share_in_doubt(step, self.staleness[column]), 0.0))

    def without(self, term: Term) -> "OneStepFit":
        column = self.column_of(term)
        value, own = self.coefficients[column], self.covariance[column]
        wald, others = float(value**2 / own[column]), own / own[column]
        return self._replace(
            terms=tuple(None if each == term else each for each in self.terms),
            coefficients=self.coefficients - value * others,
            covariance=self.covariance - np.outer(others, own),
            change=self.change + wald,
            doubt=self.doubt + wald - self.least_rise(term),
            longest=max(self.longest, abs(value) * self.sizes[column]),
        )

    def extended(
        self, term: Term, score: float, square: float, overlap: Array, size: float, staleness: float
    ) -> "OneStepFit":
        """With one more column x, given Σ residual · x here, Σ w x², and Σ w x · each column."""
        direction = np.append(-self.covariance @ overlap, 1.0)
        variance = square + direction[:-1] @ overlap
        value, covariance = score / variance, np.outer(direction, direction / variance)
        covariance[:-1, :-1] += self.covariance
        return self._replace(
            terms=(*self.terms, term),
            coefficients=np.append(self.coefficients, 0.0) + value * direction,
            covariance=covariance,
            sizes=np.append(self.sizes, size),
            staleness=np.append(self.staleness, staleness),
            change=self.change - value * score,
            doubt=self.doubt + value * score * _share_in_doubt(abs(value) * size, staleness),
            longest=max(self.longest, abs(value) * size),
        )

    def fit(self, design: Design, terms: Sequence[Term], unless_above: float) -> Refit | None:
        """The exact fit of the kept terms, in the design's order; None if its loss is too high."""
        fixed = len(self.coefficients) - len(self.terms)
        place = {term: fixed + index for index, term in enumerate(self.terms)}
        columns = [*range(fixed), *(place[term] for term in terms)]
        if not self.longest < _LONG_STEP:
            return refit(design, self.coefficients[columns])
        covariance = self.covariance[np.ix_(columns, columns)]
        return refit_near(design, self.coefficients[columns], covariance, unless_above)
