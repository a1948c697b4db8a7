"""Some SNPs in one genetic model, and their sums against columns of numbers.

Sums are of g = ±(code − the commoner homozygote's code). That keeps float32 accurate for a rare
allele, and changes no estimate: every model holds an intercept and the exposure's own terms.
"""

from typing import NamedTuple

import numpy as np

from lps_cli.association.carrier_scores import MEASURES, by_sample, carrier_sums
from lps_cli.genotypes.calls import Genotypes, best_guesses
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.runtime.jit import kernel
from lps_cli.runtime.lazy import lazy
from lps_cli.runtime.simd import popcount

CODES = {"additive": (0, 1, 2), "dominant": (0, 1, 1), "recessive": (0, 0, 1)}
_TILE = 1 << 17  # dosages that stay in the cache between their products


@kernel
def _counts(planes: Array, group: Array) -> Array:
    counts = np.zeros((planes.shape[0], planes.shape[1]), np.int64)
    for snp in range(planes.shape[0]):
        for plane in range(planes.shape[1]):
            row, total = planes[snp, plane], 0
            for word in range(len(row)):
                total += popcount(row[word] & group[word])
            counts[snp, plane] = total
    return counts


class Measures:
    """Numbers [measure, sample]. Only the first `squared` are summed against g² too."""

    def __init__(self, rows: Array, squared: int) -> None:
        self.count, self.squared, self.totals = len(rows), squared, rows[:squared].sum(axis=1)
        self.table, self._samples = by_sample(rows, len(rows) > MEASURES), rows.shape[1]

    @lazy
    def matrix(self) -> Array:
        return np.hstack([*self.table])[: self._samples]


class Sums(NamedTuple):
    """[SNP, measure], over the samples that have a genotype."""

    plain: Array  # of the squared measures alone
    first: Array  # times g
    second: Array  # times g², of the squared measures


class CodedSnps:
    def __init__(self, snps: Genotypes, coding: str) -> None:
        self.variants, self.samples = snps.variants, snps.sample_count
        self.dosages = snps.dosages(slice(None)) if snps.has_dosages else None
        calls = snps.read(slice(None)) if self.dosages is None else best_guesses(self.dosages)
        self.absent = calls[:, 0] & calls[:, 1]
        # [SNP, 3, word] who has one copy, who two, and who no call
        self._planes = np.empty((len(calls), 3, calls.shape[2]), np.uint64)
        self._planes[:, 2] = self.absent
        np.bitwise_xor(calls, self.absent[:, None], out=self._planes[:, :2])
        self.counts = self.counts_in(bits.everyone(self.samples))
        self.flipped = self.counts[:, 2] > self.counts[:, 0]
        self.known = self.samples - self.counts[:, 3]
        self._codes = np.array([*CODES[coding], np.nan])
        self._uses_dosages = self.dosages is not None and coding == "additive"

    def counts_in(self, group: Array) -> Array:
        """[SNP, 4] of no, one and two copies and of no call, among some packed samples."""
        counts = _counts(self._planes, group)
        return np.c_[bits.count(group) - counts.sum(axis=1), counts]

    def carriers_in(self, group: Array) -> Array:
        """[SNP, 2] how many have the commoner homozygote's code, and how many another."""
        counts, major = self.counts_in(group)[:, :3], self._codes[2 * self.flipped]
        others = (counts * (self._codes[:3] != major[:, None])).sum(axis=1)
        return np.c_[counts.sum(axis=1) - others, others]

    def gaps(self, snp: int) -> Array:
        return np.flatnonzero(bits.unpack(self.absent[snp], self.samples).view(bool))

    def values(self, snp: int) -> Array:
        """[sample] the code itself, with NaN for missing."""
        if self._uses_dosages and self.dosages is not None:
            return self.dosages[snp].astype(float)
        one, two, absent = bits.unpack(self._planes[snp], self.samples)
        return self._codes.take(one + 2 * two + 3 * absent)

    @property
    def sign(self) -> Array:
        return np.where(self.flipped, -1.0, 1.0)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of the copies or dosages of the file's allele."""
        known = np.where(self.known, self.known, np.nan)
        if self.dosages is None:
            mean, square = (self.counts[:, :3] @ np.arange(3) ** k / known for k in (1, 2))
            return mean, square - mean**2
        sums = self._of_dosages(np.ones((self.samples, 1), np.float32), 1)
        mean, square = (each[:, 0] / known for each in sums)
        return np.where(self.flipped, 2 - mean, mean), square - mean**2

    def sums(self, measures: Measures) -> Sums:
        squared, gaps = measures.squared, np.flatnonzero(self.counts[:, 3])
        plain = np.tile(measures.totals, (len(self.absent), 1))
        if len(gaps):
            table = measures.table[: -(-squared // measures.table.shape[2])]
            plain[gaps] -= carrier_sums(self.absent[gaps], table).reshape(len(gaps), -1)[
                :, :squared
            ]
        if self._uses_dosages:
            first, second = self._of_dosages(measures.matrix, squared)
            return Sums(plain, first[:, : measures.count], second)
        rows = self._minor_planes
        levels = carrier_sums(rows.reshape(-1, rows.shape[2]), measures.table)
        levels, (none, one, two, _) = levels.reshape(len(rows), 2, -1), self._codes
        codes = np.where(self.flipped[:, None], [two - one, two - none], [one, two])[:, :, None]
        first, second = (levels * codes).sum(axis=1), (levels * codes**2).sum(axis=1)
        return Sums(plain, first[:, : measures.count], second[:, :squared])

    @lazy
    def _minor_planes(self) -> Array:
        planes, any_call = self._planes[:, :2].copy(), self._planes[self.flipped]
        planes[self.flipped, 1] = ~np.bitwise_or.reduce(any_call, 1) & bits.everyone(self.samples)
        return planes

    @lazy
    def _minor_dosages(self) -> Array:
        assert self.dosages is not None
        rows = np.empty_like(self.dosages)
        for row, given, flipped in zip(rows, self.dosages, self.flipped, strict=True):
            np.fmax(2 - given if flipped else given, 0, out=row)  # and so 0 for NaN
        return rows

    def _of_dosages(self, matrix: Array, squared: int) -> tuple[Array, Array]:
        rows = self._minor_dosages
        first, second = np.zeros((len(rows), matrix.shape[1])), np.zeros((len(rows), squared))
        for part in bits.blocks(self.samples, max(len(rows), 32), _TILE):
            first += rows[:, part] @ matrix[part]
            second += np.square(rows[:, part]) @ matrix[part, :squared]
        return first, second
