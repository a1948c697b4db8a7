import gc
import os
import shutil
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # test processes run side by side

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from tests.support import EXAMPLE, EXAMPLE_DATA, lps

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("LPS_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # statsmodels collects garbage on every call of some functions


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def public():
    folder = Path(os.environ.get("LPS_PUBLIC_DATA", "-"))
    if not (folder / "studies").is_dir():
        pytest.skip("LPS_PUBLIC_DATA does not name the public data")
    return folder.resolve()


@pytest.fixture
def frame():
    """The example study as a DataFrame."""
    return pd.read_csv(EXAMPLE / "study.csv")


@pytest.fixture(scope="session")
def example_run(tmp_path_factory):
    """The example study through `backward`. Tests must not change this folder."""
    out = tmp_path_factory.mktemp("example") / "results"
    lps("run", *EXAMPLE_DATA, "-q", 3, "--permutations", 0, "--no-report", "--out", out)
    return out


@pytest.fixture
def analysed(example_run, tmp_path):
    """A copy of that folder, to work in."""
    return shutil.copytree(example_run, tmp_path / "results")
