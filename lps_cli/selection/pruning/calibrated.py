"""The calibrated rule: a local search for the least deviance plus the price of each pattern."""

from collections.abc import Iterable, Sequence

from lps_cli.messages import Progress
from lps_cli.runtime.workers import SERIAL
from lps_cli.selection.pruning.elimination import Move, Pruning, independent_terms
from lps_cli.selection.pruning.local_search import LocalSearch, Model
from lps_cli.selection.pruning.one_step import worth_approximating
from lps_cli.selection.pruning.one_step_search import OneStepSearch
from lps_cli.selection.pruning.prices import Prices
from lps_cli.solvers.lasso import Problem, Term


def calibrate(
    problem: Problem, start: Sequence[Term], seen: Iterable[Term], prices: Prices
) -> Pruning:
    """The better of the searches from Step 1's model and from the empty one."""
    pool, trails = set(seen), []
    starts = [independent_terms(problem, start), []] if start else [[]]
    # Small searches are mostly Python, which threads would only slow down.
    workers = problem.space.workers.local if worth_approximating(problem, len(start)) else SERIAL
    with Progress("Calibrated rule", len(starts)) as progress:
        for each in workers.map(_descent_from, (problem, prices, pool), starts):
            trails.append(each)
            progress.advance()
    search, trail = min(trails, key=lambda each: round(each[1][-1].cost, 6))
    while search.widen(trail[-1]):  # the long part of a large search; its scan shows progress
        length = len(trail)
        if len(search.descend(trail)) == length:
            break
    samples = problem.space.samples
    moves = [
        Move(
            tuple(term for term in model.terms if term not in before.terms),
            tuple(term for term in before.terms if term not in model.terms),
            model.terms,
            model.fit.loss / samples,
            model.cost / (2 * samples),
        )
        for before, model in zip([trail[0], *trail], trail, strict=False)
    ]
    return Pruning(moves, len(moves) - 1)


def _descent_from(
    shared: tuple[Problem, Prices, set[Term]], terms: Sequence[Term]
) -> tuple[LocalSearch, list[Model]]:
    search = OneStepSearch(*shared)
    return search, search.descend([search.model(terms, None)])
