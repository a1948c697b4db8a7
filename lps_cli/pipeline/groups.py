"""Grouped LPS as units of work: one for each run within or between groups."""

from lps_cli.errors import counted
from lps_cli.messages import log
from lps_cli.options import FitOptions
from lps_cli.patterns.factory import make_space
from lps_cli.runtime.bits import Array
from lps_cli.runtime.units import Ledger, Shard, run_units
from lps_cli.runtime.workers import SERIAL
from lps_cli.selection.grouped import Run, assign_groups, list_runs, post_group_path, survivors_of
from lps_cli.selection.scores import Criterion
from lps_cli.selection.tuning.path import Path
from lps_cli.solvers.lasso import Problem


def _groups(problem: Problem, options: FitOptions) -> Array:
    return assign_groups(problem.space.matrix.column, options.group_size or 0)


def group_units(problem: Problem, options: FitOptions) -> dict[str, Run]:
    if len(problem.space.matrix) == 0:
        return {}
    runs = list_runs(_groups(problem, options), problem.space.max_order, problem.space.anchored)
    return {"groups-" + "-".join(str(group + 1) for group in run): run for run in runs}


def run_groups(
    problem: Problem, options: FitOptions, ledger: Ledger, shard: Shard | None = None
) -> list[int]:
    """The variables that survive in any run, or in any of a shard's runs."""
    units, space = group_units(problem, options), problem.space

    def shared() -> tuple[Problem, Array, FitOptions]:
        serial = make_space(
            space.matrix, space.max_order, space.min_support, SERIAL, space.anchored
        )
        return Problem(serial, problem.base), _groups(problem, options), options

    share = shard.share(units) if shard else units
    results = run_units("Groups", _survivors, shared, share, ledger, space.workers)
    survivors = sorted({variable for result in results for variable in result})
    log.info(f"{counted(len(survivors), 'variable')} survived {counted(len(share), 'group run')}.")
    return survivors


def _survivors(shared: tuple[Problem, Array, FitOptions], run: Run) -> list[int]:
    problem, groups, options = shared
    return survivors_of(problem, groups, run, options)


def grouped_path(
    problem: Problem, criterion: Criterion, options: FitOptions, ledger: Ledger
) -> Path:
    return post_group_path(problem, run_groups(problem, options, ledger), criterion, options)
