"""The matrix on the traces, in arrays that the kernels and PETSc share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._skeleton import Numbering
from dolfinx_hdg.condensation.lifetimes import lasting_comm
from dolfinx_hdg.native import ffi, open_library, pointer

Indices = NDArray[np.int64]


class TraceMatrix:
    """A matrix with a dense block for each of a numbering's couplings.

    The storage is that of `hdg_matrix` in `interface.h`. PETSc sees it as AIJ, without a copy.

    Attributes:
        petsc: The PETSc matrix.
        block: The number of unknowns on a facet.
        owned: The number of block rows that this rank owns.
        entries: The number of entries that it stores.
        remote_facets: The global indices of other ranks' facets that owned rows couple to.
        library: The C functions for blocks of this size.
        struct: The `hdg_matrix`. Its `starts`, `values` and `neighbours` are attributes too.
    """

    def __init__(self, numbering: Numbering, block: int) -> None:
        facets, comm = numbering.index_map, lasting_comm(numbering.comm)
        self.block, self.owned = block, facets.size_local
        self._global = numbering.global_blocks()
        self.starts, self._columns = _pattern(numbering)
        self.values = np.zeros(len(self._columns) * block**2)
        self.entries = len(self.values)
        self._is_zero = True
        with shared_errors(comm):
            if max(len(self.values), facets.size_global * block) > np.iinfo(PETSc.IntType).max:
                raise OverflowError(
                    "The trace matrix is too large for this PETSc's 32-bit indices. "
                    "Use more ranks, or a PETSc with 64-bit indices."
                )
            self.library = open_library(
                "blocks.c", BLOCK=block, INDEX=f"{np.dtype(PETSc.IntType)}_t"
            )
        middle, end = self.starts[[self.owned, 2 * self.owned]]
        self.remote_facets, remote = np.unique(self._columns[middle:end], return_inverse=True)
        self.neighbours = np.concatenate(
            [self._columns[:middle] - facets.local_range[0], remote], dtype=np.int32
        )
        members = self._global, self.starts, self._columns, self.values, self.neighbours
        self._pointers = [pointer(array) for array in members]
        self.struct = ffi.new("hdg_matrix *", [self.owned, *self._pointers])

        arrays: Any = self._as_csr(0, self.owned, facets.local_range[0])
        if comm.size > 1:
            arrays = arrays, self._as_csr(self.owned, 2 * self.owned)
        size = (self.owned * block, facets.size_global * block)
        self.petsc = PETSc.Mat().createAIJWithArrays((size, size), arrays, block, comm=comm)
        self.petsc.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.petsc.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, True)
        self._ghost_rows = self._as_csr(2 * self.owned, len(self.starts) - 1)

    def zero(self) -> None:
        """Make ready for the kernels to add to the entries."""
        if not self._is_zero:
            self.values.fill(0)
        self._is_zero = False

    def add_blocks(self, rows: Indices, columns: Indices, blocks: NDArray[np.float64]) -> None:
        """Add blocks at global block rows and columns, between `zero` and `finish`."""
        if len(blocks):
            entries = (a[:, None] * self.block + np.arange(self.block) for a in (rows, columns))
            indices = (array.astype(PETSc.IntType) for array in entries)
            values = np.ascontiguousarray(blocks).reshape(len(blocks), -1)
            self.petsc.setValuesRCV(*indices, values, PETSc.InsertMode.ADD)

    def finish(self) -> None:
        """Send ghost rows to their owners, and tell PETSc that the entries have changed."""
        ghosts = self._global[self.owned :, None] * self.block + np.arange(self.block)
        if ghosts.size:
            rows = ghosts.ravel().astype(PETSc.IntType)
            self.petsc.setValuesIJV(*self._ghost_rows, PETSc.InsertMode.ADD, rowmap=rows)
        self.petsc.assemble()

    def row_sums(self, weights: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
        """A w and |A| w, for a vector w that has the given entries on every facet."""
        sums, sizes = np.empty((2, self.owned * self.block))
        self.library.hdg_row_sums(self.struct, pointer(weights), pointer(sums), pointer(sizes))
        return sums, sizes

    def strengths(self, part: ffi.CData) -> NDArray[np.float64]:
        """The size of each block in the first run of `struct`, or of another with such blocks."""
        strengths = np.empty(part.starts[part.owned])
        self.library.hdg_strengths(part, pointer(strengths))
        return strengths

    def all_strengths(self) -> NDArray[np.float64]:
        """The same for both runs of the owned rows."""
        members = {name: getattr(self.struct, name) for name in ("starts", "values")}
        return self.strengths(ffi.new("hdg_matrix *", {"owned": 2 * self.owned, **members}))

    def _as_csr(self, start: int, stop: int, first_column: int = 0) -> tuple[NDArray[Any], ...]:
        """Row starts, columns and values of some block rows, entry by entry."""
        starts, block = self.starts[start : stop + 1], self.block
        values = self.values[starts[0] * block**2 : starts[-1] * block**2]
        row_starts = np.zeros((stop - start) * block + 1, dtype=PETSc.IntType)
        np.cumsum(np.repeat(np.diff(starts) * block, block), out=row_starts[1:])
        columns = np.empty(len(values), dtype=PETSc.IntType)
        self.library.hdg_expand_columns(self.struct, start, stop, first_column, pointer(columns))
        return row_starts, columns, values


def _pattern(numbering: Numbering) -> tuple[Indices, Indices]:
    """The starts of the block rows, and their sorted global columns."""
    facets, comm = numbering.index_map, numbering.comm
    owned, first = facets.size_local, facets.local_range[0]
    rows, columns = numbering.couplings()
    if comm.size > 1:
        foreign = rows >= owned
        pairs = np.stack([numbering.global_blocks()[rows[foreign]], columns[foreign]])
        owners = facets.owners[rows[foreign] - owned]
        received = np.hstack(comm.alltoall([pairs[:, owners == r] for r in range(comm.size)]))
        rows, columns = np.append(rows, received[0] - first), np.append(columns, received[1])
        rows += owned * ((rows >= owned) | (columns < first) | (columns >= first + owned))
    shape = owned + numbering.size, facets.size_global
    pattern = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape)
    return pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
