"""A fitted model, in terms of named variables: all that is needed to score a new sample."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lps_cli.coding.variable import Variable
from lps_cli.options import DataOptions
from lps_cli.pipeline.dataset import pattern_name
from lps_cli.runtime.bits import Array
from lps_cli.study.outcome import OutcomeCoding


class Effect(NamedTuple):
    """A covariate or a pattern, in one component of the model."""

    variables: tuple[Variable, ...]
    coefficient: float
    component: int = 0

    @property
    def name(self) -> str:
        return pattern_name([variable.name for variable in self.variables])


@dataclass(frozen=True)
class PatternModel:
    """Component c stands for the outcomes in the binary digits of c + 1."""

    family: str  # binomial, gaussian, poisson or multivariate-bernoulli
    outcomes: list[OutcomeCoding]
    intercepts: list[float]  # one for each component
    covariates: list[Effect]
    patterns: list[Effect]
    criterion: str
    score: float
    penalties: list[list[float]] | None = None  # each component's λ for main effects, interactions
    provenance: dict[str, Any] = field(default_factory=dict)
    na: tuple[str, ...] = ()  # the study's own codes for missing values

    @property
    def variables(self) -> list[Variable]:
        effects = (*self.covariates, *self.patterns)
        return list(dict.fromkeys(variable for effect in effects for variable in effect.variables))

    def reading(self, options: DataOptions) -> DataOptions:
        """The options with which to read a new cohort."""
        return replace(options, na=(*self.na, *options.na))

    def outcome_names(self, component: int) -> list[str]:
        return component_outcomes(self.outcomes, component)

    def linear(self, values_of: Callable[[Variable], Array], samples: int) -> Array:
        """The linear predictors [component, sample]."""
        linear = np.repeat(np.array(self.intercepts)[:, None], samples, axis=1)
        for effect in (*self.covariates, *self.patterns):
            values = np.array([values_of(variable) for variable in effect.variables])
            # One variable that is 0 settles the product, even if another is missing.
            product = np.where((values == 0).any(axis=0), 0.0, values.prod(axis=0))
            linear[effect.component] += effect.coefficient * product
        return linear


def component_outcomes(outcomes: list[OutcomeCoding], component: int) -> list[str]:
    return [each.name for place, each in enumerate(outcomes) if (component + 1) >> place & 1]


def joint_probabilities(linear: Array) -> Array:
    """The probability of each combination of outcomes, numbered by their binary digits."""
    cells = range(len(linear) + 1)
    within = np.array([[cell & part == part for part in cells[1:]] for cell in cells], float)
    log_odds = within @ linear
    odds = np.exp(log_odds - log_odds.max(axis=0))
    return odds / odds.sum(axis=0)


def outcome_probabilities(linear: Array) -> Array:
    """The probability of each outcome [outcome, sample], whatever the others are."""
    cells = joint_probabilities(linear)
    outcomes = range(len(linear).bit_length())
    return np.array([cells[np.arange(len(cells)) >> each & 1 == 1].sum(0) for each in outcomes])
