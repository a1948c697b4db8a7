"""The final model's coefficients, with their intervals, tests and counts."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lps_cli.errors import first_few
from lps_cli.glm import rank
from lps_cli.glm.estimates import Estimate
from lps_cli.glm.firth import firth_fit
from lps_cli.glm.likelihood import fitted, hessian
from lps_cli.glm.packed_fit import refit
from lps_cli.glm.tails import ratio_tail
from lps_cli.messages import log
from lps_cli.patterns.equivalents import MOST_EQUIVALENTS
from lps_cli.pipeline import outcome_cells
from lps_cli.pipeline.model import component_outcomes
from lps_cli.pipeline.search import Search
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.selection.pruning.one_step import OneStepFit, column_sizes, worth_approximating
from lps_cli.solvers.lasso import Term


class Estimates:
    """Maximum likelihood, or Firth's fit where any pattern separates the outcome."""

    def __init__(self, search: Search, terms: Sequence[Term]) -> None:
        self._search, self._problem, self.terms = search, search.problem, list(terms)
        self._design, self._fixed = search.problem.design(terms), search.problem.base.width
        self._fit = refit(self._design)
        self.separated = rank.separated_columns(self._design, self._fit.mean)[self._fixed :]
        firth = self.separated.any()
        self.coefficients: Array = firth_fit(self._design) if firth else self._fit.coefficients

    def warn_of_separation(self) -> None:
        outcome_cells.refuse_empty_cells(self._search.dataset)
        outcome_cells.warn_of_empty_cells(self._search.dataset)
        names = [self._search.label(self.terms[place]) for place in np.flatnonzero(self.separated)]
        if names:
            log.warning(
                f"The data separate at {first_few(names, 3)}: ordinary estimates would be "
                f"infinite, so all coefficients are Firth's, and their intervals are rough."
            )

    @lazy
    def _information(self) -> Array:
        mean = fitted(self._design, self.coefficients)[1]
        return hessian(self._design, np.arange(self._design.width), mean)

    def covariance(self) -> Array:
        """Of the patterns' coefficients, in the outcome's units."""
        own = rank.covariance(self._information)[self._fixed :, self._fixed :]
        return own * self._dispersion(self._fit.loss, len(self.terms)) * self._design.unit**2

    def freedom(self, terms: int) -> float:
        """What a model of so many patterns leaves for the variance, if that is estimated."""
        return (
            max(self._design.samples - self._fixed - terms, 1)
            if self._design.is_gaussian
            else math.inf
        )

    def _dispersion(self, loss: float, terms: int) -> float:
        return max(2 * loss / self.freedom(terms), 1e-300) if self._design.is_gaussian else 1.0

    def _p(self, without: float, loss: float, terms: int) -> float:
        """Of one pattern in a model of so many: by likelihood ratio, or by the F test."""
        statistic = 2 * (without - loss) / self._dispersion(loss, terms)
        return float(ratio_tail(statistic, 1, self.freedom(terms)))

    def rows(self) -> list[dict[str, Any]]:
        """One for each pattern, with the columns of model.tsv."""
        errors, null_loss = np.sqrt(self.covariance().diagonal()), refit(self._problem.base).loss
        return [
            self._row(place, float(errors[place]), null_loss, loss)
            for place, loss in enumerate(self._losses_without_each())
        ]

    def _losses_without_each(self) -> Iterable[float]:
        """In a large study, each fit starts from a one-step fit and needs no Hessian."""
        problem, terms = self._problem, self.terms
        if self.separated.any() or not worth_approximating(problem, len(terms)):
            columns = np.arange(self._design.width)
            others = (np.delete(columns, each) for each in columns[self._fixed :])
            return (refit(self._design.take(each)).loss for each in others)

        def loss(one_step: OneStepFit, term: Term) -> float:
            rest = [each for each in terms if each != term]
            fit = one_step.without(term).fit(problem.design(rest), rest, math.inf)
            assert fit is not None
            return fit.loss

        whole = OneStepFit.of(
            terms, self.coefficients, self._information, column_sizes(self._design)
        )
        return problem.space.workers.local.map(loss, whole, terms)

    def _row(self, place: int, error: float, null_loss: float, without: float) -> dict[str, Any]:
        term, dataset = self.terms[place], self._search.dataset
        coefficient = float(self.coefficients[self._fixed + place]) * self._design.unit
        size = len(self.terms)
        row = {
            "pattern": dataset.name_of(term.pattern),
            "order": len(term.pattern),
            "coefficient": coefficient,
            "se": error,
            **Estimate(coefficient, error, False, self.freedom(size)).columns(dataset.family),
            "p_marginal": self._p(null_loss, refit(self._problem.design([term])).loss, 1),
            "p_naive": float(ratio_tail((coefficient / error) ** 2, 1, self.freedom(size))),
            "loo_index": self._p(without, self._fit.loss, size),
            "p_adjusted": None,
            "refound": None,
            **self._carriers(term),
            "separated": int(self.separated[place]),
            "equivalents": self._equivalents(term),
        }
        if self._problem.components > 1:
            row["outcomes"] = ",".join(component_outcomes(dataset.outcome_codings, term.component))
        return row

    def _carriers(self, term: Term) -> dict[str, float | None]:
        design, values = self._design, self._problem.space.values([term.pattern])[0]
        total, count = values @ design.response[term.component], round(values.sum())
        has_carriers = self._search.dataset.variables.matrix.numeric is None
        found: dict[str, float] = {"cases": round(total), "controls": count - round(total)}
        if design.is_gaussian:
            found = {"carriers": count, "mean": design.origin + design.unit * total / (count or 1)}
        return {name: value if has_carriers else None for name, value in found.items()}

    def _equivalents(self, term: Term) -> str | None:
        others = [p for p in self._problem.space.equivalents(term.pattern) if p != term.pattern]
        names = [self._search.dataset.name_of(pattern) for pattern in others]
        return "; ".join(names + ["…"] * (len(names) >= MOST_EQUIVALENTS)) or None
