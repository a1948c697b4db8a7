"""What each column was taken for, said so briefly that a wrong guess is seen at once."""

import shlex
from collections.abc import Sequence

import numpy as np

from lps_cli.errors import counted, first_few
from lps_cli.genotypes.table.neighbours import Split
from lps_cli.messages import log
from lps_cli.study.sheet import Sheet
from lps_cli.study.sources import Sources
from lps_cli.tables.cells import Column

_NINES = (99, 999, 9999, 99999, 777, 7777, 888, 8888, 998, 997, 9998)
_MOST_CODES, _SHOWN = 5, 12


def describe_columns(
    sources: Sources,
    outcomes: list[str],
    covariates: list[Column],
    factors: list[Column],
    split: Split,
) -> None:
    roles = {
        "outcome": outcomes,
        "factors of numbers": [each.name for each in factors if each.levels is None],
        "factors of labels": [each.name for each in factors if each.levels is not None],
        "covariates": [each.name for each in covariates],
    }
    used = {name for names in roles.values() for name in names}
    for sheet in sources.sheets:
        ids = [name or "the unnamed first column" for name in sheet.ids]
        listed = {"IDs": ids, "further IDs, left out": sheet.further_ids}
        unused = sheet.names
        if sheet is sources.main:
            listed |= {f"{counted(len(n), 'SNP')} as {form}": n for form, n in split.forms.items()}
            unused = [*(c.name for c in split.factors), *split.unused, *sources.options.ignore]
        for role, names in (roles | {"not used": [n for n in unused if n not in used]}).items():
            listed[role] = [name for name in names if name in sheet.table]
        parts = [
            f"{role}: {first_few(names, 3 if 'SNP' in role else _SHOWN)}"
            for role, names in listed.items()
            if names
        ]
        log.info(f"Columns of {sheet.table.source}: {'; '.join(parts)}.")
    for sheet in sources.covar if not sources.options.covar_name else ():
        _warn_of_groups(sheet)


def _warn_of_groups(sheet: Sheet) -> None:
    """A column such as plate_id may well have been meant as a covariate."""
    table, ignored = sheet.table, sheet.options.ignore
    groups = [
        n
        for n in sheet.further_ids
        if n not in ignored and table.distinct_count(n) < len(table) / 2
    ]
    if groups:
        log.warning(
            f"{first_few(groups)} of {table.source} is named as an ID and has over 30 values, so "
            f"it is no covariate. To adjust for it, merge its groups, and add --categorical."
        )


def warn_of_missing_codes(columns: Sequence[Column]) -> None:
    """Surveys write −1, −3 or 999 for no answer."""
    found = {c.name: codes for c in columns if c.levels is None and (codes := _likely_codes(c))}
    if found:
        shown = first_few(f"{name} ({', '.join(codes)})" for name, codes in found.items())
        name, codes = next(iter(found.items()))
        log.warning(
            f"These values may be codes for no answer: {shown}. They are used as "
            f"numbers. To make one missing, add --na {shlex.quote(f'{name}={codes[0]}')}."
        )


def _likely_codes(column: Column) -> list[str]:
    values = column.values[~column.missing]
    lowest, highest = values.min(initial=0), values.max(initial=0)
    if (lowest == 0 or lowest % 1) and highest not in _NINES:
        return []
    distinct = np.unique(values)
    negative, high = distinct[distinct < 0], distinct[np.isin(distinct, _NINES)]
    rest = distinct[(distinct >= 0) & ~np.isin(distinct, _NINES)]
    if len(rest) < 2:
        return []
    # A scale such as −2 to 2 is centred, and has about as many values below 0 as above.
    centred = (
        len(negative)
        and distinct[-1] <= 1 - distinct[0]
        and (np.diff(distinct) == 1).all()
        and (values < 0).mean() > 0.1
    )
    few = len(negative) <= _MOST_CODES and not (negative % 1).any() and (values < 0).mean() < 0.5
    codes = [*(negative if few and not centred else ()), *high[high > 3 * rest[-1]]]
    return [column.label(code) for code in codes]
