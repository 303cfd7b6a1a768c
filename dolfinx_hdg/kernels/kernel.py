"""A compiled kernel, bound to the mesh and to the data that it reads."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from dolfinx_hdg._cells import owned_cells
from dolfinx_hdg._skeleton import Skeleton
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.gathering import Gathering
from dolfinx_hdg.kernels.leaves import Terminals
from dolfinx_hdg.kernels.snapshot import Snapshot, Source, current_values
from dolfinx_hdg.kernels.store import Compiled
from dolfinx_hdg.native import ffi, pointer, vector_buffer

Cells = NDArray[np.integer] | None


class Kernel:
    """Computes a local tensor on each owned cell.

    Args:
        code: The program and its library.
        mesh: The mesh.
        skeleton: Its skeleton, if the kernel reads trace Functions.
        terminals: The Functions and Constants, in the program's order.
        regions: For each cell, a bit for each side in the region; bit 0 for a region of cells.

    Attributes:
        sources: The mesh, Functions and Constants that the kernel reads.
    """

    def __init__(
        self,
        code: Compiled,
        mesh: Mesh,
        skeleton: Skeleton | None,
        terminals: Terminals,
        regions: Sequence[NDArray[np.uint8]] = (),
    ) -> None:
        self.program, self.library = code
        self.sources: list[Source] = [mesh, *terminals.functions, *terminals.constants]
        self._mesh, self._regions = mesh, regions
        self._gatherings = [Gathering(f, mesh, skeleton) for f in terminals.functions]

    def inputs(
        self, snapshot: Snapshot | None = None, cells: Cells = None, *, live: Iterable[Source] = ()
    ) -> Any:
        """The kernel's `hdg_inputs`.

        Args:
            snapshot: The values to read. Without one, all sources are read as they are now.
            cells: Some of the owned cells. By default, all.
            live: The sources to read as they are now; the snapshot must hold all the others.
        """
        now = set(map(id, live))
        x, *data = (
            current_values(source) if snapshot is None or id(source) in now else snapshot[source]
            for source in self.sources
        )
        arrays = [(x, self._mesh.geometry.dofmaps[0])]
        arrays += ((g.values(d), g.nodes) for g, d in zip(self._gatherings, data, strict=False))
        constants = [constant.ravel() for constant in data[len(self._gatherings) :]]

        chosen = slice(None) if cells is None else cells
        values = [pointer(values) for values, _ in arrays]
        nodes = [pointer(np.ascontiguousarray(nodes[chosen])) for _, nodes in arrays]
        regions = [pointer(region[chosen]) for region in self._regions]
        members = {
            "num_cells": owned_cells(self._mesh) if cells is None else len(cells),
            "values": ffi.new("double *[]", values),
            "nodes": ffi.new("int32_t *[]", nodes),
            "regions": ffi.new("uint8_t *[]", regions),
            "constants": pointer(np.concatenate([np.zeros(0), *constants])),
            "tables": pointer(self.program.tables),
            "indices": pointer(self.program.indices),
        }
        # The destructor's closure keeps everything that the struct points to alive.
        return ffi.gc(ffi.new("hdg_inputs *", members), lambda _: (members, values, nodes, regions))

    def tabulate(
        self, snapshot: Snapshot | None = None, cells: Cells = None, *, live: Iterable[Source] = ()
    ) -> Array:
        """The local tensors, as one array. The arguments are those of `inputs`."""
        inputs = self.inputs(snapshot, cells, live=live)
        return self._run(inputs, 1, np.empty((inputs.num_cells, *self.program.shape)))

    def components(self, snapshot: Snapshot) -> Array:
        """The same with the last axis first, so that each component is contiguous."""
        inputs, (*shape, count) = self.inputs(snapshot), self.program.shape
        return self._run(inputs, count, np.empty((count, inputs.num_cells, *shape)))

    def _run(self, inputs: Any, components: int, result: Array) -> Array:
        size, library = math.prod(self.program.shape), self.library
        work = pointer(vector_buffer(size + self.program.work_size))
        library.hdg_tabulate_all(
            library.hdg_kernel, inputs, size, components, work, pointer(result)
        )
        return result
