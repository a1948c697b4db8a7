"""Grouped LPS (Shi, Wahba et al.): both steps on small groups, then a fit on the survivors."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lps_cli.options import FitOptions
from lps_cli.patterns.factory import make_space
from lps_cli.runtime.bits import Array
from lps_cli.runtime.workers import SERIAL, Workers
from lps_cli.selection.pruning.elimination import eliminate
from lps_cli.selection.scores import Criterion
from lps_cli.selection.tuning.path import Path
from lps_cli.selection.tuning.penalties import tune
from lps_cli.solvers.lasso import Problem, Term

Run = tuple[int, ...]  # the groups from which a pattern's variables come, with repeats


def assign_groups(column: Array, group_size: int) -> Array:
    """Each variable's group: consecutive ones, up to the size, never parting a column."""
    starts = np.flatnonzero(np.r_[True, column[1:] != column[:-1], True]).tolist()
    groups, group, filled = np.empty(len(column), np.int64), 0, 0
    for start, stop in itertools.pairwise(starts):
        if filled and filled + stop - start > group_size:
            group, filled = group + 1, 0
        groups[start:stop] = group
        filled += stop - start
    return groups


def list_runs(groups: Array, max_order: int, anchored: Array | None = None) -> list[Run]:
    """A run between groups without any anchored variable would only repeat their main effects."""
    runs = itertools.combinations_with_replacement(range(int(groups.max()) + 1), max_order)
    holding = set((groups if anchored is None else groups[anchored]).tolist())
    return [run for run in runs if run[0] == run[-1] or holding.intersection(run)]


def run_variables(column: Array, groups: Array, run: Run) -> tuple[Array, Array]:
    """The variables of a run, and labels such that those with one label never share a pattern.

    A group that the run names once gives at most one variable to each pattern.
    """
    variables = np.flatnonzero(np.isin(groups, run))
    once = np.isin(groups[variables], [group for group in run if run.count(group) == 1])
    return variables, np.where(once, -1 - groups[variables], column[variables])


def _restricted(problem: Problem, variables: Array, labels: Array, workers: Workers) -> Problem:
    space = problem.space
    matrix = replace(space.matrix.take(variables), column=labels)
    anchored = None if space.anchored is None else space.anchored[variables]
    smaller = make_space(matrix, space.max_order, space.min_support, workers, anchored)
    return Problem(smaller, problem.base)


def survivors_of(problem: Problem, groups: Array, run: Run, options: FitOptions) -> list[int]:
    """The variables in the final model of one run."""
    variables, labels = run_variables(problem.space.matrix.column, groups, run)
    small, criterion = _restricted(problem, variables, labels, SERIAL), Criterion("bgacv")
    terms = tune(small, criterion, options).best.fit.terms
    final = eliminate(small, terms, criterion).final.terms
    return sorted({int(variables[member]) for term in final for member in term.pattern})


def post_group_path(
    problem: Problem, survivors: Sequence[int], criterion: Criterion, options: FitOptions
) -> Path:
    """Step 1 over all patterns of the surviving variables, numbered as in the whole problem."""
    variables = np.array(sorted(set(survivors)), np.intp)
    labels = problem.space.matrix.column[variables]
    path = tune(_restricted(problem, variables, labels, problem.space.workers), criterion, options)
    for index, point in enumerate(path.points):
        terms = [Term(tuple(variables[list(term.pattern)].tolist())) for term in point.fit.terms]
        path.points[index] = replace(point, fit=replace(point.fit, terms=terms))
    return path
