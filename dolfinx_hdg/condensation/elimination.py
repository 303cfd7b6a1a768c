"""Eliminate each cell's unknowns, and recover them."""

import numpy as np
from dolfinx import fem

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.fields import Fields
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.kernels import Kernel, Snapshot
from dolfinx_hdg.native import PROCESSOR, ffi, load, pointer, vector_buffer
from dolfinx_hdg.space import skeleton_of

#: A linear form's kernel, and the local form of the vector that receives it.
Load = tuple[Kernel, Array]


class CellFactors:
    """The factored block of every owned cell. See `condense.c` for the algebra."""

    def __init__(self, fields: Fields) -> None:
        self._layout = layout = fields.layout
        self._mesh, skeleton = fields.space.mesh, skeleton_of(fields.space)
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
            vector_buffer(batches * layout.interior * (layout.size - layout.interior)),
            vector_buffer(batches * layout.interior * layout.size),
            np.empty(batches * PROCESSOR.lanes * layout.interior, dtype=np.int32),
            np.zeros(batches, dtype=np.uint8),
            vector_buffer(batches * layout.interior),
        ]
        self._pointers = [pointer(np.ascontiguousarray(array)) for array in arrays]
        self._cells = ffi.new("hdg_cells *", [self._count, *self._pointers])

    def condense(
        self, a: Kernel, snapshot: Snapshot, matrix: TraceMatrix, only_load: Load | None = None
    ) -> None:
        """Factor each cell's block, and add its Schur complement to the matrix.

        If there will be only one load, reducing it on the way spares most of the factors' memory.
        """
        kernels, size = [a], self._layout.size
        load = vector = ffi.NULL
        if only_load:
            kernels.append(only_load[0])
            load, vector = _form(only_load[0], snapshot), pointer(only_load[1])
        with shared_errors(self._mesh.comm):
            room = size * (size + 1) + max(kernel.program.work_size for kernel in kernels)
            arguments = (
                _form(a, snapshot),
                matrix.struct,
                load,
                vector,
                pointer(vector_buffer(room)),
            )
            self._check(self._library.hdg_condense(self._cells, *arguments), kernels, snapshot)

    def reduce(self, L: Kernel, snapshot: Snapshot, vector: Array) -> None:
        """Add each cell's condensed load to the local form of a vector of traces."""
        with shared_errors(self._mesh.comm):
            failed = self._reduce(_form(L, snapshot), vector, L.program.work_size)
            self._check(failed, [L], snapshot)

    def reduce_given(self, loads: Array, vector: Array) -> None:
        """The same as `reduce`, for finite loads on the cell unknowns that are given as numbers."""
        given = pointer(loads)
        inputs = ffi.new("hdg_inputs *", {"num_cells": self._count, "tables": given})
        self._reduce(ffi.new("hdg_form *", [self._library.hdg_given_loads, inputs]), vector, 0)

    def recover(self, traces: Array) -> Array:
        """Each cell's unknowns, for these traces and the load that was last reduced."""
        result = np.empty((self._count, self._layout.interior))
        work = vector_buffer(self._layout.size)
        self._library.hdg_recover(self._cells, pointer(traces), pointer(work), pointer(result))
        return result

    def _reduce(self, load: ffi.CData, vector: Array, work_size: int) -> int:
        work = vector_buffer(self._layout.size + work_size)
        return self._library.hdg_reduce(self._cells, load, pointer(vector), pointer(work))

    def _check(self, cell: int, kernels: list[Kernel], snapshot: Snapshot) -> None:
        """Explain why a cell failed, if one did."""
        if cell < 0:
            return
        place = describe_cell(self._mesh, cell)
        if all(np.isfinite(k.tabulate(snapshot, np.array([cell]))).all() for k in kernels):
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


def _form(kernel: Kernel, snapshot: Snapshot) -> ffi.CData:
    inputs = kernel.inputs(snapshot)
    return ffi.gc(ffi.new("hdg_form *", [kernel.library.hdg_kernel, inputs]), lambda _: inputs)
