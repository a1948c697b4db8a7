"""Patterns that cover exactly the same samples, through linkage or by chance."""

import itertools
from collections.abc import Iterator

import numpy as np

from lps_cli.coding.matrix import VariableMatrix
from lps_cli.patterns.counting import Pattern, is_anchored
from lps_cli.runtime.bits import Array
from lps_cli.runtime.row_kernels import supersets

MOST_EQUIVALENTS = 20
_MOST_PREFIXES = 2000  # a pattern with a handful of carriers has endless ways to be written


def find_equivalents(
    matrix: VariableMatrix, pattern: Pattern, max_order: int, anchored: Array | None
) -> list[Pattern]:
    """Candidates with this pattern's carriers: lowest order first, then earliest in the input.

    One that merely adds a redundant variable to another is left out.
    """
    carriers = np.bitwise_and.reduce(matrix.ones[list(pattern)])
    covering = np.flatnonzero(supersets(matrix.ones, carriers))
    if len(covering) == 1:
        return [pattern]
    found: list[Pattern] = []
    for candidate in _exact_covers(matrix, covering, carriers, max_order):
        if len(found) > MOST_EQUIVALENTS:
            break
        needless = any(set(shorter) <= set(candidate) for shorter in found)
        if is_anchored(candidate, anchored) and not needless:
            found.append(candidate)
    if not any(set(shorter) <= set(pattern) for shorter in found):
        found.append(pattern)
    return sorted(found, key=lambda each: (len(each), each))


def _exact_covers(
    matrix: VariableMatrix, covering: Array, carriers: Array, max_order: int
) -> Iterator[Pattern]:
    extra = matrix.ones[covering] & ~carriers
    prefixes = itertools.chain.from_iterable(
        itertools.combinations(range(len(covering) - 1), size) for size in range(max_order)
    )
    for prefix in itertools.islice(prefixes, _MOST_PREFIXES):
        start = prefix[-1] + 1 if prefix else 0
        left_over = extra[start:] & np.bitwise_and.reduce(extra[list(prefix)])
        for last in np.flatnonzero(~left_over.any(axis=1)):
            members = covering[[*prefix, start + int(last)]].tolist()
            if len(set(matrix.column[members].tolist())) == len(members):
                yield tuple(members)
