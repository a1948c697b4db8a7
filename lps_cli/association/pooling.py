"""Fixed-effects pooling of one estimate by inverse variance, with Cochran's Q.

With w = 1 ÷ se², β = Σwβ ÷ Σw, se² = 1 ÷ Σw and Q = Σwβ² − (Σwβ)² ÷ Σw. A SNP's effect and its
interaction are pooled in the same way as a pair, with W the inverse of their covariance. Then
βᵀ(ΣW)β is the joint χ² on two degrees of freedom (Manning et al. 2011).
"""

from typing import Any

import numpy as np

from lps_cli.association.alignment import Aligned, as_numpy
from lps_cli.glm.tails import log_tail, upper_tail
from lps_cli.runtime.bits import Array

_SINGLE, _PAIRED = 6, 6  # sums


class Pool:
    """Of the marginal effects, or of the interactions with one term."""

    def __init__(self, cohorts: int, is_gxe: bool) -> None:
        self._names = ("beta_gxe", "se_gxe") if is_gxe else ("beta", "standard_error")
        self._sums = np.zeros((_SINGLE + _PAIRED * is_gxe, 0))
        self._own = [np.empty((2, 0), np.float32)] * cohorts  # each one's estimates and errors

    def _grow(self, size: int) -> None:
        if more := size - self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, more)))

    def add(self, cohort: int, table: Any, aligned: Aligned, size: int) -> Array:
        """Gives the z of the rows that were used."""
        beta, error = (as_numpy(table[name], np.nan) for name in self._names)
        used = (aligned.sign != 0) & np.isfinite(beta) & (error > 0)
        place, sign = aligned.place[used], aligned.sign[used]

        def column(name: str) -> Array:
            return as_numpy(table[name], np.nan)[used]

        beta, error, n = beta[used] * sign, error[used], column("n")
        frequency = 0.5 + sign * (column("effect_allele_frequency") - 0.5)
        parts = [beta**k / error**2 for k in range(3)] + [np.ones(len(n)), n, n * frequency]
        if "cov_g_gxe" in table.column_names:
            own, variance, shared = (
                column("beta_g") * sign,
                column("se_g") ** 2,
                column("cov_g_gxe"),
            )
            determinant = variance * error**2 - shared**2
            a, b, c = np.array([error**2, -shared, variance]) / np.where(
                determinant > 0, determinant, np.nan
            )
            paired = [a, b, c, a * own + b * beta, b * own + c * beta, np.ones(len(n))]
            parts += [np.where(np.isfinite(a + own), each, 0) for each in paired]
        self._grow(size)
        for sums, part in zip(self._sums, parts, strict=False):
            sums[place] += part
        self._own[cohort] = np.full((2, size), np.nan, np.float32)
        self._own[cohort][:, place] = beta, error
        return beta / error

    def errors_by_size(self, cohort: int, size: float) -> Array:
        """Its standard errors times √n, which the outcome's units set."""
        return self._own[cohort][1] * np.sqrt(size)

    def estimates(self, place: int) -> list[list[float] | None]:
        found = [own[:, place].tolist() if place < own.shape[1] else None for own in self._own]
        return [each if each and each[1] > 0 else None for each in found]

    def places(self) -> Array:
        return np.flatnonzero(self._sums[3])

    def columns(self, places: Array) -> dict[str, Array]:
        weight, first, second, count, n, copies = self._sums[:_SINGLE, places]
        q = np.maximum(second - first**2 / weight, 0)
        i2 = np.where(count > 1, np.maximum(1 - (count - 1) / np.maximum(q, 1e-300), 0), np.nan)
        shared = {"effect_allele_frequency": copies / n, "n": np.nan_to_num(n).astype(np.int64)}
        pooled = {"cohorts": count.astype(int), "direction": self._directions(places)}
        pooled |= {"p_heterogeneity": upper_tail(q, (count - 1).astype(int)), "i2": i2}
        if len(self._sums) > _SINGLE:
            return shared | self._pairs(places, first / weight, 1 / weight) | pooled
        log_p = log_tail(first**2 / weight)
        own = {"beta": first / weight, "standard_error": weight**-0.5}
        p = {"p_value": np.exp(log_p), "neg_log_10_p_value": -log_p / np.log(10)}
        return own | {"effect_allele_frequency": copies / n} | p | shared | pooled

    def _pairs(self, places: Array, alone: Array, its_variance: Array) -> dict[str, Array]:
        """Where a cohort lacks the covariance, the interaction is pooled alone."""
        a, b, c, u, v, count = self._sums[_SINGLE:, places]
        whole = count == self._sums[3, places]
        own, shared, other = np.array([c, -b, a]) / np.where(whole, a * c - b * b, np.nan)
        main, product = own * u + shared * v, shared * u + other * v
        beta, variance = np.where(whole, [product, other], [alone, its_variance])
        return {
            "beta_g": main,
            "se_g": np.sqrt(own),
            "beta_gxe": beta,
            "se_gxe": np.sqrt(variance),
            "cov_g_gxe": shared,
            "p_gxe": upper_tail(beta**2 / variance),
            "p_joint": upper_tail(main * u + product * v, 2),
            "beta_exposed": main + product,
            "se_exposed": np.sqrt(own + 2 * shared + other),
        }

    def _directions(self, places: Array) -> Array:
        marks = np.full((len(places), len(self._own)), ord("?"), np.uint8)
        for column, own in zip(marks.T, self._own, strict=True):
            beta = own[0, places[places < own.shape[1]]]
            column[: len(beta)] = np.select([beta > 0, beta < 0, beta == 0], list(b"+-0"), ord("?"))
        return marks.view(f"S{len(self._own)}").ravel().astype(str).astype(object)
