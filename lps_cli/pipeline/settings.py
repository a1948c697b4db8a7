"""Everything that determines an analysis, checked for options that contradict each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lps_cli.coding.cuts import parse_cut
from lps_cli.errors import UsageError
from lps_cli.options import (
    CodingOptions,
    FitOptions,
    PruneOptions,
    ScreenOptions,
    SearchOptions,
    flag,
    names_of,
    pick,
    require_one_of_each,
)

MOST_OUTCOMES = 3
_FOR_ONE_OUTCOME = (*names_of(ScreenOptions), "tune_set", "select", "group_size")


@dataclass(frozen=True)
class Settings:
    screen: ScreenOptions | None
    screen_coding: CodingOptions  # `expand` may code the kept columns in another way
    coding: CodingOptions
    search: SearchOptions
    fit: FitOptions
    prune: PruneOptions
    outcomes: int

    @classmethod
    def of(
        cls, given: Mapping[str, Any], screened_with: Mapping[str, Any] | None = None
    ) -> "Settings":
        """From options by name. `screened_with` are those of a screen that ran as its own step."""
        check_options(given)
        screening = screened_with or given
        screen = pick(ScreenOptions, screening)
        return cls(
            None if screen == ScreenOptions() else screen,
            pick(CodingOptions, screening),
            pick(CodingOptions, given),
            pick(SearchOptions, given),
            pick(FitOptions, given),
            pick(PruneOptions, given),
            max(len(given.get("pheno_name", ())), 1),
        )

    @property
    def cut_columns(self) -> list[str]:
        return [parse_cut(rule).column for rule in self.coding.cut]

    @property
    def coding_sees_outcome(self) -> bool:
        """Whether another outcome could give other variables."""
        return self.screen is not None or self.coding.orient == "risk"

    @property
    def path_score(self) -> str:
        """The criterion of Step 1."""
        if self.fit.tune is not None:
            return self.fit.tune
        return "bgacv2" if self.fit.group_size else self.pruning_score

    @property
    def pruning_score(self) -> str:
        """The criterion of backward elimination."""
        if self.fit.tune_set is not None:
            return "tune_set"
        return "bgacv" if self.outcomes == 1 else "bic"


def check_options(given: Mapping[str, Any]) -> None:
    require_one_of_each(given)
    for rule in given.get("cut", ()):
        parse_cut(rule)
    for wrong, message in (*_coding_rules(given), *_fit_rules(given), *_outcome_rules(given)):
        if wrong:
            raise UsageError(message)


def _coding_rules(given: Mapping[str, Any]) -> list[tuple[Any, str]]:
    additive = given.get("coding") == "additive"
    return [
        (
            given.get("standardize") and not additive,
            "--standardize is for numeric columns. Add --coding additive, or leave it out.",
        ),
        (
            additive and given.get("min_support", 1) > 1,
            "--min-support counts carriers, which --coding additive does not have. Leave it out.",
        ),
        (
            additive and given.get("cut_default", "median") != "median",
            "--coding additive keeps continuous columns as numbers, so --cut-default has no use.",
        ),
        (
            "barcode_k" in given and given.get("cut_default") != "barcode",
            "--barcode-k needs --cut-default barcode.",
        ),
        (
            given.get("coding") == "full" and given.get("orient") == "risk",
            "--coding full keeps both sides of every column, so --orient risk has no use.",
        ),
    ]


def _fit_rules(given: Mapping[str, Any]) -> list[tuple[Any, str]]:
    order, grouped = given.get("max_order", SearchOptions.max_order), given.get("group_size")
    other_tuning = any(given.get(name) for name in ("tune_set", "lambda_", "select"))
    return [
        (
            grouped and order not in (2, 3),
            f"--group-size needs --max-order 2 or 3, and the order here is {order}.",
        ),
        (
            grouped and (other_tuning or given.get("tune", "bgacv2") != "bgacv2"),
            "--group-size tunes by bgacv2. Leave out --tune, --tune-set, --lambda and --select.",
        ),
        (
            given.get("tune") == "bgacv2" and order == 1,
            "--tune bgacv2 balances main effects against interactions, so it needs -q 2 or more.",
        ),
        (
            "alpha" in given and given.get("rule") != "calibrated",
            "--alpha sets the level of --rule calibrated. Add that, or leave --alpha out.",
        ),
        (
            given.get("select", 0) > given.get("max_patterns", float("inf")),
            "--select asks for more patterns than --max-patterns allows. Leave one out.",
        ),
    ]


def _outcome_rules(given: Mapping[str, Any]) -> list[tuple[Any, str]]:
    names = given.get("pheno_name", ())
    if len(names) < 2:
        return []
    single = [flag(name) for name in _FOR_ONE_OUTCOME if given.get(name) is not None]
    single += ["--orient risk"] * (given.get("orient") == "risk")
    return [
        (len(set(names)) < len(names), "--pheno-name names one outcome twice."),
        (
            len(names) > MOST_OUTCOMES,
            f"--pheno-name names {len(names)} outcomes, and at most {MOST_OUTCOMES} can be fitted.",
        ),
        (single, f"{' and '.join(single)} cannot be used with several outcomes. Name only one."),
        (
            given.get("tune", "bic") != "bic",
            "Several outcomes are tuned by BIC, as GACV is defined for one. Leave out --tune.",
        ),
    ]
