"""What the tests found, as plain data that the store and the report can read without numba."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from lps_cli.glm.estimates import Estimate
from lps_cli.glm.tails import p_value

MAIN_EFFECT, INTERACTION, LINKED, NOT_SHOWN = "main effect", "interaction", "linked", "not shown"
TABLE, PER_ALLELE = "table", "per-allele"

Row = dict[str, Any]


class Tested(NamedTuple):
    places: tuple[int, ...]
    columns: tuple[str, ...]
    form: str
    terms: tuple[str, ...]  # what the form multiplies; none for a table
    has_carriers: bool  # those are all 0/1
    estimate: Estimate
    p: float  # of the form's plain likelihood ratio
    log_p_interaction: float
    samples: int
    verdict: str
    linked: tuple[str, str] | None
    cells: list[dict[str, Any]]  # only for a significant set
    reri: dict[str, Any] | None

    @property
    def p_interaction(self) -> float:
        return p_value(self.log_p_interaction)


@dataclass(frozen=True)
class Findings:
    """Plain data, from which a later command can test a model's patterns."""

    main_effects: list[Row]  # the rows of main_effects.tsv, with `place`, `term` and `separated`
    accepted: list[Tested]
    rest: list[Tested]
    weights: list[float]  # of each column in the shares of α; zero if it was not searched
    columns: int  # how many were tested for a main effect
    sets: list[int]  # how many of order 2, 3 were searched
    kinship_variance: float | None
