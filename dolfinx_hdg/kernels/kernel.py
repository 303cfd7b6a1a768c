"""A compiled kernel, bound to the mesh and to the data that it reads."""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from dolfinx_hdg._cells import owned_cells
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._skeleton import Skeleton
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.kernels.program import Program, Writer
from dolfinx_hdg.kernels.snapshot import Snapshot, Source, current_values
from dolfinx_hdg.native import PROCESSOR, build, cached, ffi, pointer, vector_buffer

Cells = NDArray[np.integer] | None

_loaded: dict[str, tuple[Program, Any]] = {}


class Kernel:
    """Computes a local tensor on each owned cell.

    Args:
        mesh: The mesh.
        skeleton: Its skeleton, if the kernel reads trace Functions.
        fingerprint: Of the expressions that the kernel evaluates.
        options: Everything else on which the program depends, as text.
        generate: Writes the program. It is called only if no cache holds it.
        regions: For each cell, a bit for each side in the region; bit 0 for a region of cells.

    Attributes:
        sources: The mesh, Functions and Constants that the kernel reads.
    """

    def __init__(
        self,
        mesh: Mesh,
        skeleton: Skeleton | None,
        fingerprint: Fingerprint,
        options: str,
        generate: Callable[[Writer], Program],
        regions: Sequence[NDArray[np.uint8]] = (),
    ) -> None:
        self._mesh, self._regions = mesh, regions
        self._functions, self._constants = fingerprint.functions, fingerprint.constants
        self.sources: list[Source] = [mesh, *self._functions, *self._constants]
        geometry = mesh.ufl_domain().ufl_coordinate_element()
        with shared_errors(mesh.comm):
            self.program, self.library = _load(
                "\n".join([repr(geometry), options, fingerprint.text]),
                lambda: generate(Writer(geometry, self._functions, self._constants)),
            )
        if any(f.function_space.element.needs_dof_transformations for f in self._functions):
            mesh.topology.create_entity_permutations()
        self._kept: dict[int, tuple[Array, tuple[Array, NDArray[np.int32]]]] = {}
        self._nodes = [
            skeleton.side_nodes(space)
            if skeleton and space.mesh.topology.dim < mesh.topology.dim
            else space.dofmap.list
            for space in (function.function_space for function in self._functions)
        ]

    def inputs(self, snapshot: Snapshot | None = None, cells: Cells = None) -> Any:
        """The kernel's `hdg_inputs`, with the snapshot's values wherever it has them."""
        chosen = slice(None) if cells is None else cells
        read = snapshot.__getitem__ if snapshot else current_values
        arrays = [(read(self._mesh), self._mesh.geometry.dofmaps[0])]
        arrays += (self._oriented(number, read(f)) for number, f in enumerate(self._functions))
        constants = np.concatenate([np.zeros(0), *(read(c).ravel() for c in self._constants)])

        values = [pointer(values) for values, _ in arrays]
        nodes = [pointer(np.ascontiguousarray(nodes[chosen])) for _, nodes in arrays]
        regions = [pointer(region[chosen]) for region in self._regions]
        members = {
            "num_cells": owned_cells(self._mesh) if cells is None else len(cells),
            "values": ffi.new("double *[]", values),
            "nodes": ffi.new("int32_t *[]", nodes),
            "regions": ffi.new("uint8_t *[]", regions),
            "constants": pointer(constants),
            "tables": pointer(self.program.tables),
            "indices": pointer(self.program.indices),
        }
        # The destructor's closure keeps everything that the struct points to alive.
        return ffi.gc(ffi.new("hdg_inputs *", members), lambda _: (members, values, nodes, regions))

    def _oriented(self, number: int, values: Array) -> tuple[Array, NDArray[np.int32]]:
        """A Function's values and nodes. What is made of a snapshot's frozen copy is kept."""
        if number in self._kept and self._kept[number][0] is values:
            return self._kept[number][1]
        result = _in_reference_orientation(self._functions[number], values, self._nodes[number])
        if not values.flags.writeable:
            self._kept[number] = values, result
        return result

    def tabulate(self, snapshot: Snapshot | None = None, cells: Cells = None) -> Array:
        """The local tensors of all owned cells, or of some, as one array."""
        inputs = self.inputs(snapshot, cells)
        result = np.empty((inputs.num_cells, *self.program.shape))
        size = int(np.prod(self.program.shape))
        work = vector_buffer(size + self.program.work_size)
        library = self.library
        library.hdg_tabulate_all(library.hdg_kernel, inputs, size, pointer(work), pointer(result))
        return result


def _in_reference_orientation(
    function: fem.Function, values: Array, nodes: NDArray[np.int32]
) -> tuple[Array, NDArray[np.int32]]:
    """Values and nodes to which the reference basis applies. H(div) elements need a copy."""
    space = function.function_space
    if not space.element.needs_dof_transformations:
        return values, nodes
    local = (
        values.reshape(-1, space.dofmap.bs).take(nodes, axis=0).reshape(-1, space.ufl_element().dim)
    )
    _transform(space, local)
    return local, np.arange(nodes.size, dtype=np.int32).reshape(nodes.shape)


def _transform(space: fem.FunctionSpace, local: Array) -> None:
    """Apply the transposed transformations, part by part: DOLFINx crashes on mixed elements."""
    element = space.ufl_element()
    if element.is_mixed:
        ends = np.cumsum([part.dim for part in element.sub_elements])
        for number, part in enumerate(np.hsplit(local, ends[:-1])):
            _transform(space.sub(number), part)
    elif space.element.needs_dof_transformations and local.size:
        flat = local.flatten()
        space.element.Tt_apply(flat, space.mesh.topology.get_cell_permutation_info(), 1)
        local[:] = flat.reshape(local.shape)


def _load(key: str, generate: Callable[[], Program]) -> tuple[Program, Any]:
    if key not in _loaded:
        path = cached(_generator() + key, ".program", lambda: pickle.dumps(generate()))
        program = pickle.loads(path.read_bytes())
        _loaded[key] = program, build(program.source)
    return _loaded[key]


@cache
def _generator() -> str:
    """Changes whenever a stored program might have come out differently."""
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    versions = ufl.__version__, basix.__version__, np.__version__, PROCESSOR.registers
    return f"{hashlib.sha256(code).hexdigest()} {versions}"
