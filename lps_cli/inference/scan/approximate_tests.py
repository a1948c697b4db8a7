"""Estimates of the tests of many sets, from sums in their cells, to choose what is refitted."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from lps_cli import constants, shortcuts
from lps_cli.association.carrier_scores import (
    FORMS,
    MEASURES,
    WORDS_AT_ONCE,
    add_carriers,
    by_sample,
)
from lps_cli.glm.families import BINOMIAL
from lps_cli.glm.tails import log_tail
from lps_cli.inference.null_model import Residuals
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import kernel

_SETS_AT_ONCE = 4096


class _Forms(NamedTuple):
    """Rows over the cells of a table."""

    mains: Array
    lower: Array  # all effects below the set's order
    singles: Array
    log_shares: Array  # of the singles, then of the table


@functools.cache
def _forms(order: int) -> _Forms:
    codes, dummies = np.c_[np.zeros(len(FORMS)), FORMS], np.r_[np.ones((1, 3)), np.eye(3)[1:]]

    def effects(most: int) -> Array:
        chosen = [
            c for c in itertools.product(range(3), repeat=order) if np.count_nonzero(c) <= most
        ]
        return np.array([functools.reduce(np.kron, dummies[list(each)]) for each in chosen])

    if order == 2:
        table, slopes, splits = constants.OF_TWO_SNPS
        singles = np.vstack([np.kron(codes[0], codes[0]), np.kron(codes[1:], codes[1:])])
        shares = [slopes, *[splits / 9] * 9, table]
    else:
        singles = functools.reduce(np.kron, [np.r_[codes[1:], np.eye(3)[:1]]] * 3)
        shares = [
            *[(1 - constants.TRIPLE_TABLE_SHARE) / len(singles)] * len(singles),
            constants.TRIPLE_TABLE_SHARE,
        ]
    return _Forms(effects(1), effects(order - 1), singles, np.log(shares))


def cumulants(residuals: Residuals) -> Array:
    """What `estimated_log_p` sums over each cell."""
    values, variance, skew = residuals
    return by_sample(
        np.array([values, variance, 0 * values if skew is None else skew, np.ones(len(values))])
    )[0]


@kernel
def _cell_sums(planes: Array, sets: Array, everyone: Array, table: Array) -> Array:
    order, words = sets.shape[1], planes.shape[2]
    sums = np.zeros((len(sets), 3**order, MEASURES))
    levels, chosen = np.empty((order, 3, words), np.uint64), np.empty(words, np.uint64)
    for row in range(len(sets)):
        for member in range(order):
            own = planes[sets[row, member]]
            for word in range(words):
                levels[member, 1, word], levels[member, 2, word] = own[0, word], own[1, word]
                levels[member, 0, word] = everyone[word] & ~(
                    own[0, word] | own[1, word] | own[2, word]
                )
        for cell in range(3**order):
            last, middle = levels[order - 1, cell % 3], levels[order - 2, cell // 3 % 3]
            first = levels[0, cell // 9] if order > 2 else middle
            for word in range(words):
                chosen[word] = first[word] & middle[word] & last[word]
            for start in range(0, words, WORDS_AT_ONCE):
                add_carriers(
                    chosen, start, min(start + WORDS_AT_ONCE, words), table, sums[row, cell]
                )
    return sums


def estimated_log_p(
    planes: Array, sets: Array, table: Array, samples: int, variance_ratio: float, is_binary: bool
) -> Array:
    """A generous estimate of each set's p-value, before any correction. `sets` index `planes`."""
    everyone, forms, parts = bits.everyone(samples), _forms(sets.shape[1]), [np.empty(0)]
    for start in range(0, len(sets), _SETS_AT_ONCE):
        own = np.ascontiguousarray(sets[start : start + _SETS_AT_ONCE], np.int64)
        sums = _cell_sums(planes, own, everyone, table)[:, :, :4].transpose(2, 0, 1).copy()
        parts.append(
            _combined(sums, forms, shortcuts.current.generosity * variance_ratio, is_binary)
        )
    return np.concatenate(parts)


def _combined(sums: Array, forms: _Forms, generosity: float, is_binary: bool) -> Array:
    residual, variance, skew, count = sums
    skew = skew if is_binary else None
    variance = np.maximum(variance, 1e-12)
    left, spreads = _projected(residual, variance, forms.mains, forms.singles)
    deviance = _deviance(left, variance, skew)
    # Deviance against Pearson's χ² tells how a score here differs from a likelihood ratio.
    ratio = deviance / np.maximum((left**2 / variance).sum(axis=1), 1e-9)
    singles = (left @ forms.singles.T) ** 2 / spreads * ratio[:, None]
    if len(forms.lower) > len(forms.mains):
        deviance = _deviance(
            _projected(residual, variance, forms.lower, forms.singles[:0])[0], variance, skew
        )
    freedom = np.maximum((count > 0).sum(axis=1) - _lower_rank(count > 0), 1)
    # Only the best few forms weigh on a harmonic mean.
    weighted = singles * generosity + 2 * forms.log_shares[:-1]
    best = np.argpartition(weighted, -3, axis=1)[:, -3:]
    evidence = forms.log_shares[best] - log_tail(generosity * np.take_along_axis(singles, best, 1))
    table = forms.log_shares[-1] - log_tail(generosity * deviance, freedom)
    return -logsumexp(np.c_[evidence, table], axis=1)


def _projected(
    residual: Array, variance: Array, beside: Array, singles: Array
) -> tuple[Array, Array]:
    """The cells' residuals and the singles' variances, once the rows `beside` are fitted."""
    weighted = beside * variance[:, None, :]
    products = weighted @ beside.T
    products += np.eye(len(beside)) * (1e-9 * products[:, :1, :1])
    overlaps = np.concatenate([(residual @ beside.T)[:, :, None], weighted @ singles.T], axis=2)
    solved = np.linalg.solve(products, overlaps)
    raw = variance @ (singles**2).T
    spreads = raw - (overlaps[:, :, 1:] * solved[:, :, 1:]).sum(axis=1)
    spreads[spreads < 1e-4 * raw + 1e-9] = np.inf
    return residual - variance * (solved[:, :, 0] @ beside), spreads


def _deviance(excess: Array, variance: Array, skew: Array | None) -> Array:
    """Each cell is taken for the binomial with its variance and skewness, and a pseudo-sample."""
    if skew is None:
        return (excess**2 / variance).sum(axis=1)
    mean = np.clip((1 - skew / variance) / 2, 1e-6, 1 - 1e-6)
    size = variance / (mean * (1 - mean)) + constants.PSEUDO_SAMPLES
    cases = np.clip(size * mean + excess, 0, size)
    return 2 * (BINOMIAL.of_counts(cases, size) - BINOMIAL.of_counts(cases, size, mean)).sum(axis=1)


def _lower_rank(occupied: Array) -> Array:
    """About how many effects of lower order the occupied cells [set, cell] can tell apart."""
    order = 2 if occupied.shape[1] == 9 else 3
    table, rank = occupied.reshape(-1, *(3,) * order), np.zeros(len(occupied), np.int64)
    for size in range(1, order + 1):
        for summed in itertools.combinations(range(1, order + 1), size):
            rank -= (-1) ** size * table.any(axis=summed).reshape(len(table), -1).sum(axis=1)
    return rank
