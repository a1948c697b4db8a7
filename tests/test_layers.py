"""Imports point one way: down the list in docs/architecture.md."""

import ast
import re
import subprocess
import sys

from lps_cli.options.catalogue import COMMANDS
from tests.support import ROOT

LAYERS = [
    tuple(name.split("/"))
    for name in re.findall(r"^\| `([\w/]+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.M)
]


def test_every_command_has_its_file_and_no_other_package_runs_one():
    assert all((ROOT / f"lps_cli/steps/{name}.py").is_file() for name in COMMANDS)
    for path in ROOT.glob("lps_cli/store/*.py"):
        assert "catalogue" not in path.read_text(), path


def test_help_needs_no_numpy_and_the_api_no_command_line():
    for module, unwanted in (("cli.process", "numpy"), ("api", "lps_cli.cli")):
        code = f"import sys, lps_cli.{module}; sys.exit({unwanted!r} in sys.modules)"
        assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def imports_of(path):
    """Every module or name that a file imports from the package, as a tuple of parts."""
    nodes = [
        each for each in ast.walk(ast.parse(path.read_text())) if isinstance(each, ast.ImportFrom)
    ]
    names = [f"{node.module}.{name.name}".split(".") for node in nodes for name in node.names]
    return [tuple(parts[1:]) for parts in names if parts[0] == "lps_cli"]


def layer_of(parts):
    """The innermost package that holds it. Modules at the top, such as `errors`, come last."""
    holding = [name for name in LAYERS if parts[: len(name)] == name]
    return LAYERS.index(max(holding, key=len)) if holding else len(LAYERS)


def test_no_package_imports_one_above_it():
    source = ROOT / "lps_cli"
    packages = {path.parent.relative_to(source).parts for path in source.rglob("*/__init__.py")}
    assert set(LAYERS) == packages
    for path in source.rglob("*.py"):
        own = path.relative_to(source).with_suffix("").parts
        if own not in (("api",), ("__main__",), ("__init__",)):
            for imported in imports_of(path):
                # A package's own files compose those nested in it, and are shared by them.
                layers = [LAYERS[layer_of(each) :][:1] for each in (own, imported)]
                is_family = own[0] == imported[0] and [own[:1]] in layers
                assert is_family or layer_of(imported) >= layer_of(own), (path, imported)
