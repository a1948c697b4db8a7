"""Options from a TOML file. One file can serve every command of an analysis."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from lps_cli.errors import UsageError, suggestion


def key_of(parameter: click.Parameter) -> str:
    return parameter.opts[-1].removeprefix("--")


def read_config(path: str, context: click.Context, known: set[str]) -> dict[str, Any]:
    """The options of the context's command, checked as flags are. Other commands' are skipped."""
    own = {key_of(each): each for each in context.command.params if isinstance(each, click.Option)}
    options = {}
    for written, value in _entries(_parse(path)):
        key = "max-order" if written == "q" else written.replace("_", "-")
        if key not in known or key == "config":
            raise UsageError(
                f"{path}: '{written}' is not an option.{suggestion(key, known - {'config'})}"
            )
        if key in own:
            try:
                options[own[key].name or key] = _converted(own[key], value, context)
            except click.BadParameter as error:
                raise UsageError(f"{path}: {written}: {error.message}") from None
    return {name: value for name, value in options.items() if value is not False and value != ()}


def _parse(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"--config {path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}. Text needs quotes.") from None


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Sections only group the keys."""
    for key, value in table.items():
        yield from _entries(value) if isinstance(value, dict) else [(key, value)]


def _converted(option: click.Option, value: Any, context: click.Context) -> Any:
    if option.is_flag != isinstance(value, bool):
        wanted = "true or false" if option.is_flag else "a number or text in quotes"
        raise click.BadParameter(f"give {wanted}.")
    if isinstance(value, list) and not option.multiple:
        raise click.BadParameter("give one value, not a list.")
    if option.is_flag:
        return value
    values = [str(each) for each in (value if isinstance(value, list) else [value])]
    return flattened(
        option.type_cast_value(context, values if option.multiple else values[0]), option
    )


def flattened(value: Any, option: click.Parameter) -> Any:
    """`--ignore a,b --ignore c` is one list."""
    if option.multiple and option.type.name == "names":
        return tuple(name for names in value for name in names)
    return value
