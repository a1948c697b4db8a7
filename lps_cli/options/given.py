"""The options of one command, typed. They also know which of them the user gave."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from lps_cli.errors import UsageError
from lps_cli.options.data import DataOptions
from lps_cli.options.declaration import Option, Value, declared
from lps_cli.options.job import JobOptions, SimulateOptions
from lps_cli.options.kinds import FILE
from lps_cli.options.statistical import (
    AssocOptions,
    CodingOptions,
    CrossvalOptions,
    FitOptions,
    InteractionOptions,
    PathOptions,
    PruneOptions,
    ScrambleOptions,
    ScreenOptions,
    SearchOptions,
)


@dataclass(frozen=True)
class Options:
    data: DataOptions = DataOptions()
    coding: CodingOptions = CodingOptions()
    screen: ScreenOptions = ScreenOptions()
    search: SearchOptions = SearchOptions()
    fit: FitOptions = FitOptions()
    prune: PruneOptions = PruneOptions()
    interactions: InteractionOptions = InteractionOptions()
    assoc: AssocOptions = AssocOptions()
    crossval: CrossvalOptions = CrossvalOptions()
    scramble: ScrambleOptions = ScrambleOptions()
    path: PathOptions = PathOptions()
    simulate: SimulateOptions = SimulateOptions()
    job: JobOptions = JobOptions()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """From checked values by name, as a parser or analysis.json has them."""
        groups: dict[str, dict[str, Any]] = {name: {} for name in _GROUPS}
        for name, value in given.items():
            groups[_GROUP_OF[name]][name] = tuple(value) if isinstance(value, list) else value
        return cls(**{name: _GROUPS[name](**values) for name, values in groups.items()})

    def given(self) -> dict[str, Any]:
        """The inverse of `of`: what was given, without the defaults."""
        return {k: v for group in _GROUPS for k, v in vars(getattr(self, group)).items()}

    @property
    def seed(self) -> int:
        return self.scramble.seed

    def __getitem__(self, option: Option[Value]) -> Value:
        return option.__get__(getattr(self, _GROUP_OF[option.name]), None)

    def among(self, options: Iterable[Option[Any]]) -> list[Option[Any]]:
        """Those of some options that were given."""
        given = self.given()
        return [option for option in options if option.name in given]

    def has(self, *options: Option[Any]) -> bool:
        """Whether any of these was given."""
        return bool(self.among(options))

    def only(self, options: Iterable[Option[Any]]) -> "Options":
        return Options.of({option.name: self[option] for option in self.among(options)})

    def without(self, options: Iterable[Option[Any]]) -> "Options":
        names = {option.name for option in options}
        return Options.of({k: v for k, v in self.given().items() if k not in names})

    def setting(self, option: Option[Value], value: Value) -> "Options":
        return Options.of(self.given() | {option.name: value})

    def __or__(self, later: "Options") -> "Options":
        return Options.of(self.given() | later.given())

    def overridden_by(self, top: "Options") -> "Options":
        """The options of `top`, and those of these that it neither sets nor rules out."""
        chosen = {option.alternative for option in top.among(ALL)} - {""}

        def is_ruled_out(option: Option[Any]) -> bool:
            if option.needs and top.has(option.needs[0]):
                return bool(top[option.needs[0]] != option.needs[1])
            return option.alternative in chosen

        return self.without(filter(is_ruled_out, ALL)) | top

    def require_one_of_each(self) -> None:
        first: dict[str, Option[Any]] = {}
        for option in self.among(each for each in ALL if each.alternative):
            if (earlier := first.setdefault(option.alternative, option)) is not option:
                raise UsageError(
                    f"{earlier.flag} and {option.flag} exclude each other. Give one of them."
                )


_GROUPS: dict[str, type] = {field.name: type(field.default) for field in fields(Options)}
_GROUP_OF = {option.name: name for name, group in _GROUPS.items() for option in declared(group)}

ALL = tuple(option for group in _GROUPS.values() for option in declared(group))
# The inputs of an analysis, which a folder must be able to find again.
PATH_OPTIONS = tuple(option for option in ALL if option.kind is FILE and option.recorded)
