"""Fits on dense rows, with an offset and weights, and many nested ones at once.

The tests compare a dozen models that differ in one row, on up to a million samples. Sharing
each pass over the design among them, through BLAS, is what `packed_fit` cannot do.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lps_cli.glm import rank
from lps_cli.glm.families import BINOMIAL, GAUSSIAN, Family, Outcome
from lps_cli.glm.likelihood import weighted_excess
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

_SETTLED, _NEARLY_THERE = 1e-9, 1e-4  # Newton decrements: twice the loss still to be gained
_THERE = 1e-11
_FAST = 0.003  # the fall of the decrement in a step for which a curvature is still good
_QUICK_STEPS = 25
_CACHED = 1 << 15  # numbers that stay in the cache between two passes
_LONGEST_STEP = 8.0  # on the logit scale


class Responses(NamedTuple):
    """Each is [sample]. An outcome may be a fraction, where pseudo-samples were added."""

    outcome: Array
    offset: Array
    weights: Array
    family: Family = BINOMIAL

    @classmethod
    def of(cls, outcome: Outcome, offset: Array | None = None) -> "Responses":
        size = len(outcome.values)
        offset = np.zeros(size) if offset is None else offset
        return cls(outcome.values, offset, np.ones(size), outcome.family)


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: Array
    loss: float
    linear: Array  # [sample], with the offset
    family: Family = BINOMIAL

    @lazy
    def mean(self) -> Array:
        return self.family.mean(self.linear)

    @lazy
    def variance(self) -> Array:
        return self.family.variance(self.linear)


def _parts(design: Array, rows: int) -> list[slice]:
    return bits.blocks(design.shape[1], min(rows, 32), _CACHED)


def _evaluate(design: Array, responses: Responses, points: Array) -> tuple[Array, Array]:
    """The losses [model] and gradients [model, row] at some coefficients [model, row]."""
    losses, slopes = np.zeros(len(points)), np.zeros(points.shape)
    for part in _parts(design, len(design) + len(points)):
        excess = points @ design[:, part]
        losses += weighted_excess(excess, *(each[part] for each in responses[:3]))
        slopes += excess @ design[:, part].T
    return losses, slopes


def weighted_gram(design: Array, weights: Array) -> Array:
    products, roots = np.zeros((len(design), len(design))), np.sqrt(weights)
    for part in _parts(design, len(design)):
        scaled = design[:, part] * roots[part]
        products += scaled @ scaled.T
    return products


def fit(
    design: Array, responses: Responses, start: Array | None = None, inverse: Array | None = None
) -> Fit:
    """By Newton's method. The rows of `design` [row, sample] must be independent.

    A curvature costs as much as several steps, so it is kept for as long as the steps shrink
    fast. `inverse` is the inverse of one at or near the start.
    """
    if responses.family is GAUSSIAN:
        return _least_squares(design, responses)
    point = np.zeros(len(design)) if start is None else start
    (loss,), (slope,) = _evaluate(design, responses, point[None])
    if start is not None and loss > responses.weights.sum():  # worse than knowing nothing
        return fit(design, responses)
    current, decrement = Fit(point, loss, point @ design + responses.offset), np.inf
    for _ in range(100):
        is_fresh = inverse is None or not 0 <= slope @ inverse @ slope < _FAST * decrement
        if is_fresh or inverse is None:
            weights = current.variance * responses.weights + 1e-14
            inverse = rank.covariance(weighted_gram(design, weights))
        step = inverse @ slope
        change, decrement = step @ design, step @ slope
        length = min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-300))
        while True:
            point = current.coefficients - length * step
            (loss,), (slope,) = _evaluate(design, responses, point[None])
            if loss <= current.loss * (1 + 1e-13) or length < 1e-8:
                break
            length /= 2
        gain, current = current.loss - loss, Fit(point, loss, current.linear - length * change)
        # Short steps square the decrement; under separation they stay long, and gains die away.
        is_near = decrement < _NEARLY_THERE if is_fresh else slope @ inverse @ slope < _THERE
        if (is_near and np.abs(change).max() < 1e-2) or (is_fresh and gain < _SETTLED):
            break
    return current


def _least_squares(design: Array, responses: Responses) -> Fit:
    outcome, offset, weights, family = responses
    inverse = rank.covariance(weighted_gram(design, weights))
    coefficients = np.zeros(len(design))
    linear = offset
    for _ in range(2):  # the second step takes up the rounding of the first
        coefficients = coefficients + inverse @ (design @ (weights * (outcome - linear)))
        linear = offset + coefficients @ design
    return Fit(coefficients, float(weights @ (outcome - linear) ** 2) / 2, linear, family)


def leverages(design: Array, weights: Array, inverse: Array) -> Array:
    """The diagonal of the hat matrix, given the inverse of the weighted Gram matrix."""
    result = np.empty(design.shape[1])
    for part in bits.blocks(len(result), 1, 1024):
        result[part] = np.einsum("rs,rs->s", design[:, part], inverse @ design[:, part])
    return np.clip(weights * result, 0, 1)


def padded(responses: Responses, pseudo: Array, null: Fit) -> Responses:
    """Each sample with a pseudo-sample of some weight, at the null's fitted risk."""
    outcome = (responses.outcome + pseudo * null.mean) / (1 + pseudo)
    return Responses(outcome, responses.offset, 1 + pseudo)


def orthonormal(rows: Array, weights: Array) -> Array:
    """A basis of some rows under Σ weights · x · y, without the directions that weigh nothing."""
    products = weighted_gram(rows, weights)
    sizes = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    solid = values > 1e-9
    return (vectors[:, solid] / np.sqrt(values[solid]) / sizes[:, None]).T @ rows


def unexplained(rows: Array, by: Array) -> Array:
    """What least squares on an intercept and some other rows leaves of each row."""
    basis = orthonormal(np.vstack([np.ones(rows.shape[1]), by]), np.ones(rows.shape[1]))
    return rows - rows @ basis.T @ basis


def nested_losses(design: Array, responses: Responses, starts: Array, inverses: Array) -> Array:
    """The least losses of models that each use some rows of one design.

    `starts` is [model, row]. `inverses` [model, row, row] are inverse curvatures near those
    starts, zero for the rows that a model lacks; BFGS improves them from step to step.
    """
    points, inverses, lengths = starts.copy(), inverses.copy(), np.ones(len(starts))
    losses, slopes = _evaluate(design, responses, points)
    for _ in range(_QUICK_STEPS):
        steps = -np.einsum("mij,mj->mi", inverses, slopes)
        decrements = -(steps * slopes).sum(axis=1)
        if len(moving := np.flatnonzero(np.abs(decrements) > _NEARLY_THERE)) == 0:
            break
        steps = steps[moving] * lengths[moving, None]
        trial_losses, trial_slopes = _evaluate(design, responses, points[moving] + steps)
        better = trial_losses < losses[moving]
        lengths[moving] = np.where(better, 1.0, lengths[moving] / 4)
        moved, steps = moving[better], steps[better]
        inverses[moved] = _bfgs(inverses[moved], steps, trial_slopes[better] - slopes[moved])
        points[moved] += steps
        losses[moved], slopes[moved] = trial_losses[better], trial_slopes[better]
    losses -= decrements / 2
    for model in moving:  # near separation, only the true curvature will do
        losses[model] = fit(design[inverses[model].diagonal() != 0], responses).loss
    return losses


def _bfgs(inverses: Array, steps: Array, changes: Array) -> Array:
    curvatures = np.maximum((steps * changes).sum(axis=1), 1e-100)[:, None]
    turned = np.einsum("mij,mj->mi", inverses, changes)
    half = (
        (1 + (changes * turned).sum(axis=1)[:, None] / curvatures) * steps / 2 - turned
    ) / curvatures
    update = half[:, :, None] * steps[:, None, :]
    return inverses + update + update.transpose(0, 2, 1)
