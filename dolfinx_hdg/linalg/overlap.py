"""A rank's part of the trace matrix, with a few layers of its neighbours' facets around it.

Without them, every streamline that weaves along a partition's ragged edge costs iterations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.native import ffi, pointer


class Overlap:
    """An `hdg_matrix` of the couplings among a rank's facets and some of other ranks.

    Rows away from the partition's edge are not copied: they point into the trace matrix.

    Attributes:
        borrowed: The global indices of the other ranks' facets, which follow the owned ones.
        struct: The `hdg_matrix`.
    """

    def __init__(self, matrix: TraceMatrix, layers: int) -> None:
        owned, block = matrix.owned, matrix.block
        first = matrix.petsc.getOwnershipRange()[0] // block
        lengths, remote_lengths = np.diff(matrix.starts[: 2 * owned + 1]).reshape(2, owned)
        at_edge = remote_lengths > 0

        self.borrowed = np.zeros(0, dtype=np.int64)
        fetched = [_block_rows(matrix, first + np.flatnonzero(at_edge))]
        for _ in range(layers):
            reached = np.setdiff1d(fetched[-1][1], self.borrowed)
            layer = reached[(reached < first) | (reached >= first + owned)]
            self.borrowed = np.concatenate([self.borrowed, layer])
            fetched.append(_block_rows(matrix, layer))
        counts, columns, values = map(np.concatenate, zip(*fetched, strict=True))

        # The outermost rows reach beyond the overlap, and lose those blocks.
        local = self._local_numbers(columns, first, owned)
        row_of = np.repeat(np.arange(len(counts)), counts)
        starts = np.cumsum(counts) - counts
        place = np.arange(len(values)) // block - block * np.repeat(starts, counts * block**2)
        block_of = np.repeat(starts, counts * block**2) + place % np.repeat(
            counts, counts * block**2
        )
        values = values[local[block_of] >= 0]
        counts = np.bincount(row_of[local >= 0], minlength=len(counts))

        copied = np.concatenate([at_edge, np.ones(len(self.borrowed), dtype=bool)])
        all_counts = np.concatenate([lengths, np.zeros_like(self.borrowed)])
        all_counts[copied] = counts
        neighbours = np.empty(all_counts.sum(), dtype=np.int32)
        in_copy = np.repeat(copied, all_counts)
        neighbours[in_copy] = local[local >= 0]
        neighbours[~in_copy] = matrix.neighbours[: lengths.sum()][np.repeat(~at_edge, lengths)]
        rows = np.empty(len(copied), dtype=np.int64)
        rows[:owned] = _addresses(matrix.values, lengths, block)
        rows[copied] = _addresses(values, counts, block)

        self._kept = (
            values,
            [pointer(a) for a in (np.append(0, all_counts.cumsum()), neighbours, rows)],
        )
        members = dict(zip(("starts", "neighbours", "rows"), self._kept[1], strict=True))
        self.struct = ffi.new("hdg_matrix *", {"owned": len(rows), **members})

    def _local_numbers(self, facets: NDArray[Any], first: int, owned: int) -> NDArray[Any]:
        """The place of each facet in the overlap, or −1."""
        numbers = np.where((first <= facets) & (facets < first + owned), facets - first, -1)
        known = np.isin(facets, self.borrowed)
        order = np.argsort(self.borrowed)
        numbers[known] = owned + order[np.searchsorted(self.borrowed, facets[known], sorter=order)]
        return numbers


def _block_rows(matrix: TraceMatrix, facets: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Any ranks' block rows: the count of blocks in each, their global columns, and the values."""
    A, block = matrix.petsc, matrix.block
    rows = PETSc.IS().createBlock(block, facets.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    everything = PETSc.IS().createStride(A.size[1], 0, 1, comm=PETSc.COMM_SELF)
    starts, columns, values = A.createSubMatrices([rows], [everything])[0].getValuesCSR()
    lengths = np.diff(starts)
    in_first_row = np.repeat(np.arange(len(lengths)) % block == 0, lengths)
    return lengths[::block] // block, columns[in_first_row][::block] // block, values


def _addresses(values: NDArray[Any], counts: NDArray[Any], block: int) -> NDArray[Any]:
    return values.ctypes.data + (counts.cumsum() - counts) * block**2 * values.itemsize
