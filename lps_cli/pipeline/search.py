"""A dataset posed as a problem for the solvers, and their answers put back in its terms."""

import hashlib
from collections.abc import Sequence

import numpy as np

from lps_cli.glm.design import base_design
from lps_cli.glm.packed_fit import refit
from lps_cli.options import SearchOptions
from lps_cli.patterns.factory import make_space
from lps_cli.pipeline.dataset import Dataset
from lps_cli.pipeline.model import Effect, PatternModel, component_outcomes
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.workers import Workers
from lps_cli.selection.scores import Criterion
from lps_cli.solvers.lasso import Problem, Term


class Search:
    """Fits see only the samples that are not held out."""

    def __init__(
        self, dataset: Dataset, options: SearchOptions, held_out: Array | None, workers: Workers
    ) -> None:
        self.dataset, self._options, self._workers = dataset, options, workers
        rows = None if held_out is None else np.flatnonzero(~held_out)
        self.standardised = dataset.covariates.standardised(slice(None) if rows is None else rows)
        self.problem = self._problem_of(rows)
        self.outcomes = dataset.outcomes if rows is None else dataset.outcomes[:, rows]
        self._unseen = None if held_out is None else self._on_its_scale(np.flatnonzero(held_out))

    def _on_its_scale(self, rows: Array) -> Problem:
        """Other samples, with the origin and unit of the outcome that the fits have."""
        other, base = self._problem_of(rows), self.problem.base
        if not base.is_gaussian:
            return other
        response = bits.padded((self.dataset.outcomes[:, rows] - base.origin) / base.unit)
        return Problem(other.space, other.base._replace(response=response, unit=base.unit))

    def in_units(self, coefficients: Array) -> Array:
        """From the solvers' standardised outcome to the user's."""
        restored = coefficients * self.problem.base.unit
        restored[0] += self.problem.base.origin
        return restored

    def _problem_of(self, rows: Array | None) -> Problem:
        matrix, outcomes = self.dataset.variables.matrix, self.dataset.outcomes
        covariates = self.standardised.apply(self.dataset.covariates.values)
        if rows is not None:
            matrix, outcomes = matrix.take_samples(rows), outcomes[:, rows]
            covariates = covariates[:, rows]
        order, support = self._options.max_order, self._options.min_support
        space = make_space(matrix, order, support, self._workers, self.dataset.anchored)
        return Problem(space, base_design(outcomes, covariates, self.dataset.family))

    def criterion(self, name: str) -> Criterion:
        return Criterion(name, self._unseen, self.problem.space.max_order)

    def label(self, term: Term) -> str:
        """A term's name, which with several outcomes tells those that it bears on."""
        name = self.dataset.name_of(term.pattern)
        if self.problem.components == 1:
            return name
        return (
            f"{name} [{','.join(component_outcomes(self.dataset.outcome_codings, term.component))}]"
        )

    def identity(self, term: Term) -> str:
        """The same for terms with the same carriers, whichever columns a screen has kept."""
        column = self.problem.space.columns([term.pattern])[0]
        if column.dtype != np.uint64:  # counting the other allele changes the sign and the rounding
            column = (column * np.sign(column[np.argmax(column != 0)]) + 0.0).astype(np.float32)
        return f"{term.component}:{hashlib.sha256(column.tobytes()).hexdigest()[:20]}"

    def model(
        self,
        terms: Sequence[Term],
        coefficients: Array,
        criterion: str,
        score: float,
        penalties: Array | None = None,
        family: str | None = None,
    ) -> PatternModel:
        """`coefficients` are those of the problem's design for these terms, in the user's units."""
        dataset, fixed, components = self.dataset, self.problem.base.width, self.problem.components
        restored = [
            self.standardised.restore(c) for c in np.split(coefficients[:fixed], components)
        ]
        covariates = [
            Effect((dataset.covariates.definitions[place],), float(slope), component)
            for component, own in enumerate(restored)
            for place, slope in zip(self.standardised.kept, own[1:], strict=True)
        ]
        patterns = [
            Effect(tuple(dataset.definitions_of(term.pattern)), float(value), term.component)
            for term, value in zip(terms, coefficients[fixed:], strict=True)
        ]
        return PatternModel(
            family or dataset.family.name if components == 1 else "multivariate-bernoulli",
            dataset.outcome_codings,
            [float(own[0]) for own in restored],
            covariates,
            patterns,
            criterion,
            score,
            None if penalties is None else penalties.tolist(),
        )

    @lazy
    def null_model(self) -> PatternModel:
        """The fit of the covariates alone."""
        return self.model([], self.in_units(refit(self.problem.base).coefficients), "none", 0.0)
