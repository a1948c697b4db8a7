"""The calls of a .bed file, a block of variants at a time.

A byte holds four calls, the first in its lowest two bits. As numbers, 0 is two copies of A1, 1 is
missing, 2 is one copy and 3 is none.

Those two bits are nearly our two planes. So the usual layout, a row for each variant, is turned
into planes directly, which `make bench ARGS=bed` shows to be several times as fast as through
bed-reader's bytes. bed-reader reads the other layout.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lps_cli.errors import DataError
from lps_cli.genotypes.calls import CallSource, pack_calls
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array

_HEADER = 3  # bytes, the last of which is 1 if each row is a variant, and 0 if it is a sample


@dataclass(frozen=True)
class BedCalls(CallSource):
    path: Path
    samples: int
    variants: int

    def read(self, variants: Array, samples: Array | None) -> Array:
        with self.path.open("rb") as file:
            if file.read(_HEADER)[2:] == b"\0":
                return self.by_bed_reader(variants, samples)
            if samples is None:
                first, second = _all_bits(self._rows(file, variants))
            else:
                first, second = map(bits.pack, _some_bits(self._rows(file, variants), samples))
        everyone = bits.everyone(self.samples if samples is None else len(samples))
        return np.stack([first ^ second, ~second], axis=1) & everyone

    def _rows(self, file: BinaryIO, variants: Array) -> Array:
        """The variants' bytes, filled out to whole words of samples."""
        width = -(-self.samples // 4)
        rows = np.zeros((len(variants), 16 * bits.word_count(self.samples)), np.uint8)
        starts = np.flatnonzero(np.diff(variants, prepend=-2) != 1).tolist()
        for start, stop in itertools.pairwise([*starts, len(variants)]):
            file.seek(_HEADER + width * int(variants[start]))
            run = np.frombuffer(file.read(width * (stop - start)), np.uint8)
            if len(run) < width * (stop - start):
                raise DataError(f"{self.path} became shorter while it was being read.")
            rows[start:stop, :width] = run.reshape(-1, width)
        return rows

    def by_bed_reader(self, variants: Array, samples: Array | None) -> Array:
        """It is given the sizes, as it reads .fam and .bim files less well than PLINK does."""
        from bed_reader import open_bed

        with open_bed(self.path, self.samples, self.variants, num_threads=1) as bed:
            chosen = slice(None) if samples is None else samples
            return pack_calls(np.minimum(bed.read((chosen, variants), "int8").T.view(np.uint8), 3))


def _some_bits(rows: Array, places: Array) -> list[Array]:
    """The first and the second bit of some calls of each row, as bytes that are zero or not."""
    own, first = np.take(rows, places >> 2, axis=1), (1 << 2 * (places & 3)).astype(np.uint8)
    return [own & first, own & (first << 1)]


def _all_bits(rows: Array) -> list[Array]:
    """The same for all calls, packed: in every 16 bits, each second one moves to the low byte."""
    words, planes = rows.view("<u8"), []
    for plane in (words, words >> 1):
        for shift, kept in ((1, 0x5555), (2, 0x3333), (4, 0x0F0F)):
            plane = plane & np.uint64(kept * 0x0001_0001_0001_0001)
            plane |= plane >> shift
        planes.append(plane.view("<u2").astype(np.uint8).view(np.uint64))
    return planes
