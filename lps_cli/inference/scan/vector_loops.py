"""The vector loop of the scan of all sets, which counts 64 columns at once."""

from typing import Any

from llvmlite import ir
from numba import types

from lps_cli.runtime.emitter import I16, I32, I64, Emitter, vector_code

PANEL = 64  # columns that are counted side by side
GROUP = 15  # samples whose counts fit four bits

_FLOATS = ir.VectorType(ir.FloatType(), 16)
_NIBBLES = ir.VectorType(I16, 32)


@vector_code(types.void)
def add_groups(
    e: Emitter, panel: Any, groups: Any, start: Any, stop: Any, sums: Any, cell: Any
) -> None:
    """Add the weighted counts of groups[start:stop] to sums[cell], which is [2, 2, PANEL].

    A row of `panel` is one sample: four bits for each column's level 1, then for its level 2.
    A row of `groups` is GROUP rows of the panel, then two weights. The rows are added as they
    are, and only their sum is taken apart. The weighted counts must fit 16 bits.
    """
    totals = e.accumulators(_NIBBLES, 8)
    with e.loop(e.b.sub(stop, start)) as loop:
        group = e.row(groups, e.b.add(start, loop.index))
        rows = [e.b.zext(e.load(group, I16, place), I64) for place in range(GROUP)]
        terms = [e.load(e.at(panel.data, I64, row), _NIBBLES, 0) for row in rows]
        while len(terms) > 1:
            terms = [*terms[2:], e.b.add(terms[0], terms[1])]
        weights = [e.splat(e.load(group, I16, GROUP + kind), _NIBBLES) for kind in range(2)]
        for nibble in range(4):
            shifted = e.b.lshr(terms[0], e.splat(I16(4 * nibble), _NIBBLES))
            counts = e.b.and_(shifted, e.splat(I16(15), _NIBBLES))
            for total, weight in zip(totals[nibble::4], weights, strict=True):
                e.b.store(e.b.add(e.b.load(total), e.b.mul(counts, weight)), total)
    target = e.row(sums, cell)
    for place, total in enumerate(totals):
        for level in range(2):
            lanes = ir.Constant(ir.VectorType(I32, 16), list(range(16 * level, 16 * level + 16)))
            half = e.b.sitofp(e.b.shuffle_vector(e.b.load(total), _NIBBLES(None), lanes), _FLOATS)
            index = 8 * (place // 4) + 4 * level + place % 4
            e.store(e.b.fadd(e.load(target, _FLOATS, index), half), target, index)


def bit_of(column: int) -> int:
    """The bit of a panel's words whose count `add_groups` delivers at this place."""
    nibble, lane = divmod(column, 16)
    return 16 * (lane % 4) + 4 * nibble + lane // 4
