"""What both scans share: the tree of patterns, the walk over it, and the exact sum of a pattern.

Variables are numbered by rank. A pattern's root is its lowest rank, and a parent's children add
one variable of higher rank. A branch is a row (root, first, stop): the root's patterns of order 3
or more whose second rank is in range(first, stop), and all its pairs if first is the root itself.

A root has one slot for a bound on its patterns' sums, or else one for each second rank, in which
case its pairs take the slot of its own rank.
"""

from typing import NamedTuple

import numpy as np

from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import helper
from lps_cli.runtime.simd import masked_sum, popcount


class Tree(NamedTuple):
    """The candidates."""

    rows: Array  # [rank, word], samples in their original order
    column: Array  # [rank]
    max_order: int
    min_support: int
    samples: int


class Best(NamedTuple):
    """The largest statistics so far, as a heap with the smallest on top."""

    statistics: Array  # starts full of the floor
    slots: Array  # each heap entry's row in `patterns`
    patterns: Array  # [slot, max_order] ranks, then -1
    wanted: Array  # [branch, slot] whether to scan it
    bounds: Array  # [branch, slot] at least the largest |sum| in it, once it is scanned
    residual: Array  # what is summed
    scratch: Array  # [1, word] for one pattern
    standardised: bool  # the statistic is |sum| / √(c (1 − c/n)) for c carriers, not |sum|


def empty_best(
    tree: Tree, residual: Array, floor: float, keep: int, standardised: bool, wanted: Array
) -> Best:
    heap = np.full(keep, float(floor)), np.arange(keep), np.full((keep, tree.max_order), -1)
    scratch = np.zeros_like(tree.rows[:1])
    return Best(*heap, wanted, np.zeros(wanted.shape), residual, scratch, standardised)


@helper
def slot_of(slots: Array, members: Array, order: int) -> int:
    """Where the children of the parent `members[:order]` belong, in an array [branch, slot]."""
    return members[min(order, 2) - 1] if slots.shape[1] > 1 else 0


@helper
def has_children_to_scan(wanted: Array, branch: Array, place: int, depth: int) -> bool:
    """Any parent that the walk visits has, except a root whose pairs are not wanted here."""
    return depth > 0 or (branch[1] == branch[0] and wanted[place, slot_of(wanted, branch, 1)])


@helper
def next_parent(
    tree: Tree, branch: Array, wanted: Array, chosen: Array, depth: int, descend: bool
) -> int:
    """Move `chosen[:depth + 1]` on, depth first. Gives the new depth, or 0 at the branch's end."""
    if descend and depth + 2 < tree.max_order:
        depth += 1
        chosen[depth] = chosen[depth - 1] if depth > 1 else max(branch[1] - 1, branch[0])
    last = len(tree.column) - 1  # which has no children
    while depth > 1 and chosen[depth] + 1 >= last:
        depth -= 1
    if depth > 0:
        chosen[depth] += 1
    if depth != 1:
        return depth
    second, stop = chosen[1], min(last, branch[2])
    while second < stop and len(wanted) > 1 and not wanted[second]:
        second += 1
    chosen[1] = second
    return 1 if second < stop else 0


@helper
def may_reach(tree: Tree, best: Best, support: int, reach: float, largest: float) -> bool:
    """Whether anything below a parent can reach the best.

    No sum over some of its `support` carriers exceeds `reach`, and no |residual| `largest`.
    """
    bar = best.statistics[0]
    if best.standardised:
        # A sum s needs at least s / largest carriers, which bounds its variance from below.
        reach, bar = reach * largest, bar**2 * (1 - support / tree.samples)
    return support >= tree.min_support and reach >= bar


@helper
def raise_bound(bounds: Array, place: int, members: Array, order: int, bound: float) -> None:
    slot = slot_of(bounds, members, order)
    bounds[place, slot] = max(bounds[place, slot], bound)


@helper
def skip_parent(bounds: Array, place: int, members: Array, order: int, reach: float) -> None:
    """Note that nothing below a parent, which is not scanned, exceeds `reach`."""
    first = slot_of(bounds, members, order)
    for slot in range(first, first + 1 if order > 1 else bounds.shape[1]):
        bounds[place, slot] = max(bounds[place, slot], reach)


@helper
def shares_column(tree: Tree, members: Array, order: int, variable: int) -> bool:
    shared = False
    for place in range(order):
        shared |= tree.column[members[place]] == tree.column[variable]
    return shared


@helper
def offer(tree: Tree, best: Best, members: Array, order: int, child: int) -> None:
    """Sum a child of the parent `members[:order]` exactly, and keep it if it is among the best."""
    if shares_column(tree, members, order, child):
        return
    exact, source = best.scratch[0], tree.rows[child]
    for place in range(order):
        added = tree.rows[members[place]]
        for word in range(len(exact)):
            exact[word] = source[word] & added[word]
        source = exact
    support = 0
    for word in range(len(exact)):
        support += popcount(exact[word])
    if support < tree.min_support or support == tree.samples:
        return
    statistic = abs(masked_sum(best.scratch, 0, best.residual))
    if best.standardised:
        statistic /= np.sqrt(support * (1 - support / tree.samples))
    if statistic > best.statistics[0]:
        pattern = best.patterns[best.slots[0]]
        for place in range(len(pattern)):
            pattern[place] = members[place] if place < order else -1
        pattern[order] = child
        _replace_smallest(best, statistic)


@helper
def _replace_smallest(best: Best, statistic: float) -> None:
    slot, node, size = best.slots[0], 0, len(best.slots)
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and best.statistics[child + 1] < best.statistics[child]:
            child += 1
        if best.statistics[child] >= statistic:
            break
        best.statistics[node], best.slots[node] = best.statistics[child], best.slots[child]
        node = child
    best.statistics[node], best.slots[node] = statistic, slot
