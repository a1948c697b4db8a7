"""A study's columns for the tests: packed in blocks for the scans, and one by one for refits.

Planes are [column, 3, word]: who has level 1, who has level 2, and who has no value. Level 0 is
a SNP's commoner homozygote.
"""

import functools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from lps_cli.coding.columns import code_factors
from lps_cli.coding.snps import code_snps, define_snps, read_block
from lps_cli.coding.variable import Variable
from lps_cli.inference.predictor import Predictor, factor_predictor, snp_predictor
from lps_cli.messages import muted
from lps_cli.options import CodingOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.study.study import Study

_WORTH_HOLDING = 1_200_000_000  # genotypes, at four to the byte; more are read on each pass
_BLOCK_GENOTYPES = 1 << 24
_FEW_FACTORS = 20  # as in an epidemiological study, and not in a table of expression levels
_FULL = CodingOptions(coding="full")


class Predictors:
    """Columns are known by their places in the study: the SNPs, then the factors."""

    def __init__(self, study: Study, coding: CodingOptions) -> None:
        small = len(study.snps) * study.size <= _WORTH_HOLDING
        self._study = replace(study, snps=study.snps.held()) if small else study
        self.samples, self.names, self.snps = study.size, study.column_names, len(study.snps)
        self.factors = self._factor_predictors(coding)
        self._snp_predictor = functools.lru_cache(max(64, 50_000_000 // study.size))(self._read_snp)

    def _is_exposure(self, place: int) -> bool:
        anchored = self._study.anchored
        few = len(self._study.factors) <= _FEW_FACTORS
        return few or (anchored is not None and bool(anchored[place]))

    def _factor_predictors(self, coding: CodingOptions) -> dict[int, Predictor]:
        """The user's cut points hold, but no option that only shapes the lasso's variables."""
        plain = CodingOptions(
            cut=coding.cut, cut_default=coding.cut_default, barcode_k=coding.barcode_k
        )
        with muted():
            coded = code_factors(self._study, plain)
        variables: dict[int, list[Variable]] = defaultdict(list)
        for variable, place in zip(coded.definitions, coded.matrix.column.tolist(), strict=True):
            variables[self.snps + place].append(variable)
        members = (
            factor_predictor(at, self._study.factors[at - self.snps], own, self._is_exposure(at))
            for at, own in variables.items()
        )
        return {each.place: each for each in members if len(each.labels) > 1}

    @functools.cached_property
    def exposures(self) -> list[int]:
        """The factors that are each scanned against all columns by themselves."""
        wide = {place for place, each in self.factors.items() if len(each.labels) > 3}
        return [place for place in self.factors if place in wide or self._is_exposure(place)]

    @functools.cached_property
    def packed(self) -> Array:
        """All other columns, which the scans take in blocks."""
        others = sorted(set(self.factors).difference(self.exposures))
        return np.r_[np.arange(self.snps), np.array(others, np.int64)]

    def blocks(self, places: Array) -> list[Array]:
        return [places[part] for part in bits.blocks(len(places), self.samples, _BLOCK_GENOTYPES)]

    def planes(self, places: Array) -> Array:
        """For columns of at most three levels."""
        planes = np.empty((len(places), 3, bits.word_count(self.samples)), np.uint64)
        for rows in self.blocks(np.flatnonzero(places < self.snps)):
            planes[rows] = self._snp_planes(places[rows])
        for row in np.flatnonzero(places >= self.snps):
            planes[row] = planes_of(self.factors[places[row]].level)
        return planes

    def _snp_planes(self, places: Array) -> Array:
        calls = self._study.snps.take(places).read(slice(None))
        absent = calls[:, 0] & calls[:, 1]
        planes = np.stack([calls[:, 0] ^ absent, calls[:, 1] ^ absent, absent], axis=1)
        counts = bits.count(planes)
        flipped = counts[:, 1] > self.samples - counts.sum(axis=1)
        planes[flipped, 1] = ~(calls[flipped, 0] | calls[flipped, 1]) & bits.everyone(self.samples)
        return planes

    def __getitem__(self, place: int) -> Predictor:
        """For a column that varies."""
        return self._snp_predictor(int(place)) if place < self.snps else self.factors[place]

    def chromosome(self, place: int) -> str:
        """Empty for a factor, or where the file does not tell."""
        return str(self._study.snps.variants.chromosome[place]) if place < self.snps else ""

    def _read_snp(self, place: int) -> Predictor:
        block = read_block(self._study, slice(place, place + 1), _FULL)
        snp = define_snps(block, code_snps(block, _FULL), _FULL, fill=False)[0]
        calls = bits.unpack(block.calls[0], self.samples)
        level = (calls[1] + 2 * calls[2]).astype(np.int8)
        level[bits.unpack(block.absent[0], self.samples) > 0] = -1
        mirrored = bool(block.flipped[0]) and snp.allele == block.variants.allele[0]
        return snp_predictor(place, snp, level, mirrored)


def planes_of(level: Array) -> Array:
    return bits.pack(np.array([level == 1, level == 2, level < 0]))
