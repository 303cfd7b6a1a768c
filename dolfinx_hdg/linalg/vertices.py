"""The coarse unknowns: the groups of strongly coupled facets around each vertex of a mesh."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.block_matrix import BlockMatrix
from dolfinx_hdg.native import open_library, pointer


@dataclass(frozen=True)
class Vertices:
    """What the solvers know of the mesh.

    Attributes:
        of_facets: The vertices of each owned facet.
        coordinates: Those of each vertex.
        hats: The value of each of a facet's linear hat functions at each of a field's unknowns.
        fields: The number of fields in a block.
        dim: The dimension of the mesh.
    """

    of_facets: NDArray[np.int32]
    coordinates: Array
    hats: Array
    fields: int
    dim: int

    def middles(self) -> Array:
        """The middle of each facet."""
        total = sum(self.coordinates.take(corner, axis=0) for corner in self.of_facets.T)
        return np.multiply(total, 1 / self.of_facets.shape[1])


class Groups(NamedTuple):
    """The coarse functions of a rank. A *corner* is a vertex as one field on one facet sees it.

    Attributes:
        of_corners: The group of each corner of each owned facet, or −1.
        hats: The hat function of each corner of a facet.
        points: The place of each group.
        fields: Its field.
    """

    of_corners: NDArray[np.int32]
    hats: Array
    points: Array
    fields: NDArray[np.int32]


def group_corners(vertices: Vertices, matrix: BlockMatrix, strengths: Array, weak: float) -> Groups:
    """Join corners, but not by couplings below the share `weak` of a diagonal. See `groups.c`."""
    fields, of_facets = vertices.fields, vertices.of_facets
    if len(vertices.hats) == 1:
        # Traces of degree 0 have no linear subspace, and are their own coarse level.
        numbers = np.arange(matrix.owned * fields, dtype=np.int32).reshape(-1, fields)
        points = np.repeat(vertices.middles(), fields, axis=0)
        return Groups(numbers, np.eye(fields), points, numbers.ravel() % fields)
    if fields > 1:
        of_facets = np.hstack([fields * of_facets + field for field in range(fields)])
    of_facets, groups = np.ascontiguousarray(of_facets), np.empty(of_facets.shape, dtype=np.int32)
    with shared_errors(matrix.comm):
        count = open_library("groups.c").hdg_group_corners(
            *(matrix.struct, pointer(strengths), weak),
            *(groups.shape[1], pointer(of_facets), pointer(groups)),
        )
        if count < 0:
            raise MemoryError("Out of memory for the coarse level. Use more ranks.")
    of_groups = np.empty(count + 1, dtype=np.int32)
    of_groups[groups] = of_facets
    points = vertices.coordinates.take(of_groups[:-1] // fields, axis=0)
    hats = np.kron(np.eye(fields), vertices.hats.T).astype(np.float64)
    return Groups(groups, hats, points, of_groups[:-1] % fields)
