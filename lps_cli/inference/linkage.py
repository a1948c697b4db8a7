"""Whether SNPs lie so close, or go together so strongly, that they are one region's evidence."""

import itertools
from collections.abc import Sequence

import numpy as np

from lps_cli.inference.predictor import Predictor, centred

LINKED_R2 = 0.1
_SAME_SIGNAL = 0.05  # r²
_BY_CHANCE = 20  # n r² is a χ² with one degree of freedom between unlinked SNPs


def _site(predictor: Predictor) -> tuple[str, int] | None:
    """Chromosome 0 and position 0 are how PLINK writes an unknown place."""
    snp = predictor.snp
    if snp is None or snp.chromosome in ("", "0") or int(snp.position or 0) == 0:
        return None
    return snp.chromosome, int(snp.position)


def _correlated(one: Predictor, other: Predictor, least: float) -> bool:
    """On different chromosomes, a correlation comes from ancestry or from the outcome."""
    if one.snp is None or other.snp is None:
        return False
    here, there = _site(one), _site(other)
    if here and there and here[0] != there[0]:
        return False
    first, second = (centred(each.values(each.slopes[0])) for each in (one, other))
    limit = max(least, _BY_CHANCE / len(first))
    return bool((first @ second) ** 2 > limit * (first @ first) * (second @ second))


def linked_pair(members: Sequence[Predictor], window: float) -> tuple[str, str] | None:
    """Two SNPs of a set that one untyped variant could explain. `window` is in kilobases."""
    for one, other in itertools.combinations(members, 2):
        here, there = _site(one), _site(other)
        near = here and there and here[0] == there[0] and abs(here[1] - there[1]) <= 1000 * window
        if near or _correlated(one, other, LINKED_R2):
            return one.name, other.name
    return None


def same_regions(these: Sequence[Predictor], those: Sequence[Predictor]) -> bool:
    """Whether each column of one set is, or stands in for, its own column of the other."""
    if len(these) != len(those):
        return False
    alike = np.array(
        [[a.place == b.place or _correlated(a, b, _SAME_SIGNAL) for b in those] for a in these]
    )
    return any(
        alike[range(len(these)), each].all() for each in itertools.permutations(range(len(those)))
    )
