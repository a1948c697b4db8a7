"""Every option and command, declared once. Nothing here imports numpy."""

from lps_cli.options.data import FILE_OPTIONS, SOURCES, DataOptions
from lps_cli.options.declaration import Option, declared, flag
from lps_cli.options.given import PATH_OPTIONS, Options
from lps_cli.options.job import JobOptions, SimulateOptions
from lps_cli.options.statistical import (
    DEFAULT_SCREEN_P,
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

__all__ = [
    "DEFAULT_SCREEN_P",
    "FILE_OPTIONS",
    "PATH_OPTIONS",
    "SOURCES",
    "AssocOptions",
    "CodingOptions",
    "CrossvalOptions",
    "DataOptions",
    "FitOptions",
    "InteractionOptions",
    "JobOptions",
    "Option",
    "Options",
    "PathOptions",
    "PruneOptions",
    "ScrambleOptions",
    "ScreenOptions",
    "SearchOptions",
    "SimulateOptions",
    "declared",
    "flag",
]
