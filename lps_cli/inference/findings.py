"""What the tests found, as plain data that the store and the report can read without numba."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lps_cli.glm.estimates import Estimate
from lps_cli.glm.families import FAMILIES, Family
from lps_cli.glm.tails import p_value

MAIN_EFFECT, INTERACTION, LINKED, NOT_SHOWN = "main effect", "interaction", "linked", "not shown"
TABLE, PER_ALLELE, ALL_LEVELS, CURVE = "table", "per-allele", "all levels", "curve"
SCALE, EXPOSURE, CHROMOSOME = "scale", "exposure", "chromosome"

Row = dict[str, Any]


class Tested(NamedTuple):
    places: tuple[int, ...]
    columns: tuple[str, ...]
    form: str
    terms: tuple[str, ...]  # what the form multiplies; none for a table
    has_carriers: bool  # those are all 0/1
    estimate: Estimate
    p: float  # of the form's own test, uncorrected
    log_p_interaction: float
    samples: int
    verdict: str
    linked: tuple[str, str] | None
    cells: list[Row]  # only for a significant set, as are the cautions
    reri: Row | None
    snps: tuple[Row, ...] = ()  # the column, chromosome, position and alleles of each
    p_beyond_scale: float = math.nan
    cautions: tuple[Row, ...] = ()  # each has its `kind`, and the facts that its sentence needs
    strata: tuple[Row, ...] = ()  # of a pair: one member's effect in each level of the other
    saved: Row | None = None  # for another cohort

    @property
    def p_interaction(self) -> float:
        return p_value(self.log_p_interaction)


@dataclass(frozen=True)
class Findings:
    """Plain data, from which a later command can test a model's patterns."""

    main_effects: list[Row]  # the rows of main_effects.tsv, with `place`, `term` and `saved`
    accepted: list[Tested]
    rest: list[Tested]
    weights: list[float]  # of each SNP and factor in the shares of α; zero if it was not searched
    columns: int  # how many were tested for a main effect
    sets: list[int]  # how many of order 2, 3 were searched
    kinship_variance: float | None  # in the model of the covariates and the main effects
    family_name: str = "binomial"
    shared_gains: list[Row] = field(default_factory=list)  # exposures that modify all loci alike
    detectable: list[Row] = field(default_factory=list)  # what the search had the power to find

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]
