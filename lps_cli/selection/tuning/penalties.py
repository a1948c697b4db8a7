"""Step 1: the ways to choose the penalties."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from lps_cli.errors import counted
from lps_cli.messages import log
from lps_cli.options import FitOptions
from lps_cli.selection.scores import Criterion
from lps_cli.selection.tuning.path import NEGLIGIBLE, RATIO, Path, descending, scored, sweep
from lps_cli.solvers.lasso import (
    KKT_TOLERANCE,
    Lasso,
    LassoFit,
    Problem,
    Term,
    without_dependence,
)

# λ for interactions ÷ λ for main effects, for BGACV2 and BGACV3.
_INTERACTION_RATIOS = [2 ** (power / 4) for power in range(-4, 7)]
_MOST_CYCLES = 5
_NO_SIGNAL = 1e-10  # a gradient this small is rounding


def tune(problem: Problem, criterion: Criterion, options: FitOptions) -> Path:
    """Run Step 1. The chosen fit is the path's best point."""
    path, equal = Path(criterion), np.ones((problem.components, 2))
    lasso = Lasso(problem, options.solver)
    if options.select is not None:
        path.points.append(scored(lasso, select_exactly(lasso, options.select), criterion))
        return path
    top = lasso.entry_point(equal)
    if options.lambda_ is not None:
        path.points.append(
            scored(lasso, _solve_at(lasso, top, options.lambda_ / problem.base.unit), criterion)
        )
    elif top < _NO_SIGNAL:
        path.points.append(scored(lasso, lasso.solve(equal), criterion))
    elif criterion.name == "bgacv2":
        _tune_orders_apart(problem, path, options)
    else:
        sweep(lasso, path, descending(top * equal), options.max_patterns)
        if problem.components > 1:
            _tune_components_apart(lasso, path, top, options.max_patterns)
    _warn_of_doubts(path, options, problem.base.unit)
    return path


def _solve_at(lasso: Lasso, top: float, penalty: float) -> LassoFit:
    """Approach a small λ in stages, since a cold start would admit far too many patterns."""
    equal = np.ones((lasso.problem.components, 2))
    while (top := 0.7 * top) > penalty:
        lasso.solve(top * equal)
    return lasso.solve(penalty * equal)


def _tune_orders_apart(problem: Problem, path: Path, options: FitOptions) -> None:
    for ratio in _INTERACTION_RATIOS:
        lasso, shape = Lasso(problem, options.solver), np.array([[1.0, ratio]])
        sweep(lasso, path, descending(lasso.entry_point(shape) * shape), options.max_patterns)


def _tune_components_apart(lasso: Lasso, path: Path, top: float, max_patterns: int) -> None:
    """From the best common λ, move each component's own up and down until none improves."""
    samples = lasso.problem.space.samples
    for _ in range(_MOST_CYCLES):
        before = path.best.scores[path.criterion.name]
        for component, ratio in itertools.product(
            range(lasso.problem.components), (1 / RATIO, RATIO)
        ):
            step, best = np.ones((lasso.problem.components, 1)), path.best.fit
            step[component] = ratio
            if ratio < 1 or any(term.component == component for term in best.terms):
                moves = descending(best.penalties * step, step)
                within = itertools.takewhile(lambda each: each.max() <= 2 * top, moves)
                known = set(path.cut_short)
                sweep(lasso, path, within, max_patterns)
                if ratio > 1:  # running out of larger λ is no cause for doubt
                    path.cut_short = known
        gain = before - path.best.scores[path.criterion.name]
        if gain * samples / np.log(samples) < 10 * NEGLIGIBLE:
            return


def _warn_of_doubts(path: Path, options: FitOptions, unit: float) -> None:
    failed = [point.fit for point in path.points if not point.fit.converged]
    if failed:
        log.warning(
            f"The solver did not converge at {len(failed)} of {len(path.points)} values of λ, "
            f"first at {failed[0].penalties.min() * unit:.4g}. See the columns kkt and converged "
            f"of path.tsv, and try another --solver."
        )
    if path.selected in path.cut_short:
        size = len(path.best.fit.terms)
        remedy = f"Raise --max-patterns (now {options.max_patterns}) to see further."
        if len(path.points) > 90:
            remedy = "The patterns may predict the outcome perfectly."
        log.warning(
            f"The best score is at the end of the path, with {counted(size, 'pattern')}, so a "
            f"smaller λ might score better. {remedy}"
        )


def select_exactly(
    lasso: Lasso, target: int, size: Callable[[Sequence[Term]], int] = len, noun: str = "pattern"
) -> LassoFit:
    """The lasso solution of a given size, as in Wu et al. (2009), sections 2.2 and 2.6.

    λ is found on the patterns with the best scores alone. If any other candidate then
    violates the optimality conditions, the number admitted doubles and the search is repeated.
    """
    equal, keep = np.ones((1, 2)), 10 * target
    top = guess = max(lasso.entry_point(equal, keep), _NO_SIGNAL)
    while True:
        guess, frontier = _bisect(lasso, guess, top, target, size)
        # A size that seems out of reach may lack only candidates that have not been admitted.
        for penalty in dict.fromkeys([frontier, guess]):
            lasso.solve_working_set(penalty * equal)
            kkt, grew = lasso.check(penalty * equal, keep, near=0.5)
            if violated := grew and kkt > 1 + KKT_TOLERANCE:
                break
        if not violated:
            break
        keep = min(2 * keep, 20_000)
    fit = without_dependence(lasso.problem, lasso.current(guess * equal, kkt))[0]
    if size(fit.terms) != target:
        log.warning(
            f"No λ gives exactly {counted(target, noun)}: either several tie and enter together, "
            f"or there are not that many to choose. The nearest number, {size(fit.terms)}, is used."
        )
    if not fit.converged:
        shown = guess * lasso.problem.base.unit
        log.warning(f"The solver did not converge at λ = {shown:.4g}. Try another --solver.")
    return fit


def _bisect(
    lasso: Lasso, guess: float, top: float, target: int, size: Callable[[Sequence[Term]], int]
) -> tuple[float, float]:
    """A λ that gives the target size on the working set, or failing that the nearest size.

    The second λ is the one at which the search ended.
    """
    sizes: dict[float, int] = {top: 0}
    low, high, penalty = 0.0, top, guess if guess < top else top / 2
    while penalty > 1e-5 * top and high - low > 1e-7 * high:
        lasso.solve_working_set(np.full((1, 2), penalty))
        fit = without_dependence(lasso.problem, lasso.current(np.full((1, 2), penalty), 1.0))[0]
        sizes[penalty] = size(fit.terms)
        if sizes[penalty] == target:
            return penalty, penalty
        low, high = (penalty, high) if sizes[penalty] > target else (low, penalty)
        penalty = (low + high) / 2
    # Away from the tie itself, so that no coefficient is zero but for rounding.
    nearest = min(sizes.values(), key=lambda each: (abs(each - target), -each))
    equally_near = [each for each, count in sizes.items() if count == nearest]
    return max(equally_near) if nearest < target else min(equally_near), high
