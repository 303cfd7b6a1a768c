"""A rank's part of the trace matrix, with a few layers of its neighbours' facets around it.

Without them, every streamline that weaves along a partition's ragged edge costs iterations.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.native import ffi, pointer


class BlockRows(NamedTuple):
    """Some block rows, laid end to end.

    Attributes:
        counts: The number of blocks in each row.
        columns: The column of each block.
        values: Row by row, a dense row-major matrix of `block` lines and `count * block` columns.
            So the entries of one block are not contiguous.
    """

    counts: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any]


class Overlap:
    """An `hdg_matrix` of the couplings among a rank's facets and some of other ranks.

    Rows away from the partition's edge are not copied: they point into the trace matrix.

    Attributes:
        borrowed: The global indices of the other ranks' facets, which follow the owned ones.
        struct: The `hdg_matrix`.
    """

    def __init__(self, matrix: TraceMatrix, layers: int) -> None:
        owned, block = matrix.owned, matrix.block
        self._own = range(*(row // block for row in matrix.petsc.getOwnershipRange()))
        # The matrix stores each owned row in two parts: with owned columns, and with the others.
        own_counts, remote_counts = np.diff(matrix.starts[: 2 * owned + 1]).reshape(2, owned)
        at_edge = remote_counts > 0
        fetched = self._fetch(matrix, self._own.start + np.flatnonzero(at_edge), layers)
        # The outermost rows reach beyond the overlap, and lose those blocks.
        copy = _without_lost_blocks(fetched._replace(columns=self._local(fetched.columns)), block)

        # The overlap's rows are the owned ones, then the borrowed. Each comes from the copy, or
        # else from the matrix; both hold their rows in this same order.
        is_copied = np.concatenate([at_edge, np.ones(len(self.borrowed), dtype=bool)])
        counts = np.concatenate([own_counts, np.zeros_like(self.borrowed)])
        counts[is_copied] = copy.counts
        neighbours = np.empty(counts.sum(), dtype=np.int32)
        in_copied_row = np.repeat(is_copied, counts)
        neighbours[in_copied_row] = copy.columns
        own_neighbours = matrix.neighbours[: own_counts.sum()]
        neighbours[~in_copied_row] = own_neighbours[np.repeat(~at_edge, own_counts)]
        rows = np.empty(len(is_copied), dtype=np.int64)
        rows[:owned] = _addresses(matrix.values, own_counts, block)
        rows[is_copied] = _addresses(copy.values, copy.counts, block)

        arrays = {"starts": np.append(0, counts.cumsum()), "neighbours": neighbours, "rows": rows}
        members = {name: pointer(array) for name, array in arrays.items()}
        self._kept_alive = copy.values, members
        self.struct = ffi.new("hdg_matrix *", {"owned": len(rows), **members})

    def _fetch(self, matrix: TraceMatrix, edge: NDArray[Any], layers: int) -> BlockRows:
        """The rows at the partition's edge, and layer by layer those that they reach."""
        self.borrowed = np.zeros(0, dtype=np.int64)
        fetched = [_block_rows(matrix, edge)]
        for _ in range(layers):
            reached = np.setdiff1d(fetched[-1].columns, self.borrowed)
            layer = reached[~self._is_owned(reached)]
            self.borrowed = np.concatenate([self.borrowed, layer])
            fetched.append(_block_rows(matrix, layer))
        return BlockRows(*map(np.concatenate, zip(*fetched, strict=True)))

    def _is_owned(self, facets: NDArray[Any]) -> NDArray[np.bool_]:
        return (self._own.start <= facets) & (facets < self._own.stop)

    def _local(self, facets: NDArray[Any]) -> NDArray[Any]:
        """The place of each facet in the overlap, or −1."""
        numbers = np.where(self._is_owned(facets), facets - self._own.start, -1)
        known = np.isin(facets, self.borrowed)
        order = np.argsort(self.borrowed)
        found = np.searchsorted(self.borrowed, facets[known], sorter=order)
        numbers[known] = len(self._own) + order[found]
        return numbers


def _block_rows(matrix: TraceMatrix, facets: NDArray[Any]) -> BlockRows:
    """The rows of any ranks' facets, with global columns. Collective."""
    A, block = matrix.petsc, matrix.block
    rows = PETSc.IS().createBlock(block, facets.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    everything = PETSc.IS().createStride(A.size[1], 0, 1, comm=PETSc.COMM_SELF)
    starts, columns, values = A.createSubMatrices([rows], [everything])[0].getValuesCSR()
    # Blocks are dense, so a block row's first line tells its pattern, in every `block`-th entry.
    lengths = np.diff(starts)
    in_first_line = np.repeat(np.arange(len(lengths)) % block == 0, lengths)
    return BlockRows(lengths[::block] // block, columns[in_first_line][::block] // block, values)


def _without_lost_blocks(rows: BlockRows, block: int) -> BlockRows:
    """The rows, less the blocks whose column is −1."""
    counts, is_kept = rows.counts, rows.columns >= 0
    # Cut the values into pieces of `block` entries. A row of n blocks has n pieces in each of its
    # `block` lines, so its i-th piece belongs to its block i mod n.
    row_of_piece = np.repeat(np.arange(len(counts)), counts * block)
    first_block = (counts.cumsum() - counts)[row_of_piece]
    place_in_row = np.arange(len(row_of_piece)) - block * first_block
    block_of_piece = first_block + place_in_row % counts[row_of_piece]
    values = rows.values.reshape(-1, block)[is_kept[block_of_piece]].ravel()
    row_of_block = np.repeat(np.arange(len(counts)), counts)
    kept_counts = np.bincount(row_of_block[is_kept], minlength=len(counts))
    return BlockRows(kept_counts, rows.columns[is_kept], values)


def _addresses(values: NDArray[Any], counts: NDArray[Any], block: int) -> NDArray[Any]:
    """Where in memory each block row starts."""
    return values.ctypes.data + (counts.cumsum() - counts) * block**2 * values.itemsize
