"""A coefficient with its standard error, and Wald's 95% interval."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

from lps_cli.glm.families import BINOMIAL, Family

Z = NormalDist().inv_cdf(0.975)


class Estimate(NamedTuple):
    coefficient: float
    error: float
    separated: bool = False  # and so it is Firth's
    freedom: float = math.inf  # of Student's t, where the variance was estimated

    def columns(self, family: Family = BINOMIAL) -> dict[str, float]:
        """As a table shows it: an odds ratio, or a difference in the outcome's units."""
        reach = self.error * (Z if math.isinf(self.freedom) else float(t_quantile(self.freedom)))
        ends = {effect_column(family): 0.0, "ci_low": -reach, "ci_high": reach}
        shown = _exp if family is BINOMIAL else float
        return {name: shown(self.coefficient + end) for name, end in ends.items()}


NO_ESTIMATE = Estimate(math.nan, math.nan)


def effect_column(family: Family) -> str:
    return "odds_ratio" if family is BINOMIAL else "beta"


def t_quantile(freedom: Any) -> Any:
    from scipy.special import stdtrit

    return stdtrit(freedom, 0.975)


def _exp(value: float) -> float:
    return math.inf if value >= 700 else math.exp(value)
