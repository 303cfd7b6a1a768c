"""Split quadrilaterals of any order into triangles on the same nodes."""

import basix
import numpy as np
from dolfinx.mesh import CellType

from dolfinx_hdg.meshes.raw_mesh import Elements

# The corners of both halves, anticlockwise, for each of the two diagonals.
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])


def split_quadrilaterals(quadrilaterals: Elements, points: np.ndarray) -> Elements:
    """Two triangles a quadrilateral, cut along the diagonal that gives the more even areas.

    That diagonal lies inside the quadrilateral even if it is not convex.
    """
    corners = points[quadrilaterals.nodes[:, _HALVES]]
    sides = corners[..., 1:, :] - corners[..., :1, :]
    areas = np.linalg.norm(np.cross(sides[..., 0, :], sides[..., 1, :]), axis=-1)
    # Cut along an outer diagonal, one half is the whole quadrilateral plus the other half.
    diagonal = areas.max(axis=2).argmin(axis=1)

    local = _nodes_of_halves(quadrilaterals.order)[diagonal]
    nodes = np.take_along_axis(quadrilaterals.nodes[:, None, :], local, axis=2)
    return Elements(
        CellType.triangle,
        quadrilaterals.order,
        nodes.reshape(-1, nodes.shape[2]),
        np.repeat(quadrilaterals.tags, 2),
    )


def _nodes_of_halves(order: int) -> np.ndarray:
    """The quadrilateral's local node for each (diagonal, half, node of the triangle)."""
    triangle, square = (
        basix.create_element(basix.ElementFamily.P, cell, order, basix.LagrangeVariant.equispaced)
        for cell in (basix.CellType.triangle, basix.CellType.quadrilateral)
    )
    barycentric = np.column_stack([1 - triangle.points.sum(axis=1), triangle.points])
    positions = barycentric @ square.points[_HALVES]
    return np.linalg.norm(positions[..., None, :] - square.points, axis=-1).argmin(axis=-1)
