"""Eliminate each cell's unknowns, and recover them."""

from typing import NoReturn

import numpy as np
from dolfinx import fem

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._skeleton import describe_cell
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.fields import Fields
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.kernels import Kernel, Snapshot
from dolfinx_hdg.native import PROCESSOR, ffi, load, pointer, vector_buffer


class CellFactors:
    """The factored block of every owned cell. See `condense.c` for the algebra."""

    def __init__(self, fields: Fields) -> None:
        self._layout = layout = fields.layout
        self._mesh, skeleton = fields.space.mesh, fields.space._skeleton
        with shared_errors(self._mesh.comm):
            self._library = load(
                "condense.c", INTERIOR=layout.interior, BLOCK=layout.block, SIDES=layout.sides
            )
        self._count = len(skeleton.facets)
        batches = -(-self._count // PROCESSOR.lanes)
        arrays = [
            skeleton.facets,
            skeleton.orientations,
            fields.orders(),
            vector_buffer(batches * layout.interior * (2 * layout.size - layout.interior)),
            np.empty(batches * PROCESSOR.lanes * layout.interior, dtype=np.int32),
            np.zeros(batches, dtype=np.uint8),
            vector_buffer(batches * layout.interior),
        ]
        self._pointers = [pointer(np.ascontiguousarray(array)) for array in arrays]
        self._cells = ffi.new("hdg_cells *", [self._count, *self._pointers])

    def condense(self, a: Kernel, snapshot: Snapshot, matrix: TraceMatrix) -> None:
        """Factor each cell's block, and add its Schur complement to the matrix."""
        size = self._layout.size
        self._run(self._library.hdg_condense, a, snapshot, size * (size + 1), matrix.struct)

    def reduce(self, L: Kernel, snapshot: Snapshot, vector: Array) -> None:
        """Add each cell's condensed load to the local form of a vector of traces."""
        self._run(self._library.hdg_reduce, L, snapshot, self._layout.size, pointer(vector))

    def reduce_given(self, loads: Array, vector: Array) -> None:
        """The same as `reduce`, for finite loads on the cell unknowns that are given as numbers."""
        given = pointer(loads)
        inputs = ffi.new("hdg_inputs *", {"num_cells": self._count, "tables": given})
        work, library = pointer(vector_buffer(self._layout.size)), self._library
        library.hdg_reduce(self._cells, library.hdg_given_loads, inputs, work, pointer(vector))

    def recover(self, traces: Array) -> Array:
        """Each cell's unknowns, for these traces and the load that was last reduced."""
        result = np.empty((self._count, self._layout.interior))
        work = vector_buffer(self._layout.size)
        self._library.hdg_recover(self._cells, pointer(traces), pointer(work), pointer(result))
        return result

    def _run(
        self, stage: ffi.CData, kernel: Kernel, snapshot: Snapshot, size: int, target: ffi.CData
    ) -> None:
        with shared_errors(self._mesh.comm):
            work = pointer(vector_buffer(size + kernel.program.work_size))
            inputs = kernel.inputs(snapshot)
            failed = stage(self._cells, kernel.library.hdg_kernel, inputs, work, target)
            if failed >= 0:
                self._explain(failed, kernel, snapshot)

    def _explain(self, cell: int, kernel: Kernel, snapshot: Snapshot) -> NoReturn:
        place = describe_cell(self._mesh, cell)
        if np.isfinite(kernel.tabulate(snapshot, np.array([cell]))).all():
            raise ValueError(
                f"The block of the cell at {place} is singular: the form does not determine its "
                "unknowns from its traces. The cell needs diffusion, flow through it or reaction; "
                "in a form of your own, check the penalty terms and the degrees of the fields."
            )
        source = snapshot.first_not_finite()
        if isinstance(source, fem.Function):
            cause = f"the Function `{source.name}` holds such values"
        elif isinstance(source, fem.Constant):
            cause = f"a Constant is {source.value}"
        else:
            cause = "a coefficient overflows or is undefined there, or the cell has no volume"
        raise ValueError(
            f"The form is NaN or infinite on the cell at {place}: {cause}. Give finite data."
        )
