"""The settings of an analysis, with their defaults. Each field is a command-line option."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from lps_cli.errors import UsageError

Options = TypeVar("Options")

CHOICES = {
    "coding": ("genotype", "dominant", "recessive", "cumulative", "full", "additive"),
    "cut_default": ("median", "barcode", "error"),
    "orient": ("none", "risk"),
    "half_calls": ("missing", "reference", "error"),
    "multiallelic": ("skip", "split", "error"),
    "missing_genotypes": ("mode", "drop", "error"),
    "missing_factors": ("mode", "drop", "error"),
    "tune": ("bgacv", "gacv", "bic", "bgacv2"),
    "solver": ("newton", "cd"),
    "rule": ("bgacv", "calibrated", "none"),
    "null": ("both", "outcome", "model"),
    "family": ("binomial", "gaussian", "poisson"),
    "method": ("lasso", "lar"),
}


@dataclass(frozen=True)
class DataOptions:
    """Which files, samples and columns make up the study."""

    bfile: str | None = None
    pfile: str | None = None
    vcf: str | None = None
    table: str | None = None
    pheno: str | None = None
    pheno_name: tuple[str, ...] = ()
    case: str | None = None
    factors: str | None = None
    factor_name: tuple[str, ...] = ()
    covar: str | None = None
    covar_name: tuple[str, ...] = ()
    id_column: str | None = None
    ignore: tuple[str, ...] = ()
    keep: str | None = None
    remove: str | None = None
    extract: str | None = None
    exclude: str | None = None
    chr: tuple[str, ...] = ()
    maf: float | None = None
    geno: float | None = None
    mind: float | None = None
    categorical: tuple[str, ...] = ()
    na: tuple[str, ...] = ()
    round_dosages: bool = False
    half_calls: str = "missing"
    multiallelic: str = "skip"
    missing_genotypes: str = "mode"
    missing_factors: str = "drop"

    def missing_codes(self, column: str) -> tuple[str, ...]:
        """Those of `--na CODE`, and of `--na COLUMN=CODE` for this column."""
        parts = (each.rpartition("=") for each in self.na)
        return tuple(code for name, _, code in parts if name in ("", column))


SOURCES = ("bfile", "pfile", "vcf", "table")
FILE_OPTIONS = (*SOURCES, "pheno", "factors", "covar", "keep", "remove", "extract", "exclude")
PATH_OPTIONS = (*FILE_OPTIONS, "tune_set")


@dataclass(frozen=True)
class CodingOptions:
    """How columns become variables."""

    coding: str = "genotype"
    standardize: bool = False
    cut: tuple[str, ...] = ()
    cut_default: str = "median"
    barcode_k: float = 6.0
    min_frequency: float = 0.0
    orient: str = "none"


@dataclass(frozen=True)
class ScreenOptions:
    """At most one is set."""

    screen_p: float | None = None
    screen_top: int | None = None
    screen_fdr: float | None = None
    screen_lasso: int | None = None


DEFAULT_SCREEN_P = 0.05


@dataclass(frozen=True)
class SearchOptions:
    max_order: int = 2
    min_support: int = 1


@dataclass(frozen=True)
class FitOptions:
    tune: str | None = None  # the default depends on the outcomes and on grouping
    tune_set: str | None = None
    lambda_: float | None = None
    select: int | None = None
    max_patterns: int = 200
    solver: str = "newton"
    group_size: int | None = None


@dataclass(frozen=True)
class PruneOptions:
    rule: str = "bgacv"
    alpha: float = 0.05


@dataclass(frozen=True)
class ScrambleOptions:
    permutations: int = 100
    null: str = "both"
    seed: int = 0


DEFAULT_MAX_HOURS = 4.0
DEFAULT_FOLDS = 5

# Of each of these sets, one option at most may be given.
ALTERNATIVES = (
    SOURCES,
    ("screen_p", "screen_top", "screen_fdr", "screen_lasso"),
    ("tune", "tune_set", "lambda_", "select"),
    ("shard", "merge"),
    ("quiet", "verbose"),
)


def names_of(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def pick(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """The options of one kind from a flat mapping, with defaults for the rest."""
    values = {name: given[name] for name in names_of(kind) if name in given}
    return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in values.items()})


def flag(name: str) -> str:
    """How a field is spelt on the command line."""
    return "--" + name.rstrip("_").replace("_", "-")


_DATA, _CODING = names_of(DataOptions), names_of(CodingOptions)

# The options that a step records, and that the steps after it remember.
STEP_OPTIONS = {
    "screen": (*_DATA, *_CODING, *names_of(ScreenOptions), "seed"),
    "expand": (*_DATA, *_CODING, *names_of(SearchOptions), "seed"),
    "fit": (*names_of(FitOptions), "seed"),
    "backward": (*names_of(PruneOptions), "seed"),
    "scramble": tuple(names_of(ScrambleOptions)),
    "crossval": ("folds", "seed"),
    "path": (*_DATA, "standardize", "family", "method", "max_steps"),
}

# An option that means something only beside one value of another.
_DEPENDENT = {
    "alpha": ("rule", "calibrated"),
    "barcode_k": ("cut_default", "barcode"),
    "standardize": ("coding", "additive"),
}


def overridden(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `top`, and those of `base` that it neither sets nor rules out."""
    displaced = {name for names in ALTERNATIVES if set(names) & set(top) for name in names}
    displaced |= {name for name, (key, value) in _DEPENDENT.items() if top.get(key, value) != value}
    return {name: value for name, value in base.items() if name not in displaced} | dict(top)


def require_one_of_each(given: Mapping[str, Any]) -> None:
    for names in ALTERNATIVES:
        both = [flag(name) for name in names if name in given]
        if len(both) > 1:
            raise UsageError(f"{both[0]} and {both[1]} exclude each other. Give one of them.")
