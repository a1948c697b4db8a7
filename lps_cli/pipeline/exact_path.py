"""The exact path of a dataset: its knots, and the model that is chosen on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from lps_cli.errors import DataError, UsageError, counted
from lps_cli.messages import log
from lps_cli.options import PathOptions
from lps_cli.pipeline.model import PatternModel
from lps_cli.pipeline.search import Search
from lps_cli.runtime.bits import Array
from lps_cli.solvers.lasso import Term
from lps_cli.solvers.quasilars import ExactPath, Knot
from lps_cli.study.study import Study

STEPS_FOR_PATTERNS, STEPS_FOR_COLUMNS = 50, 1000
_MOST_COLUMNS = 1000  # above this, variables that never enter get no column of zeros
_NEARLY_ALL = 0.9  # candidates ÷ degrees of freedom, from which a path can all but interpolate


class Knots(NamedTuple):
    columns: list[tuple[str, list[Any]]]  # those of knots.tsv
    model: PatternModel
    ending: str


def check_outcome(study: Study, family: str) -> None:
    if len(study.outcomes) > 1:
        raise UsageError("path needs one outcome. Name only one with --pheno-name.")
    outcome, name = study.outcomes[0], study.outcome_codings[0].name
    if family == "poisson" and (outcome.min() < 0 or (outcome % 1).any()):
        raise DataError(f"--family poisson needs counts, and '{name}' holds other numbers.")
    if np.ptp(outcome) == 0:
        raise DataError(f"The outcome '{name}' is constant. Check --pheno-name.")


def exact_path(search: Search, options: PathOptions) -> Knots:
    space, base = search.problem.space, search.problem.base
    if len(base.response) > 1:
        raise UsageError("path needs an analysis of one outcome.")
    steps = options.max_steps or (STEPS_FOR_COLUMNS if space.max_order == 1 else STEPS_FOR_PATTERNS)
    response = search.outcomes[0]
    path = ExactPath(space, base.explicit(), response, options.family, options.method == "lasso")
    path.trace(steps, (options.at_lambda or 0.0) * base.samples)
    _check_ending(path, options, base.samples)
    sizes = np.array([len(knot.coefficients) for knot in path.knots])
    bic = [k.deviance for k in path.knots] + math.log(base.samples) * (base.width + sizes)
    best, criterion = len(bic) - 1, "lambda"
    if options.at_lambda is None:
        candidates = sum(search.dataset.candidates(space.max_order))
        best, criterion = chosen_knot(bic, sizes, candidates, base.samples - base.width)
        _describe(path, best, criterion, base.samples)
    model = _model(search, path.knots[best], criterion, float(bic[best]), options.family)
    return Knots(_columns(search, path.knots, bic.tolist()), model, path.ending)


def chosen_knot(bic: Array, sizes: Array, candidates: int, freedom: int) -> tuple[int, str]:
    """The least BIC, unless that is the fall which any path takes as it nears every point.

    The extended BIC of Chen and Chen (2008) then chooses among the smaller models. It adds twice
    the log of the number of models of each size.
    """
    best, small = int(np.argmin(bic)), sizes <= freedom / 2
    if small[best] or candidates < _NEARLY_ALL * freedom:
        return best, "bic"
    rivals = [math.log(math.comb(candidates, size)) for size in sizes.tolist()]
    return int(np.argmin(np.where(small, bic + 2 * np.array(rivals), np.inf))), "ebic"


def _check_ending(path: ExactPath, options: PathOptions, samples: int) -> None:
    events = len(path.knots)
    last = f"λ = {path.knots[-1].penalty / samples:.4g}" if events else "its start"
    if path.ending == "stalled":
        part = f", or trace the part before with --max-steps {events - 1}" * (events > 1)
        raise DataError(
            f"The path cannot be followed beyond {last}, where its columns are too "
            f"nearly dependent, so nothing was saved. Centre a column before taking its powers, "
            f"leave out near copies with --ignore{part}."
        )
    wanted = options.at_lambda
    if wanted is not None and path.ending == "steps":
        raise DataError(
            f"The path reaches only {last} in {counted(events - 1, 'step')}, so nothing was saved "
            f"for --at-lambda {wanted:g}. Raise --max-steps."
        )
    if wanted is not None and path.ending == "separation":
        raise DataError("The data separate, so there is no fit at λ = 0. Raise --at-lambda.")
    if path.ending == "separation":
        log.warning(f"The data separate, so the path ends at {last}: it has no finite end at 0.")


def _describe(path: ExactPath, best: int, criterion: str, samples: int) -> None:
    score = "BIC" if criterion == "bic" else "The extended BIC"
    if criterion == "ebic":
        log.warning(
            "There are about as many candidates as samples, or more, and BIC falls as the path "
            "nears a fit through every point. The extended BIC chose the model instead."
        )
    if path.ending == "steps":
        near = best >= len(path.knots) - 3
        (log.warning if near else log.info)(
            f"The path stops at λ = {path.knots[-1].penalty / samples:.4g}, after "
            f"{counted(len(path.knots) - 1, 'step')}, so its model is only the best so far"
            f"{', and a better one may well follow' * near}. See --max-steps."
        )
    size = counted(len(path.knots[best].coefficients), "variable")
    log.info(f"{score} is least at step {best + 1} of {len(path.knots)}, with {size}.")


def _model(search: Search, knot: Knot, criterion: str, bic: float, family: str) -> PatternModel:
    terms = sorted(map(Term, knot.coefficients), key=lambda term: term.preference)
    coefficients = np.r_[knot.fixed, [knot.coefficients[term.pattern] for term in terms]]
    penalties = np.full((1, 2), knot.penalty / search.problem.base.samples)
    preferred = [search.problem.preferred(term) for term in terms]
    return search.model(preferred, coefficients, criterion, bic, penalties, family)


def _columns(search: Search, knots: list[Knot], bic: list[float]) -> list[tuple[str, list[Any]]]:
    space = search.problem.space
    shown = list(dict.fromkeys(knot.pattern for knot in knots if knot.pattern))
    if space.max_order == 1 and space.matrix.numeric and len(space.matrix) <= _MOST_COLUMNS:
        shown = [(variable,) for variable in range(len(space.matrix))]
    names = {each: search.label(search.problem.preferred(Term(each))) for each in shown}
    return [
        ("step", list(range(1, len(knots) + 1))),
        ("lambda", [knot.penalty / space.samples for knot in knots]),
        ("event", [knot.event for knot in knots]),
        ("variable", [names[knot.pattern] if knot.pattern else None for knot in knots]),
        ("bic", bic),
        *((names[each], [knot.coefficients.get(each, 0.0) for knot in knots]) for each in shown),
    ]
