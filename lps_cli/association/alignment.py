"""The variants of several cohorts as one list, each with the alleles of the first that has it."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from lps_cli import constants
from lps_cli.association.cohorts import TEXTS
from lps_cli.runtime.bits import Array

REPEATED, OTHER_ALLELES = "a repeated ID", "other alleles"
AMBIGUOUS = "A/T or C/G, with a frequency that cannot settle the strand"
_COMPLEMENTS = {"A": "T", "T": "A", "C": "G", "G": "C"}


class Aligned(NamedTuple):
    """Each is [row of the cohort]."""

    place: Array  # in the list
    sign: Array  # −1 where it counts the other allele, and 0 where it is set aside
    reasons: dict[str, Array]
    moved: Array  # it has the ID of a variant at another position
    is_new: Array


def as_numpy(column: Any, fill: Any) -> Array:
    return np.array(column.fill_null(fill).to_numpy(zero_copy_only=False))


class VariantList:
    """Cohorts are matched by ID, and where that fails by position and alleles."""

    def __init__(self) -> None:
        self.table = pa.table({name: pa.array([], pa.string()) for name in TEXTS})
        self._sites = pa.chunked_array([], pa.string())
        self._alleles, self._frequency = np.empty((2, 0), np.int32), np.empty(0)
        self._codes = {name: at for at, name in enumerate([*_COMPLEMENTS, "NA"])}

    def __len__(self) -> int:
        return len(self._frequency)

    def _coded(self, column: Any) -> Array:
        coded = compute.utf8_upper(column).combine_chunks().dictionary_encode()
        names = coded.dictionary.to_pylist()
        known = [self._codes.setdefault(name, len(self._codes)) for name in names]
        return np.array(known, np.int32)[coded.indices.to_numpy()]

    def align(self, table: Any) -> Aligned:
        alleles = np.array([self._coded(table[name]) for name in TEXTS[3:]])
        frequency, sites = as_numpy(table["effect_allele_frequency"], np.nan), _sites(table)
        place, repeated = self._found(table, sites, alleles)
        new = (place < 0) & ~repeated
        place[new] = len(self) + np.arange(new.sum())
        if new.any():
            self.table = pa.concat_tables([self.table, table.select(TEXTS).filter(new)])
            self._sites = pa.chunked_array([*self._sites.chunks, *sites.filter(new).chunks])
            self._alleles = np.hstack([self._alleles, alleles[:, new]])
            self._frequency = np.r_[self._frequency, frequency[new]]
        if len(self) == 0:
            return Aligned(place, 0 * place, {REPEATED: repeated}, new, new)
        sign, ambiguous = _signs(
            alleles, frequency, self._alleles[:, place], self._frequency[place]
        )
        sign = np.where(new, 1, sign * ~repeated)
        reasons = {REPEATED: repeated, AMBIGUOUS: (sign == 0) & ambiguous & ~repeated}
        reasons[OTHER_ALLELES] = (sign == 0) & ~repeated & ~ambiguous
        moved = as_numpy(compute.not_equal(sites, self._sites.take(place.clip(0))), False)
        return Aligned(place, sign, reasons, moved & ~repeated, new)

    def _found(self, table: Any, sites: Any, alleles: Array) -> tuple[Array, Array]:
        """Each row's place, or −1; and whether it shares its ID with another row."""
        ids = table["variant"]
        unnamed = as_numpy(compute.is_in(ids, pa.array([".", "NA", ""])), False)
        first = as_numpy(compute.index_in(ids, ids), -1)
        repeated = (np.bincount(first)[first] > 1) & ~unnamed
        place = as_numpy(compute.index_in(ids, self.table["variant"]), -1).astype(np.int64)
        place[unnamed] = -1
        if len(self) and len(lost := np.flatnonzero((place < 0) & ~repeated)):
            free = np.setdiff1d(np.arange(len(self)), place)
            keys = (
                _keys(sites.take(lost), alleles[:, lost]),
                _keys(self._sites.take(free), self._alleles[:, free]),
            )
            place[lost] = np.r_[free, -1][as_numpy(compute.index_in(*keys, skip_nulls=True), -1)]
            repeated |= (place >= 0) & (np.bincount(place + 1)[place + 1] > 1)
        return place, repeated


def _sites(table: Any) -> Any:
    """Null where the place is not known."""
    chromosome = compute.utf8_ltrim(compute.utf8_upper(table["chromosome"]), "CHR0")
    chromosome = compute.if_else(compute.equal(chromosome, "X"), "23", chromosome)
    position = table["base_pair_location"]
    unknown = compute.is_in(position, pa.array(["NA", "0", ""]))
    return compute.binary_join_element_wise(
        chromosome, compute.if_else(unknown, None, position), ":"
    )


def _complements(alleles: Array) -> Array:
    """A, T, C and G have the codes 0 to 3. Longer alleles are not turned."""
    return np.where(alleles < 4, alleles ^ 1, alleles)


def _keys(sites: Any, alleles: Array) -> Any:
    """The same from either strand, and whichever allele is counted."""
    pairs = [np.sort(each, axis=0).astype(np.int64) for each in (alleles, _complements(alleles))]
    number = np.minimum(*(low << 32 | high for low, high in pairs))
    return compute.binary_join_element_wise(sites, pa.array(number).cast(pa.string()), ":")


def _signs(alleles: Array, frequency: Array, known: Array, theirs: Array) -> tuple[Array, Array]:
    """1, −1 or 0 for each variant, and whether both are the same A/T or C/G SNP."""

    def sign(own: Array) -> Array:
        same, swapped = (own == known).all(axis=0), (own[::-1] == known).all(axis=0)
        return np.where(same, 1, -1 * swapped)

    direct, is_snp = sign(alleles), (alleles < 4).all(axis=0)
    found = np.where((direct == 0) & is_snp, sign(_complements(alleles)), direct)
    ambiguous = is_snp & (alleles[0] ^ 1 == alleles[1]) & (direct != 0)
    sides = np.array([frequency, theirs]) - 0.5
    settled = (np.abs(sides) > constants.SETTLED_FREQUENCY).all(axis=0)
    return np.where(ambiguous, np.where(settled, np.sign(sides.prod(axis=0)), 0), found), ambiguous
