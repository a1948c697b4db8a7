"""The word scan: estimate each pattern's sum by counting bits in words of sorted samples.

It pays for every sample, but little for a parent, and so suits parents with few children.
Parents are collected in batches, so that each panel of children is read once for many of them.
"""

from typing import NamedTuple

import numpy as np

from lps_cli.patterns.sorted_samples import SortedSamples
from lps_cli.patterns.tree import (
    Best,
    Tree,
    has_children_to_scan,
    may_reach,
    next_parent,
    offer,
    raise_bound,
    shares_column,
    skip_parent,
)
from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import helper, kernel
from lps_cli.runtime.simd import LANES, TILE, estimate_tile, popcount, weighted_count

_BATCH = 8 * TILE
_NEVER = 2**31 - 1


class _Batch(NamedTuple):
    words: Array  # [parent, word]
    members: Array  # [parent, max_order] ranks
    order: Array  # [parent]
    branch: Array  # [parent] its place in the list of branches
    error: Array  # [parent] bounds the error of every child's estimate
    limits: Array  # [parent] estimates below this cannot reach the best
    peaks: Array  # [2, parent, lane] the largest estimates, and the largest counts
    estimates: Array  # [TILE, LANES]
    counts: Array  # [TILE, LANES]
    size: Array  # [1]


def scan_words(tree: Tree, data: SortedSamples, branches: Array, best: Best) -> None:
    """Offer `best` every pattern of order 2 or more in the branches."""
    width = data.words.shape[1]
    batch = _Batch(
        np.zeros((_BATCH, width), np.uint32),
        np.zeros((_BATCH, tree.max_order), np.int64),
        np.zeros(_BATCH, np.int64),
        np.zeros(_BATCH, np.int64),
        np.zeros(_BATCH),
        np.zeros(_BATCH, np.int32),
        np.zeros((2, _BATCH, LANES), np.int32),
        np.zeros((TILE, LANES), np.int32),
        np.zeros((TILE, LANES), np.int32),
        np.zeros(1, np.int64),
    )
    prefixes = np.zeros((tree.max_order, width), np.uint32)
    _walk(tree, data, branches, best, batch, prefixes, np.zeros(tree.max_order, np.int64))


@kernel
def _walk(
    tree: Tree,
    data: SortedSamples,
    branches: Array,
    best: Best,
    batch: _Batch,
    prefixes: Array,
    chosen: Array,
) -> None:
    """Depth first over the parents. `chosen[:depth + 1]` is the one under consideration."""
    for place in range(len(branches)):
        branch = branches[place]
        error = _error_bound(data, branch[0])
        depth, chosen[0] = 0, branch[0]
        while True:
            hopeful = _is_worth_extending(tree, data, best, prefixes, chosen, depth, place)
            if hopeful and has_children_to_scan(best.wanted, branch, place, depth):
                _enqueue(batch, prefixes, chosen, depth, place, error)
                if batch.size[0] == _BATCH:
                    _scan_batch(tree, data, best, batch)
            depth = next_parent(tree, branch, best.wanted[place], chosen, depth, hopeful)
            if depth == 0:
                break
    _scan_batch(tree, data, best, batch)


@helper
def _error_bound(data: SortedSamples, root: int) -> float:
    """Every pattern under a root has at most its samples in each word."""
    error = 1.0  # one integer unit covers the rounding of the table itself
    for word in range(len(data.weights)):
        error += data.errors[word, popcount(data.words[root, word])]
    return error


@helper
def _is_worth_extending(
    tree: Tree,
    data: SortedSamples,
    best: Best,
    prefixes: Array,
    chosen: Array,
    depth: int,
    place: int,
) -> bool:
    """Form a parent's words, and tell whether anything below it can reach the best."""
    if shares_column(tree, chosen, depth, chosen[depth]):
        return False
    own, added = prefixes[depth], data.words[chosen[depth]]
    above = prefixes[depth - 1] if depth > 0 else added
    for word in range(len(own)):
        own[word] = above[word] & added[word]
    support = weighted_count(prefixes, depth, data.ones)
    gain = weighted_count(prefixes, depth, data.gains)
    reach = max(gain, weighted_count(prefixes, depth, data.losses)) / data.scale
    hopeful = may_reach(tree, best, support, reach, data.largest)
    if not hopeful:
        skip_parent(best.bounds, place, chosen, depth + 1, reach)
    return hopeful


@helper
def _enqueue(
    batch: _Batch, prefixes: Array, chosen: Array, depth: int, place: int, error: float
) -> None:
    parent = batch.size[0]
    source, target = prefixes[depth], batch.words[parent]
    for word in range(len(source)):
        target[word] = source[word]
    for level in range(depth + 1):
        batch.members[parent, level] = chosen[level]
    batch.order[parent], batch.branch[parent], batch.error[parent] = depth + 1, place, error
    batch.size[0] += 1


@helper
def _last(batch: _Batch, parent: int) -> int:
    return batch.members[parent, batch.order[parent] - 1]


@helper
def _set_limit(data: SortedSamples, best: Best, batch: _Batch, parent: int) -> None:
    limit = best.statistics[0] * data.scale - batch.error[parent]
    batch.limits[parent] = min(max(limit, -1.0), _NEVER) if parent < batch.size[0] else _NEVER


@helper
def _scan_batch(tree: Tree, data: SortedSamples, best: Best, batch: _Batch) -> None:
    size, earliest = batch.size[0], len(tree.column)
    for parent in range(_BATCH):
        _set_limit(data, best, batch, parent)
        for lane in range(LANES):
            batch.peaks[0, parent, lane] = 0
        if parent < size:
            earliest = min(earliest, _last(batch, parent))
    for panel in range((earliest + 1) // LANES, (len(tree.column) + LANES - 1) // LANES):
        for first in range(0, size, TILE):
            if _has_children(batch, first, panel) and _estimate(data, best, batch, first, panel):
                _check_tile(tree, data, best, batch, first, panel)
    for parent in range(size):
        peak = 0
        for lane in range(LANES):
            peak = max(peak, batch.peaks[0, parent, lane])
        bound, members = (peak + batch.error[parent]) / data.scale, batch.members[parent]
        raise_bound(best.bounds, batch.branch[parent], members, batch.order[parent], bound)
    batch.size[0] = 0


@helper
def _has_children(batch: _Batch, first: int, panel: int) -> bool:
    parent, end = first, min(first + TILE, batch.size[0])
    while parent < end and _last(batch, parent) + 1 >= LANES * (panel + 1):
        parent += 1
    return parent < end


@helper
def _estimate(data: SortedSamples, best: Best, batch: _Batch, first: int, panel: int) -> bool:
    """Estimate one tile, and tell whether any of it may reach the best."""
    words, limits, peaks = batch.words, batch.limits, batch.peaks
    reached = estimate_tile(
        words, first, data.panels, panel, data.weights, limits, peaks[0], batch.estimates
    )
    if not best.standardised:
        return reached
    ones = data.ones[: len(data.weights)]
    estimate_tile(words, first, data.panels, panel, ones, limits, peaks[1], batch.counts)
    error = 0.0
    for parent in range(first, min(first + TILE, batch.size[0])):
        error = max(error, batch.error[parent])
    hits = 0
    for offset in range(TILE):
        for lane in range(LANES):
            hits += _may_stand_out(data, best, batch, offset, lane, error)
    return hits > 0


@helper
def _may_stand_out(
    data: SortedSamples, best: Best, batch: _Batch, offset: int, lane: int, error: float
) -> bool:
    carriers = np.float64(batch.counts[offset, lane])
    estimate = abs(np.float64(batch.estimates[offset, lane]))
    reach = min(estimate + error, carriers * data.largest * data.scale)
    needed = (best.statistics[0] * data.scale) ** 2 / data.samples * (1 - 1e-12)
    return reach * reach > needed * carriers * (data.samples - carriers)


@helper
def _check_tile(
    tree: Tree, data: SortedSamples, best: Best, batch: _Batch, first: int, panel: int
) -> None:
    for parent in range(first, min(first + TILE, batch.size[0])):
        lanes = min(LANES, len(tree.column) - LANES * panel)
        for lane in range(max(_last(batch, parent) + 1 - LANES * panel, 0), lanes):
            if best.standardised:
                near = _may_stand_out(data, best, batch, parent - first, lane, batch.error[parent])
            else:
                near = abs(batch.estimates[parent - first, lane]) >= batch.limits[parent]
            if near:
                offer(tree, best, batch.members[parent], batch.order[parent], LANES * panel + lane)
        _set_limit(data, best, batch, parent)
