"""The genetic relationship matrix of a study's samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import lapack

from lps_cli import limits
from lps_cli.errors import DataError, counted
from lps_cli.genotypes.calls import MISSING_CALL, Genotypes, unpack_calls
from lps_cli.genotypes.grm import SPARSE, grm_paths, read_grm
from lps_cli.genotypes.relatives import read_relatives, read_sparse_grm
from lps_cli.messages import Progress, log
from lps_cli.mixed.symmetric import Operator, add_lower, invert, mirrored, product
from lps_cli.options import InteractionOptions
from lps_cli.runtime import bits
from lps_cli.runtime.bits import Array
from lps_cli.study.study import Study

if TYPE_CHECKING:
    from lps_cli.mixed.sparse import SparseKinship

_ROUGH_BELOW = 1000  # SNPs; the noise in such a matrix inflates the test of a SNP outside it
SLACK = 0.1  # missing calls leave a matrix of GCTA or PLINK with eigenvalues a little below zero


@dataclass(frozen=True, eq=False)
class Kinship:
    matrix: Array  # [sample, sample] of float32
    snps: Genotypes | None = None  # those that it came from; None for a matrix that was given
    counted: int = 0  # how many of them vary
    threads: int = 1
    is_dense = True

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def inverse(self, scales: Array) -> "DenseInverse":
        """Of I + K ∘ SSᵀ, for some columns S."""
        single, whole = scales.astype(np.float32), np.empty_like(self.matrix)
        for part in bits.blocks(len(whole), len(whole)):
            np.multiply(self.matrix[part], single[part] @ single.T, out=whole[part])
        whole[np.diag_indices_from(whole)] += 1
        return DenseInverse(self, invert(whole, self.threads))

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


class DenseInverse(NamedTuple):
    kinship: Kinship
    matrix: Array

    def times(self, columns: Array) -> Array:
        return product(self.matrix, columns, self.kinship.threads)

    def trace(self, scales: Array) -> float:
        """tr(A⁻¹ K ∘ SSᵀ)."""
        own, single = self.kinship.matrix, scales.astype(np.float32)
        parts = bits.blocks(len(own), len(own))
        return sum(float((scales[p] * ((self.matrix[p] * own[p]) @ single)).sum()) for p in parts)


def is_sparse(options: InteractionOptions) -> bool:
    return bool(options.relatives or (options.grm and grm_paths(options.grm)[0].endswith(SPARSE)))


def require_room(study: Study, options: InteractionOptions) -> None:
    if options.is_mixed and not is_sparse(options):
        limits.enforce_related(study.size)


def kinship_from(
    study: Study, options: InteractionOptions, threads: int
) -> "Kinship | SparseKinship":
    if not is_sparse(options):
        return kinship_of(study, options.grm, threads)
    from lps_cli.mixed.sparse import SparseKinship

    if options.relatives:
        return SparseKinship.of(read_relatives(options.relatives, study.samples))
    return SparseKinship.of(read_sparse_grm(options.grm or "", study.samples))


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


def _is_nearly_definite(matrix: Array, scale: float) -> bool:
    lifted = matrix.copy()
    lifted[np.diag_indices_from(lifted)] += SLACK * scale
    return scale > 0 and not lapack.spotrf(lifted.T, overwrite_a=True, clean=False)[1]


def _given(prefix: str, study: Study) -> Array:
    matrix = mirrored(read_grm(prefix, study.samples, study.unfiltered or study.samples))
    scale = float(matrix.diagonal().mean())
    if not _is_nearly_definite(matrix, scale):
        # Missing calls leave PLINK's too low by a constant, which the intercept takes up.
        matrix += max(-float(matrix.mean(dtype=float)), 0) + scale / len(matrix)
        if not _is_nearly_definite(matrix, scale):
            raise DataError(
                f"--grm {prefix} is not positive semi-definite, so it is no relationship matrix. "
                f"Give a sparse one as a .grm.sp, and KING's coefficients with --relatives. If "
                f"many calls are missing, add meanimpute to plink2's --make-grm-bin."
            )
    if abs(scale - 1) > 0.25:
        log.info(f"--grm {prefix}: its diagonal has a mean of {scale:.3g}, and is scaled to 1.")
        matrix /= scale
    return matrix
