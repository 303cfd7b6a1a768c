"""Positions and values at reference points of each owned cell, whatever its dimension."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from dolfinx_hdg._cells import owned_cells
from dolfinx_hdg.kernels import evaluate


def geometry_degree(mesh: Mesh) -> int:
    """The degree of the map from the reference cell."""
    return mesh.geometry.cmaps[0].degree


def values(function: fem.Function, points: np.ndarray) -> np.ndarray:
    """Each cell's own values, so that jumps survive, as (cells, points, *shape). Collective."""
    space = function.function_space
    if space.mesh.topology.dim > 0:
        return evaluate(space.mesh, function, points)
    nodes = space.dofmap.list[: owned_cells(space.mesh)]
    at_nodes = function.x.array.reshape(-1, space.dofmap.bs)[nodes]
    return at_nodes.reshape(len(nodes), 1, *function.ufl_shape)
