"""All the scans of a search for sets, cut into units by the size of the work alone."""

import functools
import itertools
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from lps_cli.inference.alpha_weights import AlphaWeights
from lps_cli.inference.null_model import NullModel
from lps_cli.inference.predictor import centred
from lps_cli.inference.predictors import Predictors, planes_of
from lps_cli.inference.scan.exposures import ExposureScan
from lps_cli.inference.scan.shortlist import MOST_A_UNIT, Found, Scan, ScanModel, best_of
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.units import Ledger, Shard, run_units
from lps_cli.runtime.workers import Workers

# Rough speeds of one core, for each sample. They size units and warn of long searches.
_SECONDS_A_SET = {2: 8e-12, 3: 2.5e-11}
_SECONDS_A_PARENT = 5e-9
_SHORTEST_UNIT, _MOST_UNITS, _FEWEST_UNITS = 0.05, 2000, 32


def search_seconds(columns: int, roots: int, order: int, samples: int) -> float:
    """The time that one core needs for all sets up to an order."""

    def sets(size: int) -> int:
        return math.comb(columns, size) - math.comb(columns - roots, size)

    orders = range(2, min(order, 3) + 1)
    return samples * sum(
        sets(k) * _SECONDS_A_SET[k] + sets(k - 1) * _SECONDS_A_PARENT for k in orders
    )


class Unit(NamedTuple):
    kind: str  # pairs or triples under some roots, or a block of columns against the exposures
    start: int
    stop: int

    @property
    def order(self) -> int:
        return 3 if self.kind == "triples" else 2


class ScanUnits:
    """With anchors, pairs are scanned a block at a time, and the genotypes are never all held."""

    def __init__(
        self,
        predictors: Predictors,
        null_model: NullModel,
        shares: AlphaWeights,
        order: int,
        alpha: float,
    ) -> None:
        self._predictors, self._null_model, self._shares, self._alpha = (
            predictors,
            null_model,
            shares,
            alpha,
        )
        self._order = min(order, shares.highest_order, 3)
        is_exposure = np.isin(shares.places, predictors.exposures)
        self._exposures, self._packed = (
            shares.places[is_exposure].tolist(),
            shares.places[~is_exposure],
        )
        self._roots = int(shares.anchored[self._packed].sum())
        self._streams = shares.roots < len(shares.places)

    @lazy
    def _scan_model(self) -> ScanModel:
        return scan_model_of(self._predictors, self._null_model, self._shares, self._alpha)

    @lazy
    def units(self) -> dict[str, Unit]:
        units: list[Unit] = []
        if self._order >= 2 and (self._exposures or self._streams):
            sizes = [len(block) for block in self._predictors.blocks(self._packed)]
            units += [
                Unit("block", *ends)
                for ends in itertools.pairwise([0, *itertools.accumulate(sizes)])
            ]
        if self._order >= 2 and not self._streams:
            units += self._by_roots("pairs", len(self._packed), self._roots)
        if self._order >= 3:
            places = self._places_of_triples
            units += self._by_roots(
                "triples", len(places), int(self._shares.anchored[places].sum())
            )
        return {f"{unit.kind}-{unit.start}-{unit.stop}": unit for unit in units}

    def _by_roots(self, kind: str, columns: int, roots: int) -> list[Unit]:
        later, order = np.arange(columns - 1.0, columns - 1 - roots, -1), Unit(kind, 0, 0).order
        sets, parents = (later, 1.0) if order == 2 else (later * (later - 1) / 2, later)
        finish = (
            np.cumsum(sets * _SECONDS_A_SET[order] + parents * _SECONDS_A_PARENT)
            * self._predictors.samples
        )
        if roots == 0:
            return []
        count = max(
            min(finish[-1] / _SHORTEST_UNIT, _FEWEST_UNITS), min(finish[-1] / 2, _MOST_UNITS), 1
        )
        cuts = np.searchsorted(finish, np.arange(1, int(count)) * finish[-1] / int(count))
        step = (
            64 if order == 2 else 1
        )  # fewer parents would not repay the laying out of a predictors
        edges = sorted({0, *(cuts // step * step).tolist(), roots})
        return [Unit(kind, *ends) for ends in itertools.pairwise(edges)]

    @lazy
    def _places_of_triples(self) -> Array:
        levels = {place: len(each.labels) for place, each in self._predictors.factors.items()}
        places = self._shares.places
        return np.repeat(
            places, [levels[at] if levels.get(at, 0) > 3 else 1 for at in places.tolist()]
        )

    def _scan_of(self, kind: str) -> Scan:
        places = self._packed if kind == "pairs" else self._places_of_triples
        planes = planes_by_level(self._predictors, places)
        # A parent costs as much as it has carriers, so the rarest columns come first.
        ranking = np.lexsort((bits.count(planes).sum(axis=1), ~self._shares.anchored[places]))
        return Scan(planes[ranking], places[ranking], self._scan_model)

    def run(
        self,
        workers: Workers,
        ledger: Ledger,
        shard: Shard | None = None,
        only: Collection[str] = (),
    ) -> dict[str, Found]:
        """What each unit found; for a shard, each of its own."""
        units = shard.share(self.units) if shard else self.units
        results: dict[str, Found] = {}
        for kind in ("block", "pairs", "triples"):
            own = {k: v for k, v in units.items() if v.kind == kind and (not only or k in only)}
            if kind == "block":
                done = run_units(
                    "Pairs", _block_unit, self._ready_for_blocks, own, ledger, workers.local
                )
            else:
                scan = functools.partial(self._scan_of, kind)
                done = run_units(kind.capitalize(), _root_unit, scan, own, ledger, workers)
            for (name, unit), result in zip(own.items(), done, strict=True):
                sets = np.array(result["sets"], np.int64).reshape(-1, unit.order)
                results[name] = Found(sets, np.array(result["log_p"], float))
        return results

    def among_exposures(self) -> Found:
        """Pairs of two exposures are few, so all are refitted."""
        pairs = [
            p for p in itertools.combinations(sorted(self._exposures), 2) if self._shares.covers(p)
        ]
        pairs *= self._order >= 2
        return Found(
            np.array(pairs, np.int64).reshape(-1, 2), np.full(len(pairs), math.log(self._alpha))
        )

    def _ready_for_blocks(self) -> "_Blocks":
        anchored = self._shares.anchored
        wanted = [place for place in self._exposures if anchored[place] or self._roots]
        scans = {at: ExposureScan(self._null_model, self._predictors[at]) for at in wanted}
        roots = self._predictors.planes(self._packed[: self._roots * self._streams])
        return _Blocks(self._predictors, self._packed, roots, scans, self._scan_model)


class _Blocks(NamedTuple):
    predictors: Predictors
    packed: Array
    roots: Array  # the planes of the anchors among them, which come first
    exposures: dict[int, ExposureScan]
    scan_model: ScanModel


def _block_unit(shared: _Blocks, unit: Unit) -> dict[str, Any]:
    places, scan_model = shared.packed[unit.start : unit.stop], shared.scan_model
    planes, shares, parts = shared.predictors.planes(places), scan_model.shares, []
    for exposure, scan in shared.exposures.items():
        rows = np.flatnonzero(shares.anchored[places] | shares.anchored[exposure])
        sets = np.sort(np.c_[places[rows], np.full(len(rows), exposure)], axis=1)
        parts.append(
            Found(
                sets, scan.log_p(planes[rows], scan_model.variance_ratio) - shares.log_share(sets)
            )
        )
    if len(shared.roots):
        before = min(unit.start, len(shared.roots))  # anchors that stand before this block
        planes, places = np.r_[shared.roots[:before], planes], np.r_[shared.packed[:before], places]
        roots = range(int(shares.anchored[places].sum()))
        parts.append(Scan(planes, places, scan_model).under(2, roots, before))
    return _plain(best_of(parts, 2, scan_model.alpha))


def _root_unit(scan: Scan, unit: Unit) -> dict[str, Any]:
    return _plain(scan.under(unit.order, range(unit.start, unit.stop)))


def _plain(found: Found) -> dict[str, Any]:
    return {"sets": found.sets.tolist(), "log_p": found.log_p.tolist()}


def overflowed(results: dict[str, Found]) -> list[str]:
    """The units that had more promising sets than they could keep."""
    return [name for name, found in results.items() if len(found.sets) >= MOST_A_UNIT]


def planes_by_level(predictors: Predictors, places: Array) -> Array:
    """A place that is repeated stands for each of its levels in turn, against the rest."""
    repeated = np.bincount(places, minlength=1)[places] > 1
    planes = predictors.planes(places)
    for row in np.flatnonzero(repeated):
        level = predictors[places[row]].level
        planes[row] = planes_of(
            np.where(level < 0, -1, level == row - np.argmax(places == places[row]))
        )
    return planes


def scan_model_of(
    predictors: Predictors, null_model: NullModel, shares: AlphaWeights, alpha: float
) -> ScanModel:
    sampled = (
        shares.places[:: max(1, len(shares.places) // 40)]
        if null_model.is_mixed
        else np.empty(0, int)
    )
    slopes = [centred(p.values(p.slopes[0])) for p in map(predictors.__getitem__, sampled)]
    products = np.array(
        [one * other for one, other in zip(slopes, slopes[len(slopes) // 2 :], strict=False)]
    )
    return ScanModel.of(null_model, shares, alpha, null_model.variance_ratio(products))
