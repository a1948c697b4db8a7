"""What could make a false interaction, and the products that allow for it (Keller 2014).

If A interacts with C, and C goes with B, then A seems to interact with B. So the null model of
A × B holds A × C, for each covariate C and for each such factor that the search does not pair
with A. But a C that repeats B, or is built from it, would take the whole interaction. Of such a
C, only the part that B does not explain is crossed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lps_cli import constants
from lps_cli.coding.covariates import Covariates
from lps_cli.glm.dense_fit import orthonormal, unexplained
from lps_cli.inference.predictor import Predictor, centred, crossed
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy

_WORTH_A_LOOK = 0.1  # R²; a covariate that is further from a predictor cannot take its tests


class Confounders:
    """`names` gives each covariate's column. `is_searched` tells of a pair of places."""

    def __init__(
        self,
        covariates: Array,
        names: Sequence[str],
        factors: Mapping[int, Predictor] | None = None,
        is_searched: Callable[[Sequence[int]], bool] = lambda _: True,
    ) -> None:
        self.covariates, self.names = covariates, np.array(names, object)
        self._factors, self._is_searched = factors or {}, is_searched
        self._built: dict[int, Array] = {}
        self._rivals: dict[int, list[int]] = {}

    @classmethod
    def of(cls, covariates: Covariates, *more: Any) -> "Confounders":
        form = covariates.standardised()
        return cls(
            form.apply(covariates.values),
            [covariates.definitions[at].column for at in form.kept],
            *more,
        )

    def built_from(self, predictor: Predictor) -> Array:
        """Whether each covariate repeats a predictor, or is a function of it."""
        if predictor.place not in self._built:
            self._built[predictor.place] = _built_from(self.covariates, self.names, predictor)
        return self._built[predictor.place]

    def names_built_from(self, predictor: Predictor) -> list[str]:
        return list(dict.fromkeys(self.names[self.built_from(predictor)]))

    def against(self, place: int, partner: Predictor) -> Array:
        """The rows that the predictor at a place is crossed with, in its test with a partner."""
        return np.vstack(
            [self.crossable([partner]), *(rows for rows, _ in self._rivals_of(place, [partner]))]
        )

    def crossable(self, members: Sequence[Predictor]) -> Array:
        """The covariates, each without what it is built from."""
        rows = self.covariates
        for member in members:
            if (built := self.built_from(member)).any():
                rows = rows.copy()
                rows[built] = _beyond(rows[built], member)
        return rows

    def _rivals_of(
        self, place: int, partners: Sequence[Predictor]
    ) -> Iterator[tuple[Array, Array]]:
        """Each factor that goes with a partner, and that the search does not pair with a place:
        the rows to cross, and its whole main effect."""
        taken = {place, *(each.place for each in partners)}
        unpaired = {
            at for at in self._factors if at not in taken and not self._is_searched((place, at))
        }
        for partner in partners if unpaired else ():
            for rival in [self._factors[at] for at in self._going_with(partner) if at in unpaired][
                : constants.MOST_RIVALS
            ]:
                own = centred(rival.rows(rival.slopes))
                is_built = _built_from(own, np.zeros(len(own)), partner).any()
                yield _beyond(own, partner) if is_built else own, centred(rival.whole_effect())

    def null_rows(self, members: Sequence[Predictor], chosen: Array | slice) -> Array:
        """All that the members' test of interaction needs, in some samples.

        Where the products would be very many, as with hundreds of sites, one with each partner's
        fitted values does their work: what is left of the partner goes with no confounder.
        """
        slopes, rows = (
            [centred(each.rows(each.slopes)[:, chosen]) for each in members],
            [self.covariates[:0, chosen]],
        )
        for at, member in enumerate(members if len(members) > 1 else ()):
            rivals = list(self._rivals_of(member.place, [*members[:at], *members[at + 1 :]]))
            against = np.vstack([self.crossable(members), *(own for own, _ in rivals)])[:, chosen]
            partners = np.vstack([*slopes[:at], *slopes[at + 1 :]])
            if len(slopes[at]) * len(against) > constants.MOST_CROSSED and len(partners) < len(
                against
            ):
                against = partners - unexplained(partners, against)
            rows += [*(mains[:, chosen] for _, mains in rivals), crossed([slopes[at], against])]
        return np.vstack(rows)

    @lazy
    def _slopes(self) -> tuple[Array, Array]:
        """Those of all factors, at unit length, and the place of each one's factor."""
        rows = centred(np.vstack([each.rows(each.slopes) for each in self._factors.values()]))
        places = [at for at, each in self._factors.items() for _ in each.slopes]
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300), np.array(
            places
        )

    def _going_with(self, predictor: Predictor) -> list[int]:
        """The factors that are associated with it beyond chance, the closest first."""
        if predictor.place not in self._rivals:
            (rows, places), size = self._slopes, len(predictor.level)
            basis = orthonormal(centred(predictor.whole_effect()), np.ones(size))
            statistics = size * ((rows @ basis.T) ** 2).sum(axis=1) - 2 * (len(basis) - 1)
            ranking = np.argsort(-statistics.round(6), kind="stable")
            close = dict.fromkeys(
                places[ranking[statistics[ranking] > constants.BY_CHANCE]].tolist()
            )
            close.pop(predictor.place, None)
            self._rivals[predictor.place] = list(close)
        return self._rivals[predictor.place]


def _beyond(rows: Array, predictor: Predictor) -> Array:
    """What a predictor's whole effect leaves of some rows; zero if that is only rounding."""
    known, left = predictor.observed, np.zeros(rows.shape)
    left[:, known] = unexplained(rows[:, known], predictor.whole_effect()[:, known])
    return left * (left.var(axis=1) > 1e-6 * rows.var(axis=1))[:, None]


def _explained(rows: Array, by: Array) -> Array:
    """R² of each row."""
    return 1 - unexplained(rows, by).var(axis=1) / np.maximum(rows.var(axis=1), 1e-300)


def _built_from(rows: Array, names: Array, predictor: Predictor) -> Array:
    known = predictor.observed
    if len(rows) == 0 or known.sum() < 10 * (len(predictor.labels) + 1):
        return np.zeros(len(rows), bool)
    rows, effect = rows[:, known], predictor.whole_effect()[:, known]
    slope, level = predictor.values(predictor.slopes[0])[known], predictor.level[known]
    shares = _explained(rows, effect) * (np.ptp(rows, axis=1) > 0)
    built = shares > constants.REPEATS_R2
    for name in set(names):  # such as never, former and current, from which "ever" follows
        own = names == name
        if own.sum() > 1 and shares[own].sum() > constants.REPEATS_R2 / 2:
            built |= own & (_explained(slope[None], rows[own])[0] > constants.PRODUCT_R2)
    for at in np.flatnonzero((shares > _WORTH_A_LOOK) & ~built):
        built[at] = _is_product(rows[at], np.delete(rows, at, axis=0), effect, slope, level)
    return built


def _is_product(row: Array, others: Array, effect: Array, slope: Array, level: Array) -> bool:
    """Whether it is a measurement that one level lacks altogether, as never-smokers lack
    pack-years; or the predictor times another covariate."""
    sizes = np.bincount(level)
    if len(np.unique(row)) > 2 and any(
        np.ptp(row[level == each]) < 1e-9
        for each in np.flatnonzero(sizes >= max(30, len(row) / 20))
    ):
        return True
    if len(others) > len(row) / 10:
        return False
    return bool(
        _explained(row[None], np.vstack([effect, others, others * slope]))[0] > constants.PRODUCT_R2
    )
