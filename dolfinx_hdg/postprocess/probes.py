"""Values of a cell field at points of the domain."""

import basix
import numpy as np
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from dolfinx_hdg._cells import owned_cells
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array, Points
from dolfinx_hdg.postprocess.sampling import in_3d

# How far outside a cell a point may lie, relative to the cell.
_TOLERANCE = 1e-6
_NEWTON_STEPS = 12


class Probes:
    """Points that are located once, and at which Functions can then be read on every rank.

    DOLFINx's own search has an absolute tolerance, and takes a curved cell for its convex hull.

    Args:
        space: The scalar Lagrange space of the Functions.
        points: One point, or an array with a row for each. All ranks give the same.

    Attributes:
        points: The points, with a row for each.
        inside: Whether each lies in the domain.
        mine: Whether this is the one rank that reads it.
        cells: The cells of this rank's points.
    """

    def __init__(self, space: fem.FunctionSpace, points: Points) -> None:
        mesh = space.mesh
        self._comm = mesh.comm
        with shared_errors(mesh.comm):
            self.points = as_points(points, mesh.geometry.dim)
        if len(set(mesh.comm.allgather(self.points.tobytes()))) > 1:
            raise ValueError("The ranks ask for different points. Give the same on all ranks.")
        cells, reference, distances = _nearest_cells(mesh, in_3d(self.points))
        everywhere = np.array(mesh.comm.allgather(distances))
        self.inside = everywhere.min(axis=0) <= _TOLERANCE
        self.mine = self.inside & (everywhere.argmin(axis=0) == mesh.comm.rank)
        self.cells = cells[self.mine]
        self._nodes = space.dofmap.list[self.cells]
        self._basis = space.ufl_element().tabulate(0, reference)[0][self.mine]

    def require_inside(self) -> None:
        """Raise a ValueError if a point lies outside the domain."""
        if not self.inside.all():
            point = self.points[self.inside.argmin()]
            raise ValueError(f"The point {point} lies outside the mesh. Give points inside it.")

    def read(self, function: fem.Function) -> Array:
        """The Function's values, with zeros outside the domain."""
        values = np.zeros(len(self.points))
        values[self.mine] = (function.x.array[self._nodes] * self._basis).sum(axis=1)
        return self._comm.allreduce(values)


def as_points(points: Points, dim: int) -> Array:
    """One point or many, as an array with a row for each."""
    array = np.asarray(points, dtype=np.float64)
    array = array.reshape(-1, 1) if dim == 1 and array.ndim < 2 else np.atleast_2d(array)
    if array.ndim != 2 or array.shape[1] not in (dim, 3) or not np.isfinite(array).all():
        raise ValueError(
            f"Points must have {dim} finite coordinates each, in an array of shape "
            f"(number of points, {dim}), not {np.shape(points)}."
        )
    return array


def _nearest_cells(mesh: Mesh, points: Array) -> tuple[NDArray[np.int32], Array, Array]:
    """For each point: the owned cell that fits best, the place in it, and how far outside."""
    cells = np.zeros(len(points), dtype=np.int32)
    reference = np.zeros((len(points), mesh.topology.dim))
    distances = np.full(len(points), np.inf)
    owned = np.arange(owned_cells(mesh), dtype=np.int32)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][owned]]
    # A curved cell may bulge out of the box of its nodes.
    margin = 0.25 if mesh.geometry.cmaps[0].degree > 1 else _TOLERANCE
    padding = margin * np.ptp(nodes, axis=1).max(initial=0)
    tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=padding, entities=owned)
    candidates = geometry.compute_collisions_points(tree, points)
    if len(candidates.array):
        which = np.repeat(np.arange(len(points)), np.diff(candidates.offsets))
        places, outside = _pull_back(mesh, nodes[candidates.array], points[which])
        order = np.lexsort((outside, which))
        found, first = np.unique(which[order], return_index=True)
        best = order[first]
        cells[found], reference[found] = candidates.array[best], places[best]
        distances[found] = outside[best]
    return cells, reference, distances


def _pull_back(mesh: Mesh, nodes: Array, points: Array) -> tuple[Array, Array]:
    """Newton's method for many pairs of a cell and a point at once."""
    cell = mesh.basix_cell()
    element = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    places = np.tile(basix.geometry(cell).mean(axis=0), (len(points), 1))
    for _ in range(_NEWTON_STEPS):
        x, *tangents = np.einsum("dpn,pni->dpi", element.tabulate(1, places), nodes)
        step = np.einsum("pai,pi->pa", np.linalg.pinv(np.stack(tangents, axis=-1)), points - x)
        places = np.clip(places + step, -0.5, 1.5)
        if np.abs(step).max() < 1e-12:
            break
    miss = np.linalg.norm(points - x, axis=1) / np.linalg.norm(nodes, axis=2).max(axis=1)
    corners = basix.geometry(cell)[[side[0] for side in basix.topology(cell)[-2]]]
    normals = basix.cell.facet_outward_normals(cell)
    beyond = (places @ normals.T - (corners * normals).sum(axis=1)).max(axis=1)
    return places, np.maximum(beyond, miss)
