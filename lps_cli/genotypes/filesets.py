"""Which files --bfile, --pfile, --vcf and --bgen name, and in which order."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from lps_cli.errors import DataError

SUFFIXES: dict[str, tuple[str, ...]] = {
    "bfile": (".bed", ".bim", ".fam"),
    "pfile": (".pgen", ".pvar", ".psam"),
    "vcf": ("",),
}
SUFFIXES["bgen"] = ("",)
_ENDINGS = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf", ".bcf.gz", ".bgen")


def _prefix(option: str, name: str) -> str:
    """Tab completion leaves a dot or a suffix on the prefix."""
    if SUFFIXES[option] == ("",) or os.path.exists(name + SUFFIXES[option][0]):
        return name
    endings = (*SUFFIXES[option], ".pvar.zst", ".")
    return next((name.removesuffix(each) for each in endings if name.endswith(each)), name)


def fileset_paths(option: str, name: str) -> list[str]:
    """The files of one set."""
    paths = [_prefix(option, name) + suffix for suffix in SUFFIXES[option]]
    if option == "pfile" and not Path(paths[1]).exists() and Path(paths[1] + ".zst").exists():
        paths[1] += ".zst"
    return paths


def filesets(option: str, names: Sequence[str]) -> tuple[str, ...]:
    """Each set once, with wildcards expanded, in natural order: chr2 before chr10."""
    found: dict[str, str] = {}
    for name in (each for given in names for each in _matches(option, given)):
        found.setdefault(os.path.abspath(_prefix(option, name)), name)
    return tuple(found[path] for path in sorted(found, key=_natural))


def _natural(path: str) -> list[str | int]:
    parts = re.split("([0-9]+)", path)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _matches(option: str, pattern: str) -> list[str]:
    """Any one file of a set makes it match, so that a set that lacks a file is not passed over."""
    if not glob.has_magic(pattern) or any(map(os.path.lexists, fileset_paths(option, pattern))):
        return [pattern]
    if SUFFIXES[option] == ("",):
        paths = [path for path in glob.glob(pattern) if not path.endswith((".tbi", ".csi", ".bgi"))]
        found = [path for path in paths if path.lower().endswith(_ENDINGS)] or paths
    else:
        suffixes = (*SUFFIXES[option], *[".pvar.zst"] * (option == "pfile"))
        stems = {_prefix(option, pattern), pattern}
        found = [p.removesuffix(s) for s in suffixes for stem in stems for p in glob.glob(stem + s)]
    if not found:
        raise DataError(f"--{option} '{pattern}' matches no files of that format. Check the path.")
    return found
