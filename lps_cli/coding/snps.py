"""The variables of SNPs, computed on packed calls for a block of SNPs at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lps_cli.coding.filling import drawn_calls
from lps_cli.coding.matrix import NumericCodes, VariableMatrix
from lps_cli.coding.variable import MIRRORED, Variable
from lps_cli.genotypes.calls import Variants
from lps_cli.genotypes.matching import is_indel
from lps_cli.options import CodingOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.study.study import Study

# The tests that each coding makes of the number of copies.
TESTS = {
    "genotype": (("=", 1), ("=", 2)),
    "dominant": ((">=", 1),),
    "recessive": (("=", 2),),
    "cumulative": ((">=", 1), ("=", 2)),
    "full": (("=", 0), ("=", 1), ("=", 2)),
    "additive": (("", 0),),
}


@dataclass(frozen=True)
class SnpBlock:
    """SNPs turned to count the minor or the risk allele, with missing calls filled."""

    variants: Variants
    samples: int
    calls: Array  # [SNP, copies, word]
    counts: Array  # [SNP, copies]
    flipped: Array  # the allele is not the one that the file counts
    fill: Array
    frequency: Array  # among the known calls
    missing: Array  # [SNP, 2] how many calls were missing: in all, and in cases
    absent: Array  # [SNP, word] which they were

    def moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation of the number of copies."""
        mean = self.counts @ np.arange(3) / self.samples
        squares = (self.counts * (np.arange(3) - mean[:, None]) ** 2).sum(axis=1)
        return mean, np.sqrt(squares / max(self.samples - 1, 1))


class SnpVariables(NamedTuple):
    matrix: VariableMatrix  # its columns are places in the block
    test: Array  # each variable's place in TESTS


def read_block(study: Study, rows: slice, options: CodingOptions) -> SnpBlock:
    packed, variants = study.snps.read(rows), study.snps.variants.take(rows)
    low, high = packed[:, 0], packed[:, 1]
    absent = low & high
    calls = np.stack([~(low | high) & bits.everyone(study.size), low ^ absent, high ^ absent], 1)
    counts = bits.count(calls)
    major = _counts_the_major(variants, counts)
    flipped = _flips(study, variants, calls, major, options)
    calls[flipped], counts[flipped] = calls[flipped, ::-1], counts[flipped, ::-1]
    known, fill = counts.sum(axis=1), counts.argmax(axis=1)
    frequency = counts @ np.arange(3) / np.where(known, 2 * known, np.nan)
    missing = np.column_stack([study.size - known, np.zeros(len(known), np.int64)])
    gaps = np.flatnonzero(missing[:, 0])
    missing[gaps, 1] = bits.count(absent[gaps] & bits.pack(study.upper))
    if study.fill_seed is None:
        calls[gaps, fill[gaps]] |= absent[gaps]
        counts[gaps, fill[gaps]] += missing[gaps, 0]
    else:
        # Drawn for the minor allele, so that no coding or orientation changes a draw.
        turned = (flipped != major)[gaps, None]
        observed = np.where(turned, counts[gaps, ::-1], counts[gaps])
        drawn = drawn_calls(variants.name[gaps], absent[gaps], observed, study.fill_seed)
        calls[gaps] |= np.where(turned[:, None], drawn[:, ::-1], drawn)
        counts = bits.count(calls)
    return SnpBlock(variants, study.size, calls, counts, flipped, fill, frequency, missing, absent)


def _counts_the_major(variants: Variants, counts: Array) -> Array:
    major = counts[:, 2] > counts[:, 0]
    # The alphabet settles a tie, so that every format of one study gives the same variables.
    for tie in np.flatnonzero(counts[:, 2] == counts[:, 0]):
        major[tie] = "" < variants.other_allele[tie] < variants.allele[tie]
    return major


def _flips(
    study: Study, variants: Variants, calls: Array, major: Array, options: CodingOptions
) -> Array:
    flipped = major.copy()
    if options.orient == "risk":
        cases, controls = (bits.count(calls & bits.pack(s)) for s in study.cases_and_controls())
        copies = np.arange(3)
        excess = cases @ copies * controls.sum(axis=1) - controls @ copies * cases.sum(axis=1)
        flipped = np.where(excess == 0, flipped, excess < 0)
    if options.coding == "additive":  # its name could not show a flip to an unnamed allele
        flipped &= np.array([_is_named(allele) for allele in variants.other_allele], bool)
    return flipped


def _is_named(allele: str) -> bool:
    return bool(allele) and "/" not in allele


def varied_enough(support: Array, samples: int, options: CodingOptions) -> Array:
    """Whether 0/1 variables with so many ones are neither constant nor nearly so."""
    return np.minimum(support, samples - support) >= max(options.min_frequency * samples - 1e-9, 1)


def code_snps(block: SnpBlock, options: CodingOptions) -> SnpVariables:
    if options.coding == "additive":
        return _additive(block, options.standardize)
    tests = TESTS[options.coding]
    spans = [slice(copies, 3 if operation == ">=" else copies + 1) for operation, copies in tests]
    rows = np.stack([np.bitwise_or.reduce(block.calls[:, span], axis=1) for span in spans], 1)
    support = np.column_stack([block.counts[:, span].sum(axis=1) for span in spans])
    snp, test = np.nonzero(varied_enough(support, block.samples, options))
    return SnpVariables(VariableMatrix(rows[snp, test], block.samples, snp), test)


def _additive(block: SnpBlock, standardize: bool) -> SnpVariables:
    snp = np.flatnonzero(block.counts.max(axis=1) < block.samples)
    centre, scale = block.moments() if standardize else np.ones((2, len(block.counts)))
    no_dense = np.empty((0, block.samples)), np.full(len(snp), -1)
    codes = NumericCodes(block.calls[snp, 2], centre[snp], scale[snp], *no_dense)
    matrix = VariableMatrix(block.calls[snp, 1], block.samples, snp, codes)
    return SnpVariables(matrix, np.zeros(len(snp), np.int64))


def define_snps(
    block: SnpBlock, coded: SnpVariables, options: CodingOptions, fill: bool
) -> list[Variable]:
    codes, variants, definitions = coded.matrix.numeric, block.variants, []
    flips, fills = block.flipped.tolist(), block.fill.tolist()
    told = variants.from_reference.tolist()
    for place, (snp, test) in enumerate(zip(coded.matrix.column.tolist(), coded.test.tolist())):  # noqa: B905
        (operation, copies), usual = TESTS[options.coding][test], fills[snp]
        allele, other, name = variants.allele[snp], variants.other_allele[snp], variants.name[snp]
        if flips[snp] and _is_named(other):
            allele, other = other, allele
        elif flips[snp]:  # the same test, put in terms of the allele that has a name
            operation, copies, usual = MIRRORED[operation], 2 - copies, 2 - usual
        label = f"{name}_{allele}" if allele else name
        definitions.append(
            Variable(
                label if codes else f"{label}{operation}{copies}",
                name,
                "snp",
                () if codes else ((operation, copies),),
                False,
                usual if fill else None,
                float(codes.centre[place]) if codes else 0.0,
                float(codes.scale[place]) if codes else 1.0,
                allele,
                other,
                variants.chromosome[snp],
                variants.position[snp],
                reference=variants.reference(snp) if told[snp] and is_indel(allele, other) else "",
            )
        )
    return definitions
