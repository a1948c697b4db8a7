"""Kinship with few pairs of relatives. Families are blocks of A, and are inverted one by one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from lps_cli.genotypes.relatives import Pairs
from lps_cli.messages import log
from lps_cli.mixed.symmetric import Operator
from lps_cli.runtime.bits import Array

_LARGEST_BLOCK = 1000  # samples; larger pedigrees are factorised together, as one sparse matrix
_PROBES = 64
_ROUNDING = 1e-6


class _Blocks(NamedTuple):
    """The families of one size."""

    members: Array  # [family, member]
    matrices: Array  # [family, member, member]


def _assembled(blocks: list[_Blocks], size: int) -> Any:
    parts = [np.empty((3, 0))]
    for members, matrices in blocks:
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None])
        parts.append(np.array([rows.ravel(), columns.ravel(), matrices.ravel()]))
    row, column, values = np.hstack(parts)
    return sparse.csr_array((values, (row.astype(int), column.astype(int))), (size, size))


@dataclass(frozen=True, eq=False)
class SparseKinship:
    matrix: Any
    blocks: list[_Blocks]
    pedigree: Array  # the samples of the families that are too large for a block
    counted = 0
    is_dense = False

    @classmethod
    def of(cls, pairs: Pairs) -> "SparseKinship":
        """Setting small values to zero can leave a matrix with negative eigenvalues."""
        size = len(pairs.diagonal)
        half = sparse.csr_array((pairs.relationship, (pairs.first, pairs.second)), (size, size))
        matrix = (half + half.T + sparse.diags_array(pairs.diagonal)).tocsr()
        family = csgraph.connected_components(matrix, directed=False)[1]
        sizes, order = np.bincount(family)[family], np.argsort(family, kind="stable")
        blocks, lowest = [], 0.0
        for block in _by_size(matrix, order, sizes):
            values, vectors = np.linalg.eigh(block.matrices)
            lowest = min(lowest, float(values.min()))
            repaired = vectors * values.clip(0)[:, None] @ vectors.swapaxes(1, 2)
            blocks.append(_Blocks(block.members, repaired))
        is_large = sizes > _LARGEST_BLOCK
        large, lift = _only(matrix, is_large), 0.0
        if is_large.any():
            start = np.random.default_rng(0).normal(size=size)
            lift = max(-float(linalg.eigsh(large, 1, which="SA", v0=start, tol=1e-3)[0][0]), 0)
        if (lowest := min(lowest, -lift)) < -_ROUNDING:
            log.info(
                f"The kinship matrix has eigenvalues down to {lowest:.2g}, as a thresholded one "
                f"may. The families at fault were changed just enough to have none below zero."
            )
        whole = _assembled(blocks, size) + large + sparse.diags_array(1.01 * lift * is_large)
        return cls(whole.tocsr(), blocks, np.flatnonzero(is_large))

    def times(self, columns: Array) -> Array:
        return self.matrix @ columns

    def times_without(self, chromosome: str) -> Operator | None:
        """A locus has next to no share in it."""
        return None

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def inverse(self, scales: Array) -> "SparseInverse":
        """Of I + K ∘ SSᵀ, for some columns S."""
        inverted = []
        for members, matrices in self.blocks:
            own = matrices * (scales[members] @ scales[members].swapaxes(1, 2))
            inverted.append(_Blocks(members, np.linalg.inv(own + np.eye(members.shape[1]))))
        factors = None
        if len(self.pedigree):
            large = self.matrix[self.pedigree][:, self.pedigree]
            sides = [sparse.diags_array(each) for each in scales[self.pedigree].T]
            whole = sum((side @ large @ side for side in sides), sparse.eye_array(large.shape[0]))
            options = {"SymmetricMode": True}
            factors = linalg.splu(whole.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)
        return SparseInverse(self, _assembled(inverted, len(scales)), factors)


def _only(matrix: Any, chosen: Array) -> Any:
    found = (sparse.diags_array(1.0 * chosen) @ matrix).tocsr()
    found.eliminate_zeros()
    return found


def _by_size(matrix: Any, order: Array, sizes: Array) -> Iterator[_Blocks]:
    """`order` has the samples family by family, and `sizes` the size of each one's."""
    for size in np.unique(sizes[sizes <= _LARGEST_BLOCK]).tolist():
        members = order[sizes[order] == size]
        own, matrices = matrix[members][:, members].tocoo(), np.zeros((len(members), size))
        matrices[own.row, own.col % size] = own.data
        yield _Blocks(members.reshape(-1, size), matrices.reshape(-1, size, size))


class SparseInverse(NamedTuple):
    kinship: SparseKinship
    of_blocks: Any
    factors: Any  # of the large pedigrees

    def times(self, columns: Array) -> Array:
        solved = self.of_blocks @ columns
        if self.factors is not None:
            solved[self.kinship.pedigree] = self.factors.solve(columns[self.kinship.pedigree])
        return solved

    def trace(self, scales: Array) -> float:
        """tr(A⁻¹ K ∘ SSᵀ). In a large pedigree it is Hutchinson's estimate, on fixed probes."""
        matrix, own = self.kinship.matrix, self.kinship.pedigree
        total = float((scales * (self.of_blocks.multiply(matrix) @ scales)).sum())
        if self.factors is not None:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(own), _PROBES))
            large, sides = matrix[own][:, own], scales[own].T[:, :, None]
            related = sum(side * (large @ (side * probes)) for side in sides)
            total += float((self.factors.solve(probes) * related).sum()) / _PROBES
        return total
