"""Covariates: their columns, and the standardised form in which solvers get them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lps_cli.coding.factors import covariate_variables
from lps_cli.coding.variable import Variable
from lps_cli.runtime.bits import Array
from lps_cli.study.study import Study
from lps_cli.tables.cells import Column

_DEPENDENT = 1e-7  # the share of its variance that a covariate must have to itself


class Standardised(NamedTuple):
    """The covariates that add something, with mean 0 and variance 1, which solvers need."""

    kept: Array
    centre: Array
    scale: Array

    def apply(self, values: Array) -> Array:
        return (values[self.kept] - self.centre[:, None]) / self.scale[:, None]

    def restore(self, coefficients: Array) -> Array:
        """From an intercept and standardised slopes to the user's own units."""
        slopes = coefficients[1:] / self.scale
        return np.r_[coefficients[0] - slopes @ self.centre, slopes]


@dataclass(frozen=True)
class Covariates:
    definitions: list[Variable]
    values: Array  # [variable, sample]

    @classmethod
    def of(cls, study: Study) -> "Covariates":
        return cls.of_columns(study.covariates, study.size)

    @classmethod
    def of_columns(cls, columns: list[Column], samples: int) -> "Covariates":
        pairs = [(v, column) for column in columns for v in covariate_variables(column)]
        values = np.array([variable.evaluate(column) for variable, column in pairs])
        return cls([variable for variable, _ in pairs], values.reshape(len(pairs), samples))

    def standardised(self, rows: Array | slice = slice(None)) -> Standardised:
        """For a fit on some samples. In a fold, a covariate may well be constant."""
        values, kept = self.values[:, rows], list[int]()
        centre, scale = values.mean(axis=1), values.std(axis=1)
        basis = np.empty((0, values.shape[1]))
        for place in np.flatnonzero(np.ptp(values, axis=1) > 0).tolist():
            own = (values[place] - centre[place]) / scale[place]
            own -= basis.T @ (basis @ own)
            if (own**2).mean() > _DEPENDENT:
                kept.append(place)
                basis = np.vstack([basis, own / np.linalg.norm(own)])
        return Standardised(np.array(kept, np.intp), centre[kept], scale[kept])
