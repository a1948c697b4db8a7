"""The logistic mixed model, by penalised quasi-likelihood (Breslow and Clayton 1993).

The logit is Xβ + b, with b ~ N(0, τK). With s = √(μ(1 − μ)), the scaled working response
s·η + (y − μ)/s has the variance A = I + τ sKs, which stays well conditioned where the data
separate. τ is found by average-information steps on the restricted likelihood.

A step needs A⁻¹, which costs n³. So a large study takes trial steps, which solve by conjugate
gradients from an earlier inverse and estimate the trace. Only an exact step can end the fit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lps_cli import shortcuts
from lps_cli.glm import dense_fit
from lps_cli.glm.dense_fit import Fit, Responses
from lps_cli.messages import log
from lps_cli.mixed.kinship import Kinship
from lps_cli.mixed.symmetric import Operator, conjugate_gradients, invert, product
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

_MOST_STEPS = 40
_MOST_VARIANCE = 30.0  # a heritability of 0.9 on the logit scale
_SETTLED = 1e-3  # the last change of any fitted risk, and of τ over itself or its standard error
_PROBES = 16
_LONGEST_STEP = 3.0


class Scores(NamedTuple):
    sums: Array
    variances: Array

    def statistic(self, rows: Array) -> float:
        sums = self.sums[rows]
        return float(sums @ np.linalg.pinv(self.variances[np.ix_(rows, rows)], 1e-7) @ sums)


@dataclass(frozen=True, eq=False)
class MixedModel:
    kinship: Kinship
    variance: float  # τ
    effects: Array  # b
    roots: Array  # s
    basis: Array  # [sample, row] an orthonormal basis of sX
    triangle: Array  # sX = basis · triangle
    inverse: Array | None  # A⁻¹ in float32; None where τ = 0

    def solved(self, columns: Array) -> Array:
        if self.inverse is None:
            return columns
        return product(self.inverse, columns, self.kinship.threads)

    def solved_near(self, related: Operator, variance: float, columns: Array) -> Array:
        """The same for another A, with this one's inverse as a guide."""
        return conjugate_gradients(lambda x: x + variance * related(x), self.solved, columns)

    def related(self, columns: Array) -> Array:
        """sKs times some columns."""
        return self.roots[:, None] * self.kinship.times(self.roots[:, None] * columns)

    @lazy
    def solved_basis(self) -> Array:
        return self.solved(self.basis)

    def projected(self, columns: Array) -> Array:
        """A⁻¹ times some scaled columns, less what the fixed effects take."""
        fixed, own = self.solved_basis, self.solved(columns)
        return own - fixed @ np.linalg.solve(self.basis.T @ fixed, self.basis.T @ own)

    @lazy
    def trace(self) -> float:
        """tr(A⁻¹ sKs)."""
        matrix, roots, single = self.kinship.matrix, self.roots, self.roots.astype(np.float32)
        if self.inverse is None:
            return float(matrix.diagonal() @ roots**2)
        parts = bits.blocks(len(matrix), len(matrix))
        return sum(float(roots[p] @ ((self.inverse[p] * matrix[p]) @ single)) for p in parts)

    @lazy
    def probed_trace(self) -> float:
        """Hutchinson's estimate of that. All models have the same probes, and so err alike."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.roots), _PROBES))
        return float((self.solved(probes) * self.related(probes)).sum()) / _PROBES

    def informations(self, rows: Array) -> tuple[Array, Array]:
        """The variances of some rows' scores: with b taken as known, and in the mixed model."""
        scaled = (rows * self.roots).T
        scaled -= self.basis @ (self.basis.T @ scaled)
        own, triangle = np.linalg.qr(scaled)  # float32 then loses nothing that matters
        return triangle.T @ triangle, triangle.T @ (own.T @ self.projected(own)) @ triangle

    def scores(self, rows: Array, nuisance: int, residual: Array) -> list[Scores]:
        """Those of the rows after the first `nuisance`, beside these: with b known, then mixed."""
        sizes = np.sqrt(np.maximum(rows**2 @ self.roots**2, 1e-100))
        rows, both = rows / sizes[:, None], []
        sums, own = rows @ residual, sizes[nuisance:]
        for information in self.informations(rows):
            values, vectors = np.linalg.eigh(information[:nuisance, :nuisance])
            solid = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
            slopes = information[nuisance:, :nuisance] @ solid @ solid.T
            left = information[nuisance:, nuisance:] - slopes @ information[:nuisance, nuisance:]
            both.append(
                Scores(
                    (sums[nuisance:] - slopes @ sums[:nuisance]) * own, left * np.outer(own, own)
                )
            )
        return both

    def estimates(self, fit: Fit, outcome: Array, chromosome: str) -> tuple[Array, Array]:
        """The coefficients and their variances, for the effects on one chromosome.

        A locus would be soaked up by its own share of the kinship. So where that can be left out,
        the working response is fitted once more, by generalised least squares, without it.
        """
        times, roots = self.kinship.times_without(chromosome), self.roots[:, None]
        if times is None:
            solved, shift = self.solved_basis, None
        else:
            solved = self.solved_near(lambda x: roots * times(roots * x), self.variance, self.basis)
            shift = solved.T @ (self.roots * self.effects + (outcome - fit.mean) / self.roots)
        back = np.linalg.inv(self.triangle)
        gains = back @ np.linalg.inv(self.basis.T @ solved)
        coefficients = fit.coefficients if shift is None else fit.coefficients + gains @ shift
        return coefficients, (gains * back).sum(axis=1)


@dataclass(frozen=True, eq=False)
class _Trial(MixedModel):
    """A model that has no inverse of its own, but lies near one that has."""

    anchor: MixedModel

    def solved(self, columns: Array) -> Array:
        return self.anchor.solved_near(self.related, self.variance, columns)

    @lazy
    def trace(self) -> float:
        return self.anchor.trace + self.probed_trace - self.anchor.probed_trace


class _Point(NamedTuple):
    fit: Fit
    variance: float
    effects: Array
    is_settled: bool = False


def fit_mixed(
    design: Array, outcome: Array, kinship: Kinship, start: Array, near: MixedModel | None = None
) -> tuple[Fit, MixedModel]:
    """The fit's offset is the samples' own effects. It starts from a model `near` it."""
    variance, effects = (near.variance, near.effects) if near else (0.0, np.zeros(len(outcome)))
    point = _Point(dense_fit.fit(design, Responses.of(outcome, effects), start), variance, effects)
    for _ in range(_MOST_STEPS):
        if near and len(outcome) >= shortcuts.current.trial_steps_from:
            point = _after_trials(design, outcome, point, near)
        near = None  # frees the last inverse before the next is made
        near = _linearised(design, point, kinship)
        point = _advanced(design, outcome, point, near)
        if point.is_settled:
            break
    else:
        log.warning("The mixed model did not settle, so its p-values are rough.")
    assert near is not None
    return point.fit, replace(near, effects=point.effects)


def _after_trials(design: Array, outcome: Array, point: _Point, anchor: MixedModel) -> _Point:
    for _ in range(_MOST_STEPS):
        scales = _scales(design, point.fit)
        trial = _Trial(anchor.kinship, point.variance, point.effects, *scales, None, anchor)
        point = _advanced(design, outcome, point, trial)
        if point.is_settled:
            break
    return point


def _advanced(design: Array, outcome: Array, point: _Point, model: MixedModel) -> _Point:
    variance, error, target = _step(model, point.fit, outcome)
    change = target - point.effects
    effects = point.effects + change * min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-300))
    fit = dense_fit.fit(design, Responses.of(outcome, effects), point.fit.coefficients)
    moved = abs(variance - point.variance) / max(error, variance)
    is_settled = moved <= _SETTLED and np.abs(fit.mean - point.fit.mean).max() < _SETTLED
    return _Point(fit, variance, effects, is_settled)


def _scales(design: Array, fit: Fit) -> tuple[Array, Array, Array]:
    roots = np.sqrt(fit.variance + 1e-14)
    basis, triangle = np.linalg.qr((design * roots).T)
    return roots, basis, triangle


def _linearised(design: Array, point: _Point, kinship: Kinship) -> MixedModel:
    (roots, basis, triangle), inverse = _scales(design, point.fit), None
    if point.variance > 0:
        scale = (roots * np.sqrt(point.variance)).astype(np.float32)
        inverse = kinship.matrix * scale
        inverse *= scale[:, None]
        inverse[np.diag_indices_from(inverse)] += 1
        invert(inverse, kinship.threads)
    return MixedModel(kinship, point.variance, point.effects, roots, basis, triangle, inverse)


def _step(model: MixedModel, fit: Fit, outcome: Array) -> tuple[float, float, Array]:
    """The next τ, its standard error, and the samples' effects that go with it."""
    roots, related, fixed = model.roots, model.related, model.solved_basis
    # Xβ is left out of the working response, since the projection would remove it.
    left = model.projected((roots * model.effects + (outcome - fit.mean) / roots)[:, None])
    shared = related(left)
    again = model.projected(shared)
    trace = model.trace - np.trace(np.linalg.solve(model.basis.T @ fixed, fixed.T @ related(fixed)))
    information = max(float((shared * again).sum()) / 2, 1e-12)
    step = (float((left * shared).sum()) - trace) / 2 / information
    following = float(
        np.clip(model.variance + step, 0, min(3 * model.variance + 1, _MOST_VARIANCE))
    )
    # To first order, the projected response falls by `again` for each unit of τ.
    left = left - (following - model.variance) * again / (
        1 + abs(following - model.variance) * np.linalg.norm(again) / np.linalg.norm(left)
    )
    return following, information**-0.5, following * model.kinship.times(roots * left[:, 0])
