"""Importing this loads the libraries and the common kernels, and compiles those not yet cached.

The server of `forked.py` imports it once. `make test` first runs it as a script, on two cores, so
that the tests' processes do not each compile the same kernels.
"""

import gc
import importlib
import logging
import multiprocessing
import pkgutil

import numpy as np
import pandas as pd

import lps_cli
from lps_cli.messages import muted
from lps_cli.runtime import processor

LIBRARIES = (
    *(
        "bed_reader",
        "distributed",
        "pyarrow.csv",
        "pyarrow.parquet",
        "scipy.linalg",
        "scipy.special",
    ),
    *("matplotlib.backends.backend_agg", "matplotlib.backends.backend_svg"),
    "pytest",  # multiprocessing imports the parent's main module in each child
)
ANALYSES = (
    {"max_order": 3, "rule": "calibrated", "permutations": 1, "covar_name": ["x1"]},
    {"interactions": True, "max_order": 3},
    {"coding": "additive", "screen_lasso": 3},
    {"solver": "cd", "screen_top": 3},
    {"pheno_name": ["y", "z"]},
)


def _import_everything():
    own = [each.name for each in pkgutil.walk_packages(lps_cli.__path__, "lps_cli.")]
    for name in (*LIBRARIES, *own):
        if name != "lps_cli.__main__":
            importlib.import_module(name)


def _study(samples, snps):
    generator = np.random.default_rng(0)
    study = pd.DataFrame(generator.integers(0, 3, (samples, snps))).add_prefix("x")
    for outcome in ("y", "z"):
        study[outcome] = (generator.random(samples) < 0.2 + 0.6 * (study.x2 > 0)).astype(int)
    return study


def _analyse(analyses):
    study = _study(200, 6)
    logging.disable()
    for options in analyses:
        lps_cli.fit(study, threads=1, **{"pheno_name": "y"} | options)
    logging.disable(logging.NOTSET)


def _compile_the_lasso():
    """With the carrier scan, and the one-step fits of Step 2."""
    _analyse([each for each in ANALYSES if "interactions" not in each])
    processor.assumed = processor.Processor(word_scan=1e-3)
    with muted():
        lps_cli.fit(
            _study(8200, 300), threads=1, pheno_name="y", rule="calibrated", covar_name="x1"
        )


def _compile_the_tests():
    with muted():
        lps_cli.interactions(_study(200, 6), threads=1, pheno_name="y", max_order=3)
        lps_cli.assoc(_study(200, 6), threads=1, pheno_name="y", with_="z")


if __name__ == "__main__":
    other = multiprocessing.get_context("fork").Process(target=_compile_the_tests)
    other.start()
    _compile_the_lasso()
    other.join()
else:
    _import_everything()
    _analyse(ANALYSES)
    gc.freeze()  # or each child's collector would copy every page of the server
