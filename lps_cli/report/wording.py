"""Numbers and names as a reader wants them, for the terminal and the page alike."""

import math
from collections.abc import Sequence

from lps_cli.coding.variable import Variable
from lps_cli.report.results import Row

NULL_NAMES = {"outcome": "no association", "model": "this model as the truth"}
SCORE_NAMES = {
    "gacv": "GACV",
    "bgacv": "BGACV",
    "bgacv2": "BGACV2",
    "bic": "BIC",
    "tune_set": "Held-out loss",
    "calibrated": "Loss plus prices",
}


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "NA"
    if 10**digits <= abs(value) < 1e6:
        return f"{value:,.0f}"
    text = f"{value:#.{digits}g}" if value else "0"
    return text.rstrip(".").replace("e-0", "e-").replace("e+0", "e+")


def p_value(value: float | None) -> str:
    return "<1e-300" if value == 0 else number(value, 2)


def count(value: float | None) -> str:
    return "NA" if value is None else f"{value:,.0f}"


def share(value: float | None) -> str:
    if value is None:
        return "NA"
    return f"{value:.1%}" if 0 < value < 0.1 or 0.995 <= value < 1 else f"{value:.0%}"


def interval(row: Row) -> str:
    ends = number(row["ci_low"]), number(row["ci_high"])
    return (" to " if "e" in "".join(ends) else "–").join(ends)


def label(row: Row) -> str:
    """A pattern's name, with the outcomes that it bears on if there are several."""
    return f"{row['pattern']} [{row['outcomes']}]" if "outcomes" in row else str(row["pattern"])


def order(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.0f}"


def place(variable: Variable, form: str = "{}") -> str:
    """A SNP's chromosome and position, if its file gave them."""
    return form.format(f"{variable.chromosome}:{variable.position}") if variable.position else ""


def listed(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def condition(variable: Variable) -> str:
    """What a sample has, if the variable is 1 for it."""
    if variable.kind != "snp" or len(variable.tests) != 1:
        return variable.name
    operation, copies = variable.tests[0]
    amount = {"=": "", ">=": "at least ", "<=": "at most "}[operation]
    amount += ("no copy", "one copy", "two copies")[int(copies)]
    return f"{amount} of {variable.allele or 'the counted allele'} at {variable.column}"
