"""The genetic relationship matrix of a study's samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lps_cli import limits
from lps_cli.errors import DataError, counted
from lps_cli.genotypes.calls import MISSING_CALL, Genotypes, unpack_calls
from lps_cli.genotypes.grm import read_grm
from lps_cli.messages import Progress, log
from lps_cli.mixed.symmetric import Operator, add_lower, mirrored, product
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.study.study import Study

_ROUGH_BELOW = 1000  # SNPs; the noise in such a matrix inflates the test of a SNP outside it
SLACK = 0.1  # missing calls leave a matrix of GCTA or PLINK with eigenvalues a little below zero


class Kinship(NamedTuple):
    matrix: Array  # [sample, sample] of float32
    snps: Genotypes | None = None  # those that it came from; None for a matrix that was given
    counted: int = 0  # how many of them vary
    threads: int = 1

    def times(self, columns: Array) -> Array:
        return product(self.matrix, columns, self.threads)

    def times_without(self, chromosome: str) -> Operator | None:
        """The same for the other chromosomes' matrix, which is never made. None if they are too
        few, or are not known."""
        if self.snps is None or not chromosome:
            return None
        own = self.snps.take(np.flatnonzero(self.snps.variants.chromosome == chromosome))
        if len(own) == 0 or len(self.snps) - len(own) < max(len(own), _ROUGH_BELOW):
            return None
        others = self.counted - sum(map(len, _codes(own)))
        if others == 0:
            return None

        def times(columns: Array) -> Array:
            single = columns.astype(np.float32)
            share = sum(codes.T @ (codes @ single) for codes in _codes(own))
            return (self.counted * self.times(columns) - share) / others

        return times


def kinship_of(study: Study, grm: str | None, threads: int = 1) -> Kinship:
    limits.enforce_related(study.size)
    if grm is not None:
        return Kinship(_given(grm, study), threads=threads)
    snps = study.autosomes
    matrix, count = (
        relationship_sums(snps, threads) if snps is not None and len(snps) else (np.empty(0), 0)
    )
    if count == 0:
        raise DataError("--kinship needs autosomal SNPs that vary, and there are none. Use --grm.")
    matrix /= count
    log.info(
        f"Kinship comes from {counted(count, 'autosomal SNP')}, before any filter of variants."
    )
    if count < _ROUGH_BELOW:
        log.warning(
            f"Kinship from only {counted(count, 'SNP')} is rough, and soaks up part of their own "
            f"effects. Give a genome-wide fileset with --extract, or a matrix with --grm."
        )
    return Kinship(matrix, snps, count, threads)


def relationship_sums(snps: Genotypes, threads: int) -> tuple[Array, int]:
    """Σ z zᵀ over the SNPs that vary, with z = (x − 2f) / √(2f(1 − f)) and 0 for a missing call."""
    sums, count = np.zeros((snps.sample_count, snps.sample_count), np.float32), 0
    with Progress("Kinship", len(snps)) as progress:
        for codes in _codes(snps):
            add_lower(sums, codes.T, codes.T, threads)
            count += len(codes)
            progress.advance(len(codes))
    return mirrored(sums), count


def _codes(snps: Genotypes) -> Iterator[Array]:
    """z [SNP, sample], a block at a time."""
    for rows in bits.blocks(len(snps), snps.sample_count, 1 << 24):
        yield standardised_calls(unpack_calls(snps.read(rows), snps.sample_count))


def standardised_calls(calls: Array) -> Array:
    known = calls != MISSING_CALL
    frequency = (calls * known).sum(axis=1) / np.maximum(2 * known.sum(axis=1), 1)
    varied = (frequency > 0) & (frequency < 1)
    frequency = frequency[varied, None].astype(np.float32)
    return (
        (calls[varied] - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency)) * known[varied]
    )


def _given(prefix: str, study: Study) -> Array:
    matrix = mirrored(read_grm(prefix, study.samples))
    scale = float(matrix.diagonal().mean())
    lifted = matrix.copy()
    lifted[np.diag_indices_from(lifted)] += SLACK * scale
    if not scale > 0 or lapack.spotrf(lifted.T, overwrite_a=True, clean=False)[1]:
        raise DataError(
            f"--grm {prefix} is not positive semi-definite, so it is no relationship matrix. Was "
            f"it made sparse, or does it hold KING's coefficients? Write it with gcta --make-grm "
            f"or plink2 --make-grm-bin, or use --kinship."
        )
    if abs(scale - 1) > 0.25:
        log.info(f"--grm {prefix}: its diagonal has a mean of {scale:.3g}, and is scaled to 1.")
        matrix /= scale
    return matrix
