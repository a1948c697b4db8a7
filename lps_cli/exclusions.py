"""The names of what each filter leaves out, for the commands that list them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Exclusion = tuple[str, str, str]  # sample or variant, its name, and the reason
_noted: ContextVar[list[Exclusion] | None] = ContextVar("exclusions", default=None)


def note(kind: str, names: Iterable[str], reason: str) -> None:
    if (noted := _noted.get()) is not None:
        noted.extend((kind, name, reason) for name in names)


@contextmanager
def listed() -> Iterator[list[Exclusion]]:
    """Those of this thread."""
    noted: list[Exclusion] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)
