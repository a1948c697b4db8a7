"""A coefficient with its standard error, and Wald's 95% interval."""

import math
from statistics import NormalDist
from typing import NamedTuple

Z = NormalDist().inv_cdf(0.975)


class Estimate(NamedTuple):
    coefficient: float
    error: float
    separated: bool = False  # and so it is Firth's

    def columns(self) -> dict[str, float]:
        ends = {"odds_ratio": 0, "ci_low": -Z, "ci_high": Z}
        return {name: _exp(self.coefficient + z * self.error) for name, z in ends.items()}


NO_ESTIMATE = Estimate(math.nan, math.nan)


def _exp(value: float) -> float:
    return math.inf if value >= 700 else math.exp(value)
