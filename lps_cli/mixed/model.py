"""The mixed model: linear by REML, or logistic by penalised quasi-likelihood (Breslow and
Clayton 1993), which repeats that on a working response.

The linear predictor is Xβ + b, with b ~ N(0, φτK) and φ the dispersion. With s² the family's
variance, the scaled working response s·η + (y − μ)/s has the variance φA, where A = I + τ sKs
stays well conditioned even if the data separate. τ is found by average-information steps on the
restricted likelihood (Gilmour, Thompson and Cullis 1995), with φ at its estimate.

A step needs A⁻¹, which costs n³. So a large study takes trial steps, which solve by conjugate
gradients from an earlier inverse and estimate the trace. Only an exact step can end the fit.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lps_cli import shortcuts
from lps_cli.glm import dense_fit
from lps_cli.glm.dense_fit import Fit, Responses
from lps_cli.glm.families import GAUSSIAN, Outcome
from lps_cli.messages import log
from lps_cli.mixed.kinship import Kinship, kinship_of
from lps_cli.mixed.relatives import Calibration, MixedCalibration, Scores, Strangers, TestedRows
from lps_cli.mixed.symmetric import Operator, conjugate_gradients, invert, product
from lps_cli.options import InteractionOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.study.study import Study

_MOST_STEPS = 40
_MOST_VARIANCE = 30.0  # a heritability of 0.9 on the logit scale
_SETTLED = 1e-3  # the last change of any fitted risk, and of τ over itself or its standard error
_PROBES = 16
_LONGEST_STEP = 3.0


class Unfitted(Strangers):
    def __init__(self, kinship: Kinship) -> None:
        self.kinship = kinship

    def refitted(
        self, design: Array, outcome: Outcome, start: Array | None
    ) -> tuple[Fit, Strangers]:
        return fit_mixed(design, outcome, self.kinship, start)


def relatives_of(study: Study, options: InteractionOptions, threads: int) -> Strangers:
    if not options.is_mixed:
        return Strangers()
    return Unfitted(kinship_of(study, options.grm, threads))


@dataclass(frozen=True, eq=False)
class MixedModel(Strangers):
    kinship: Kinship = field()
    ratio: float = field()  # τ
    effects: Array = field()  # b
    roots: Array = field()  # s
    basis: Array = field()  # [sample, row] an orthonormal basis of sX
    triangle: Array = field()  # sX = basis · triangle
    inverse: Array | None = field()  # A⁻¹ in float32; None where τ = 0
    dispersion: float = field()  # φ

    @property
    def variance(self) -> float:  # type: ignore[override]
        return self.ratio * self.dispersion

    def refitted(
        self, design: Array, outcome: Outcome, start: Array | None
    ) -> tuple[Fit, Strangers]:
        return fit_mixed(design, outcome, self.kinship, start, self)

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

    def variance_ratio(self, rows: Array) -> float:
        """The random effects have soaked up part of every score, and so of its variance."""
        if self.ratio == 0 or len(rows) == 0:
            return 1.0
        known, mixed = (each.diagonal() for each in self.informations(rows))
        ratios = known[mixed > 1e-9] / mixed[mixed > 1e-9]
        return float(np.quantile(ratios, 0.9)) if len(ratios) else 1.0

    def information_kept(self, snps: Array, rows: Array) -> Array:
        if self.ratio == 0 or len(snps) == 0:
            return np.ones(len(rows))
        parts = (self.informations(snps * row) for row in rows)
        return np.array([mixed.trace() / known.trace() for known, mixed in parts])

    def calibration(self, tested: TestedRows, residual: Array) -> Calibration:
        """By generalised least squares of the working response on the tests' own design."""
        if self.ratio == 0:
            return Calibration()
        scaled = np.zeros((len(self.roots), len(tested.design)))
        scaled[tested.chosen] = tested.design.T
        basis, triangle = np.linalg.qr(scaled * self.roots[:, None])  # which float32 can bear
        known = self.roots * tested.dropped + residual / self.roots
        solved = self._solved_without(tested.chromosome, basis)
        sums = basis.T @ known, solved.T @ (known + self.roots * self.effects)
        informations = np.eye(len(triangle)), basis.T @ solved
        both = [
            _adjusted(*each, triangle, tested.width)
            for each in zip(sums, informations, strict=True)
        ]
        return MixedCalibration(both[0], both[1], self.dispersion)

    def _solved_without(self, chromosome: str, columns: Array) -> Array:
        """A locus would be soaked up by its own share of the kinship, so that is left out."""
        times, roots = self.kinship.times_without(chromosome), self.roots[:, None]
        if times is None:
            return self.solved(columns)
        return self.solved_near(lambda x: roots * times(roots * x), self.ratio, columns)


def _adjusted(sums: Array, information: Array, triangle: Array, width: int) -> Scores:
    """From an orthonormal basis of the design to its tested rows, adjusted for the first ones."""
    slopes = np.linalg.solve(information[:width, :width], information[:width, width:]).T
    left = information[width:, width:] - slopes @ information[:width, width:]
    own = triangle[width:, width:]
    return Scores(own.T @ (sums[width:] - slopes @ sums[:width]), own.T @ left @ own)


@dataclass(frozen=True, eq=False)
class _Trial(MixedModel):
    """A model that has no inverse of its own, but lies near one that has."""

    anchor: MixedModel

    def solved(self, columns: Array) -> Array:
        return self.anchor.solved_near(self.related, self.ratio, columns)

    @lazy
    def trace(self) -> float:
        return self.anchor.trace + self.probed_trace - self.anchor.probed_trace


class _Point(NamedTuple):
    fit: Fit
    variance: float
    effects: Array
    is_settled: bool = False
    dispersion: float = 1.0


def fit_mixed(
    design: Array,
    outcome: Outcome,
    kinship: Kinship,
    start: Array | None,
    near: MixedModel | None = None,
) -> tuple[Fit, MixedModel]:
    """The fit's offset is the samples' own effects. It starts from a model `near` it."""
    variance, effects = (near.ratio, near.effects) if near else (0.0, np.zeros(design.shape[1]))
    point = _Point(dense_fit.fit(design, Responses.of(outcome, effects), start), variance, effects)
    for _ in range(_MOST_STEPS):
        if near and design.shape[1] >= shortcuts.current.trial_steps_from:
            point = _after_trials(design, outcome, point, near)
        near = None  # frees the last inverse before the next is made
        near = _linearised(design, point, kinship)
        point = _advanced(design, outcome, point, near)
        if point.is_settled:
            break
    else:
        log.warning("The mixed model did not settle, so its p-values are rough.")
    assert near is not None
    return point.fit, replace(near, effects=point.effects, dispersion=point.dispersion)


def _after_trials(design: Array, outcome: Outcome, point: _Point, anchor: MixedModel) -> _Point:
    for _ in range(_MOST_STEPS):
        scales = _scales(design, point.fit)
        trial = _Trial(anchor.kinship, point.variance, point.effects, *scales, None, 1.0, anchor)
        point = _advanced(design, outcome, point, trial)
        if point.is_settled:
            break
    return point


def _advanced(design: Array, outcome: Outcome, point: _Point, model: MixedModel) -> _Point:
    variance, error, target, dispersion = _step(model, point.fit, outcome)
    change = target - point.effects
    if outcome.family.can_separate:
        change *= min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-300))
    effects = point.effects + change
    fit = dense_fit.fit(design, Responses.of(outcome, effects), point.fit.coefficients)
    moved = abs(variance - point.variance) / max(error, variance)
    moved = max(moved, np.abs(fit.mean - point.fit.mean).max() / np.sqrt(dispersion))
    return _Point(fit, variance, effects, moved <= _SETTLED, dispersion)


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
    return MixedModel(kinship, point.variance, point.effects, roots, basis, triangle, inverse, 1.0)


def _step(model: MixedModel, fit: Fit, outcome: Outcome) -> tuple[float, float, Array, float]:
    """The next τ, its standard error, and the random effects and the φ that go with it.

    With P the projection and z the working response, the restricted likelihood has the slope
    (zᵀP sKs Pz ÷ φ − tr P sKs) ÷ 2 in τ.
    """
    roots, related, fixed = model.roots, model.related, model.solved_basis
    # Xβ is left out of the working response, since the projection would remove it.
    working = (roots * model.effects + (outcome.values - fit.mean) / roots)[:, None]
    left = model.projected(working)
    shared = related(left)
    again, explained = model.projected(shared), float((left * shared).sum())
    trace = model.trace - np.trace(np.linalg.solve(model.basis.T @ fixed, fixed.T @ related(fixed)))
    information, dispersion = float((shared * again).sum()), 1.0
    if outcome.family is GAUSSIAN:  # φ = zᵀPz ÷ (n − k) takes its part of the information
        squares = max(float((working * left).sum()), 1e-300)
        information -= explained**2 / squares
        dispersion = squares / (len(roots) - fixed.shape[1])
    information = max(information / dispersion / 2, 1e-12)
    step = (explained / dispersion - trace) / 2 / information
    following = float(np.clip(model.ratio + step, 0, min(3 * model.ratio + 1, _MOST_VARIANCE)))
    # To first order, the projected response falls by `again` for each unit of τ.
    left = left - (following - model.ratio) * again / (
        1 + abs(following - model.ratio) * np.linalg.norm(again) / np.linalg.norm(left)
    )
    return (
        following,
        information**-0.5,
        following * model.kinship.times(roots * left[:, 0]),
        dispersion,
    )
