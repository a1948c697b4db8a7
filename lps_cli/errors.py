"""The errors a user can cause. Each message names the place and the remedy."""

import importlib
from collections.abc import Iterable
from types import ModuleType


class LpsError(Exception):
    """Base of every error that is reported as a sentence, without a traceback."""

    exit_status = 1


class DataError(LpsError):
    """The data, or the analysis folder, cannot be used."""


class UsageError(LpsError):
    """The options are wrong or contradict each other."""

    exit_status = 2


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the known name nearest to a misspelt one, or nothing."""
    import difflib

    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """The first items of a list, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def counted(number: int, noun: str) -> str:
    """'1 pattern', '2,000 patterns'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


class NoVariants(DataError):
    """Among several filesets, one without any is passed over."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"{purpose} needs the package {module}, which is not installed. Install the "
            f"'{extra}' extra: pip install '.[{extra}]' in the lps-cli source folder, or "
            f"pip install {module}."
        ) from error
