"""Which cells a mesh shares with a submesh of its cells, or with the mesh that it was cut from.

A Function does not know its mesh's entity map, and the package's calls take none. But a submesh
copies its cells node for node, and cells with the very same nodes are one cell.
"""

from weakref import WeakKeyDictionary

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from dolfinx_hdg._cells import owned_cells

CellMap = NDArray[np.intp]

# A match is kept for as long as both meshes live, so that it holds after one has moved.
_matches: WeakKeyDictionary[Mesh, WeakKeyDictionary[Mesh, CellMap]] = WeakKeyDictionary()


def shared_cells(mesh: Mesh, other: Mesh) -> CellMap | None:
    """For each owned cell of `mesh`, the same cell of `other`, or -1 if that lacks it.

    The result is `None` if, on this rank, the smaller mesh is not a submesh of the larger.
    """
    known = _matches.setdefault(mesh, WeakKeyDictionary())
    if other not in known and (cells := _match(mesh, other)) is not None:
        known[other] = cells
    return known.get(other)


def _match(mesh: Mesh, other: Mesh) -> CellMap | None:
    if _geometry(mesh) != _geometry(other):
        return None
    smaller = min(mesh, other, key=lambda m: (_total_cells(m), not _is_submesh(m)))
    if not _is_submesh(smaller):
        return None
    ours, theirs = _places(mesh), _places(other)
    cells = np.full(len(ours), -1)
    _, found, partners = np.intersect1d(ours, theirs, return_indices=True)
    cells[found] = partners
    # A submesh leaves each cell with its rank, so no rank need ask another.
    return cells if len(found) == owned_cells(smaller) else None


def _geometry(mesh: Mesh) -> tuple[object, ...]:
    cmap = mesh.geometry.cmaps[0]
    variant = cmap.variant if cmap.degree > 2 else None
    return mesh.topology.cell_type, mesh.geometry.dim, mesh.geometry.x.dtype, cmap.degree, variant


def _total_cells(mesh: Mesh) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_global


def _is_submesh(mesh: Mesh) -> bool:
    """Only a mesh that was cut from another lacks the numbers that its cells had on input."""
    return not mesh.topology._cpp_object.original_cell_indices


def _places(mesh: Mesh) -> NDArray[np.void]:
    """For each owned cell, the bytes of its nodes' coordinates, as one sortable item."""
    nodes = mesh.geometry.dofmaps[0][: owned_cells(mesh)]
    rows = mesh.geometry.x[nodes].reshape(len(nodes), 3 * nodes.shape[1])
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
