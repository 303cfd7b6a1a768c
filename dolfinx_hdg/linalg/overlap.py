"""A rank's part of a matrix, with a few layers of its neighbours' rows around it."""

from functools import partial

import numpy as np

from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.block_matrix import BlockMatrix, Blocks, Indices, joined, pieces_of
from dolfinx_hdg.native import ffi, pointer


class Overlap:
    """An `hdg_matrix` of the couplings among a rank's rows and some of other ranks. Collective.

    Rows away from the partition's edge are not copied: they point into the matrix.

    Attributes:
        borrowed: The global numbers of the other ranks' rows, which follow the owned ones. The
            first layer is the matrix's `remote_rows`.
        struct: The `hdg_matrix`.
    """

    def __init__(self, matrix: BlockMatrix, layers: int) -> None:
        self._matrix, self.borrowed = matrix, np.zeros(0, dtype=np.int64)
        self.struct = matrix.struct
        if matrix.comm.size == 1:
            return
        owned, block = matrix.owned, matrix.block
        own_counts, remote_counts = np.diff(matrix.starts[: 2 * owned + 1]).reshape(2, owned)
        at_edge = remote_counts > 0
        copy = self._fetch(np.flatnonzero(at_edge), layers)

        is_copied = np.concatenate([at_edge, np.ones(len(self.borrowed), dtype=bool)])
        counts = np.append(own_counts * ~at_edge, np.zeros_like(self.borrowed))
        counts += np.bincount(copy.rows, minlength=len(counts))
        neighbours = np.empty(counts.sum(), dtype=np.int32)
        in_copied_row = np.repeat(is_copied, counts)
        neighbours[in_copied_row] = copy.columns
        own_neighbours = matrix.neighbours[: own_counts.sum()]
        neighbours[~in_copied_row] = own_neighbours[np.repeat(~at_edge, own_counts)]

        copied = counts[is_copied]
        values = np.empty((len(copy.rows) * block, block))
        values[pieces_of(copied.cumsum() - copied, copied, block)] = copy.values
        rows = np.empty(len(counts), dtype=np.int64)
        rows[:owned] = _addresses(matrix.values, own_counts, block)
        rows[is_copied] = _addresses(values, copied, block)

        arrays = {"starts": np.append(0, counts.cumsum()), "neighbours": neighbours, "rows": rows}
        members = {name: pointer(array) for name, array in arrays.items()}
        self._kept_alive = values, members
        self.struct = ffi.new("hdg_matrix *", {"owned": len(rows), **members})

    def _fetch(self, edge: Indices, layers: int) -> Blocks:
        """The rows at the partition's edge and, layer by layer, those that they reach.

        Rows and columns are numbered as in the overlap, and the blocks are sorted by row.
        """
        matrix = self._matrix
        fetched = [_whole_rows(matrix, edge)]
        for _ in range(layers):
            reached = np.setdiff1d(fetched[-1].columns, self.borrowed)
            layer = reached[(reached < matrix.first) | (reached >= matrix.first + matrix.owned)]
            self.borrowed = np.concatenate([self.borrowed, layer])
            fetched.append(joined(matrix.ask_owners(layer, partial(_whole_rows, matrix))))
        blocks = joined(fetched)
        rows, columns = self._local(blocks.rows), self._local(blocks.columns)
        # The outermost rows reach beyond the overlap, and lose those blocks.
        kept = np.flatnonzero(columns >= 0)
        kept = kept[np.argsort(rows[kept], kind="stable")]
        return Blocks(rows[kept], columns[kept], blocks.values[kept])

    def _local(self, rows: Indices) -> Indices:
        """The place of each global row in the overlap, or −1."""
        numbers = rows - self._matrix.first
        numbers[(numbers < 0) | (numbers >= self._matrix.owned)] = -1
        known, order = np.isin(rows, self.borrowed), np.argsort(self.borrowed)
        found = np.searchsorted(self.borrowed, rows[known], sorter=order)
        numbers[known] = self._matrix.owned + order[found]
        return numbers


def _whole_rows(matrix: BlockMatrix, rows: Indices) -> Blocks:
    """Both runs of some owned rows."""
    blocks = matrix.blocks_of(np.append(rows, rows + matrix.owned))
    return blocks._replace(rows=blocks.rows % max(matrix.owned, 1) + matrix.first)


def _addresses(values: Array, counts: Indices, block: int) -> Indices:
    """Where in memory each block row starts."""
    return values.ctypes.data + (counts.cumsum() - counts) * block**2 * values.itemsize
