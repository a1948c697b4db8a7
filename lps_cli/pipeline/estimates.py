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
from lps_cli.glm.tails import upper_tail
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
        """Of the patterns' coefficients."""
        return rank.covariance(self._information)[self._fixed :, self._fixed :]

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
        coefficient = float(self.coefficients[self._fixed + place])
        cases, controls = self._carriers(term)
        row = {
            "pattern": dataset.name_of(term.pattern),
            "order": len(term.pattern),
            "coefficient": coefficient,
            "se": error,
            **Estimate(coefficient, error).columns(),
            "p_marginal": _tail(2 * (null_loss - refit(self._problem.design([term])).loss)),
            "p_naive": _tail((coefficient / error) ** 2),
            "loo_index": _tail(2 * (without - self._fit.loss)),
            "p_adjusted": None,
            "refound": None,
            "cases": cases,
            "controls": controls,
            "separated": int(self.separated[place]),
            "equivalents": self._equivalents(term),
        }
        if self._problem.components > 1:
            row["outcomes"] = ",".join(component_outcomes(dataset.outcome_codings, term.component))
        return row

    def _carriers(self, term: Term) -> tuple[int | None, int | None]:
        values = self._problem.space.values([term.pattern])[0]
        if self._search.dataset.variables.matrix.numeric is not None:
            return None, None
        cases = round(values @ self._design.response[term.component])
        return cases, round(values.sum()) - cases

    def _equivalents(self, term: Term) -> str | None:
        others = [p for p in self._problem.space.equivalents(term.pattern) if p != term.pattern]
        names = [self._search.dataset.name_of(pattern) for pattern in others]
        return "; ".join(names + ["…"] * (len(names) >= MOST_EQUIVALENTS)) or None


def _tail(statistic: float) -> float:
    return float(upper_tail(statistic))
