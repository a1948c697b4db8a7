"""Step 1: fits along a sequence of λ, each scored, until the best has clearly been passed."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from lps_cli.messages import Progress, log
from lps_cli.runtime.bits import Array
from lps_cli.selection.scores import Criterion
from lps_cli.solvers.lasso import Lasso, LassoFit, without_dependence

RATIO = 0.9  # of each λ to the one before
PATIENCE = 8  # steps past the best score
CLEAR_RISE = 5.0  # × log n / n: what BIC charges for ten patterns that explain nothing
NEGLIGIBLE = 0.002  # on the same scale; once all patterns are in, the score falls for ever
_MOST_STEPS = 100  # λ has then fallen 37,000-fold


@dataclass(frozen=True)
class PathPoint:
    fit: LassoFit
    scores: dict[str, float]


@dataclass
class Path:
    """The fits in the order they were made, and what to say about them."""

    criterion: Criterion
    points: list[PathPoint] = field(default_factory=list)
    cut_short: set[int] = field(default_factory=set)  # points near which the score had not turned

    @property
    def selected(self) -> int:
        """The point with the best score; of equals, the first."""
        scores = np.array([point.scores[self.criterion.name] for point in self.points])
        return int(np.argmax(scores <= scores.min() + 1e-10))

    @property
    def best(self) -> PathPoint:
        return self.points[self.selected]


def scored(lasso: Lasso, fit: LassoFit, criterion: Criterion) -> PathPoint:
    fit, design, products = without_dependence(lasso.problem, fit)
    return PathPoint(fit, criterion.scores(design, fit.terms, fit.coefficients, products))


def descending(start: Array, ratio: float | Array = RATIO) -> Iterator[Array]:
    return (start * ratio**step for step in range(_MOST_STEPS))


def sweep(
    lasso: Lasso,
    path: Path,
    penalties: Iterable[Array],
    max_patterns: int,
    clear_rise: float = CLEAR_RISE,
) -> None:
    """Extend the path along a sequence of penalties, until its score has clearly turned.

    The steps past the minimum are the dearest, so a steep rise ends the sweep sooner.
    """
    # BGACV2 jumps about with the balance of orders; the BGACV within it shows the trend.
    trend = "bgacv" if path.criterion.name == "bgacv2" else path.criterion.name
    samples = lasso.problem.space.samples
    lowest, since, rise = math.inf, 0, 0.0
    with Progress("Lasso path", 1) as progress:
        clock = _Clock(lasso, progress)
        for each in penalties:
            point = scored(lasso, lasso.solve(each, most=max_patterns), path.criterion)
            rise = (point.scores[trend] - lowest) * samples / math.log(samples)
            if len(point.fit.terms) > max_patterns or math.isnan(point.fit.kkt):
                break
            path.points.append(point)
            since = 0 if rise < -NEGLIGIBLE else since + 1
            lowest = min(lowest, point.scores[trend])
            if since >= PATIENCE or (since >= 2 and rise > clear_rise):
                return
            clock.step(point, since)
    if since < 3 and not rise > clear_rise:
        path.cut_short.update(range(len(path.points) - since - 1, len(path.points)))


class _Clock:
    """Guesses the time left. The path ends a few steps after λ has sunk into the noise."""

    def __init__(self, lasso: Lasso, progress: Progress) -> None:
        self._lasso, self._progress = lasso, progress
        self._times = [time.monotonic()]

    def step(self, point: PathPoint, since_best: int) -> None:
        self._times.append(time.monotonic())
        penalty, size = float(point.fit.penalties.min()), len(point.fit.terms)
        shown = penalty * self._lasso.problem.base.unit
        log.debug(f"λ = {shown:.5g}: {size} patterns, optimality {point.fit.kkt:.7f}")
        if self._times[-1] - self._times[0] < 1:
            return
        space = self._lasso.problem.space
        # About the largest sum among that many noise patterns carried by a quarter of the samples.
        spread = math.sqrt(float((self._lasso.residual[0] ** 2).sum()) * 3 / 16)
        noise = spread * math.sqrt(2 * space.max_order * math.log(len(space.matrix) + 1))
        above = max(math.log(penalty * space.samples / noise) / -math.log(RATIO), 0.0)
        late = max(3 - since_best, 1)
        recent = max(b - a for a, b in itertools.pairwise(self._times[-3:]))
        # Steps grow dearer, as a scan skips less the nearer λ is to the noise.
        remaining = 1.5 * recent * (above + late)
        self._progress.expect(remaining, f"λ = {shown:.3g}, {size} patterns")
