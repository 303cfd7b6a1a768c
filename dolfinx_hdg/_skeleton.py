"""How the cells of a mesh meet the cells of its facet submesh."""

from collections.abc import Callable
from typing import Any

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh, create_submesh, locate_entities
from numpy.typing import ArrayLike, NDArray

from dolfinx_hdg._cells import describe_cell, owned_cells
from dolfinx_hdg._parallel import on_any_rank, shared_errors

#: Facet indices, or a function of x that marks facets as in `locate_entities`.
Facets = ArrayLike | Callable[[NDArray[np.float64]], NDArray[np.bool_]]


class Skeleton:
    """The facet submesh, and each owned cell's view of it.

    A *side* is a facet seen from one of its cells. Arrays over sides have the shape
    (owned cells, facets per cell). Arrays over facets follow the submesh's numbering, ghosts last.

    Attributes:
        facets: The facet of each side.
        orientations: For each side, which of the ways to lay the facet onto it applies.
        geometry_nodes: The mesh's geometry node for each of the submesh's.
        on_boundary: Whether each facet lies on the boundary of the domain.
    """

    def __init__(self, mesh: Mesh) -> None:
        topology, dim = mesh.topology, mesh.topology.dim
        topology.create_entities(dim - 1)
        topology.create_connectivity(dim, dim - 1)
        topology.create_connectivity(dim - 1, dim)
        parent_map = topology.index_map(dim - 1)
        everything = np.arange(parent_map.size_local + parent_map.num_ghosts, dtype=np.int32)

        self.mesh = mesh
        submesh = create_submesh(mesh, dim - 1, everything)
        self.facet_mesh, self.entity_map, vertex_map, self.geometry_nodes = submesh
        # `locate_dofs_topological` needs this, and users would have to know.
        self.facet_mesh.topology.create_connectivity(dim - 1, dim - 1)
        self.index_map = self.facet_mesh.topology.index_map(dim - 1)
        self.num_facets = len(everything)
        self._from_parent = self.entity_map.sub_topology_to_topology(everything, inverse=True)

        per_cell = len(basix.topology(mesh.basix_cell())[dim - 1])
        cell_facets = topology.connectivity(dim, dim - 1).array.reshape(-1, per_cell)
        self.facets: NDArray[np.int32] = self._from_parent[cell_facets[: owned_cells(mesh)]]
        self.orientations, self._vertex_orders = self._orient(vertex_map)
        self.on_boundary = self.sum_over_sides(np.ones(self.facets.shape)) == 1

    def _orient(self, vertex_map: Any) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """Find where each side's vertices stand in the submesh's cell."""
        dim = self.mesh.topology.dim
        reference = basix.topology(self.mesh.basix_cell())
        corners = len(reference[dim - 1][0])
        of_cells = self.mesh.topology.connectivity(dim, 0).array.reshape(-1, len(reference[0]))
        of_facets = self.facet_mesh.topology.connectivity(dim - 1, 0).array
        of_facets = vertex_map.sub_topology_to_topology(of_facets, inverse=False)

        digits = corners ** np.arange(corners)
        codes = np.zeros(self.facets.shape, dtype=np.uint8)
        theirs = [of_facets[corner::corners][self.facets] for corner in range(corners)]
        for digit, vertices in zip(digits, np.transpose(reference[dim - 1]), strict=True):
            ours = of_cells[: len(codes), vertices]
            for position in range(1, corners):
                codes += (ours == theirs[position]) * np.uint8(digit * position)
        present = np.bincount(codes.ravel(), minlength=1) > 0
        orders = np.flatnonzero(present)[:, None] // digits % corners
        return (np.cumsum(present) - 1).astype(np.uint8)[codes], orders

    def node_orders(self, element: Any) -> NDArray[np.int32]:
        """For each orientation, the node of the submesh's element at each node of the side."""
        scalar = element.sub_elements[0] if element.reference_value_shape else element
        if scalar.dim == 1:
            return np.zeros((len(self._vertex_orders), 1), dtype=np.int32)
        cell, nodes = scalar.cell_type, scalar.basix_element.points
        hats = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, nodes)[0, :, :, 0]
        moved = hats @ basix.geometry(cell)[self._vertex_orders]
        distances = np.linalg.norm(moved[:, :, None] - nodes, axis=-1)
        return distances.argmin(axis=-1).astype(np.int32)

    def side_nodes(self, space: fem.FunctionSpace) -> NDArray[np.int32]:
        """The nodes of a trace space on each side, in the order in which its cell sees them."""
        nodes = space.dofmap.list
        if nodes.shape[1] == 1:
            return nodes[:, 0][self.facets]
        orders = self.node_orders(space.ufl_element())
        return nodes[self.facets[..., None], orders[self.orientations]]

    def sum_over_sides(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """For each facet, the sum of a value over its sides, on whichever ranks they are."""
        return self._sum_over_ranks(
            np.bincount(self.facets.ravel(), values.ravel(), minlength=self.num_facets)
        )

    def _sum_over_ranks(self, values: NDArray[Any]) -> NDArray[np.float64]:
        if self.mesh.comm.size == 1:
            return values.astype(np.float64, copy=False)
        vector = la.vector(self.index_map)
        vector.array[:] = values
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.copy()

    def select(self, facets: Facets, *, interior: bool = False) -> NDArray[np.bool_]:
        """Turn a user's choice of facets into a mask on which all ranks agree.

        Args:
            facets: Indices of facets of the mesh, or a marker function.
            interior: Whether facets inside the domain may be chosen.
        """
        comm = self.mesh.comm
        chosen = np.zeros(self.num_facets, dtype=bool)
        with shared_errors(comm):
            chosen[self._from_parent[self._indices(facets)]] = True
        chosen = self._sum_over_ranks(chosen) > 0
        if not interior:
            if callable(facets):
                chosen &= self.on_boundary
            self.refuse(
                chosen & ~self.on_boundary,
                "`facets` names an interior facet, at {place}. Name boundary facets only.",
            )
        if not on_any_rank(comm, chosen.any()):
            raise ValueError(
                f"`facets` matches no {'' if interior else 'boundary '}facet. Check the tag's "
                "value, or that the marker function is true at every vertex of a facet."
            )
        return chosen

    def _indices(self, facets: Facets) -> NDArray[np.integer]:
        if callable(facets):
            return locate_entities(self.mesh, self.mesh.topology.dim - 1, facets)
        indices = np.asarray(facets)
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise TypeError(
                "`facets` must be an array of facet indices, such as `facet_tags.find(1)`, "
                f"or a marker function of x, not {type(facets).__name__} of {indices.dtype}."
            )
        if ((indices < 0) | (indices >= self.num_facets)).any():
            raise ValueError("`facets` holds an index that is no facet. Use tags of this mesh.")
        return indices.astype(np.int32)

    def refuse(self, facets: NDArray[np.bool_], message: str) -> None:
        """Raise a ValueError on all ranks if a facet is marked; `{place}` says where it is."""
        with shared_errors(self.mesh.comm):
            if facets.any():
                place = describe_cell(self.facet_mesh, int(facets.argmax()))
                raise ValueError(message.replace("{place}", place))
