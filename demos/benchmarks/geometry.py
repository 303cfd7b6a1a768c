"""Meshes as plain arrays, so that every library solves on the same one."""

from functools import cache
from itertools import permutations, product

import numpy as np


def arrays(case):
    """Points, and cells with DOLFINx's vertex order."""
    if case.unstructured:
        return _by_gmsh(case.dim, case.n, case.flow == "degenerate")
    dim, shape = case.dim, np.array(case.shape)
    points = np.indices(shape[::-1] + 1).reshape(dim, -1).T[:, ::-1] / shape * case.extent[:dim]
    steps = np.cumprod([1, *shape[:-1] + 1])
    origins = np.indices(shape[::-1]).reshape(dim, -1).T[:, ::-1] @ steps
    if case.cell in ("quadrilateral", "hexahedron"):
        corners = np.array([np.dot(corner[::-1], steps) for corner in product((0, 1), repeat=dim)])
    else:
        corners = np.array([np.cumsum([0, *path]) for path in permutations(steps)])
    return points, np.add.outer(origins, corners).reshape(-1, corners.shape[-1])


@cache
def _by_gmsh(dim, n, holed):
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 1 / n)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / n)
    occ = gmsh.model.occ
    if holed:
        halves = [(2, occ.addRectangle(-1, y, 0, 2, 1)) for y in (-1, 0)]
        occ.fragment(occ.cut(halves, [(2, occ.addDisk(0, 0, 0, 0.5, 0.5))])[0], [])
    else:
        occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    gmsh.model.mesh.generate(dim)
    tags, points, _ = gmsh.model.mesh.getNodes()
    cells = gmsh.model.mesh.getElements(dim)[2][0].reshape(-1, dim + 1)
    gmsh.finalize()
    order = np.argsort(tags)
    return points.reshape(-1, 3)[order, :dim], np.searchsorted(tags[order], cells)
