"""The calibrated rule: a local search for the least deviance plus the price of each pattern.

The prices are quantiles of χ², which squared error follows only for normal noise of a known
variance. One typing error would buy a rare pattern. So for a quantitative outcome the search is
on the fitted values, over the residuals' deviation, plus the residuals' normal scores. That
outcome is made anew about each model that the search ends in, until the model stays the same.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lps_cli.glm.packed_fit import refit
from lps_cli.glm.ranks import normal_scores
from lps_cli.messages import Progress
from lps_cli.runtime import bits
from lps_cli.runtime.workers import SERIAL
from lps_cli.selection.pruning.elimination import Move, Pruning, independent_terms
from lps_cli.selection.pruning.local_search import LocalSearch, Model
from lps_cli.selection.pruning.one_step import worth_approximating
from lps_cli.selection.pruning.one_step_search import OneStepSearch
from lps_cli.selection.pruning.prices import Prices
from lps_cli.solvers.lasso import Problem, Term

_MOST_ROUNDS = 8

Trail = list[Model]


def calibrate(
    problem: Problem, start: Sequence[Term], seen: Iterable[Term], prices: Prices
) -> Pruning:
    """The better of the searches from Step 1's model and from the empty one."""
    pool, working = set(seen), _normalised(problem, problem, [])
    starts = [independent_terms(problem, start), []] if start else [[]]
    search, trail = _best_descent(working, prices, pool, starts)
    about: tuple[Term, ...] = ()
    for _ in range(_MOST_ROUNDS if problem.base.is_gaussian else 1):
        if trail[-1].terms == about or not problem.base.is_gaussian:
            _widen(search, trail)
        if trail[-1].terms == about or not problem.base.is_gaussian:
            break
        about = trail[-1].terms
        working = _normalised(problem, working, about)
        search, more = _descent_from((working, prices, pool), about)
        trail += more[1:]
    return Pruning(_moves(problem, trail), len(trail) - 1)


def _normalised(problem: Problem, working: Problem, terms: Sequence[Term]) -> Problem:
    """About the fit of some terms to the `working` outcome, which no extreme value can move."""
    base = problem.base
    if not base.is_gaussian:
        return problem
    fitted = refit(working.design(terms)).mean[0, : base.samples] * working.base.unit / base.unit
    residuals = base.response[0, : base.samples] - fitted
    scores = normal_scores(residuals)
    # The slope of the residuals on their scores, without the tails: their deviation, if normal.
    inner = np.abs(scores) < 2
    squares = max(float(scores[inner] @ scores[inner]), 1e-300)
    spread = float(scores[inner] @ (residuals[inner] - np.median(residuals))) / squares
    spread = spread if spread > 1e-6 else max(float(residuals.std()), 1e-6)
    scores *= np.sqrt(1 - (base.width + len(terms)) / base.samples) / (scores.std() or 1.0)
    response = bits.padded((fitted / spread + scores)[None])
    return Problem(problem.space, base._replace(response=response, unit=base.unit * spread))


def _best_descent(
    problem: Problem, prices: Prices, pool: set[Term], starts: Sequence[Sequence[Term]]
) -> tuple[LocalSearch, Trail]:
    # Small searches are mostly Python, which threads would only slow down.
    is_large, trails = worth_approximating(problem, len(starts[0])), []
    workers = problem.space.workers.local if is_large else SERIAL
    with Progress("Calibrated rule", len(starts)) as progress:
        for each in workers.map(_descent_from, (problem, prices, pool), starts):
            trails.append(each)
            progress.advance()
    return min(trails, key=lambda each: round(each[1][-1].cost, 6))


def _descent_from(
    shared: tuple[Problem, Prices, set[Term]], terms: Sequence[Term]
) -> tuple[LocalSearch, Trail]:
    search = OneStepSearch(*shared)
    return search, search.descend([search.model(terms, None)])


def _widen(search: LocalSearch, trail: Trail) -> None:
    while search.widen(trail[-1]):  # the long part of a large search; its scan shows progress
        length = len(trail)
        if len(search.descend(trail)) == length:
            break


def _moves(problem: Problem, trail: Trail) -> list[Move]:
    base, moves = problem.base, []
    for before, model in zip([trail[0], *trail], trail, strict=False):
        loss = refit(problem.design(model.terms)).loss if base.is_gaussian else model.fit.loss
        added = tuple(term for term in model.terms if term not in before.terms)
        removed = tuple(term for term in before.terms if term not in model.terms)
        measures = (each / (2 * base.samples) for each in (base.deviance(loss), model.cost))
        moves.append(Move(added, removed, model.terms, *measures))
    return moves
