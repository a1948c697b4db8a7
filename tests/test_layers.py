"""Imports point one way: down the list in docs/architecture.md."""

import re

from tests.support import ROOT

LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.M)


def test_no_package_imports_one_above_it():
    assert set(LAYERS) == {path.parent.name for path in ROOT.glob("lps_cli/*/__init__.py")}
    for path in ROOT.glob("lps_cli/**/*.py"):
        imported = set(re.findall(r"^\s*from lps_cli\.(\w+)", path.read_text(), re.M))
        if path.name not in ("api.py", "__main__.py"):
            own = LAYERS.index(path.parent.name) if path.parent.name in LAYERS else len(LAYERS)
            assert not imported.intersection(LAYERS[:own]), path
