"""Options that come as values, from a TOML file or from Python, checked just as flags are."""

import os
import tomllib
from collections.abc import Collection, Iterator, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import click

from lps_cli.errors import UsageError, suggestion


def options_by_key(command: click.Command) -> dict[str, click.Option]:
    options = (each for each in command.params if isinstance(each, click.Option))
    return {each.opts[-1].removeprefix("--"): each for each in options if each.name != "config"}


def read_config(path: str, command: click.Command, others: Collection[str]) -> dict[str, Any]:
    """One file can serve a whole analysis, so the keys of `others` are skipped."""
    try:
        table = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"--config {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}. Text needs quotes.") from None
    return checked_options(dict(_entries(table)), options_by_key(command), path, others)


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Sections only group the keys."""
    for key, value in table.items():
        yield from _entries(value) if isinstance(value, dict) else [(key, value)]


def checked_options(
    values: Mapping[str, Any],
    known: Mapping[str, click.Option],
    where: str,
    others: Collection[str] = (),
) -> dict[str, Any]:
    options = {}
    for written, value in values.items():
        key = "max-order" if written == "q" else written.rstrip("_").replace("_", "-")
        if key in known and value is not None:
            try:
                options[str(known[key].name)] = _converted(known[key], value)
            except click.BadParameter as error:
                raise UsageError(f"{where}: {written}: {error.message}") from None
        elif key not in known and key not in others:
            hint = suggestion(key, [*known, *others]).replace("-", "_" if "_" in written else "-")
            raise UsageError(f"{where}: '{written}' is not an option.{hint}")
    return {name: value for name, value in options.items() if value is not False and value != ()}


def _converted(option: click.Option, value: Any) -> Any:
    if option.is_flag != isinstance(value, bool) and option.name != "case":
        raise click.BadParameter(
            f"give {'true or false' if option.is_flag else 'a number or text'}."
        )
    several = isinstance(value, list | tuple)
    if several and not option.multiple:
        raise click.BadParameter("give one value, not a list.")
    if option.is_flag:
        return value
    given = value if several else [value]
    for each in given:
        if not isinstance(each, str | Number | os.PathLike):
            raise click.BadParameter(f"give a number, text or a path, not a {type(each).__name__}.")
    values = tuple(option.type.convert(str(each), None, None) for each in given)
    return flattened(values, option) if option.multiple else values[0]


def flattened(value: Any, option: click.Parameter) -> Any:
    """`--ignore a,b --ignore c` is one list."""
    if option.multiple and option.type.name == "names":
        return tuple(name for names in value for name in names)
    return value
