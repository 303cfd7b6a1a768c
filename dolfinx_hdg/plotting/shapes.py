"""Patches as pyvista data: the coloured shape, and the true edges of its cells."""

import numpy as np
import pyvista

from dolfinx_hdg.plotting.patches import Patches, is_cut

VALUES = "values"
_SIMPLICES = {
    1: pyvista.CellType.VERTEX,
    2: pyvista.CellType.LINE,
    3: pyvista.CellType.TRIANGLE,
    4: pyvista.CellType.TETRA,
}


def coloured_shape(patches: Patches) -> pyvista.DataSet:
    """The cells themselves or, of volume cells, the domain's surface and its cut."""
    lattice = patches.lattice
    if lattice.dim == 1:
        # Dots fill the gaps that wide lines leave where their segments are shorter than a pixel.
        lines = _grid(patches.points, patches.values, lattice.simplices)
        dots = _grid(patches.points, patches.values, np.arange(len(lattice.points))[:, None])
        return _clipped(lines, patches).merge(_clipped(dots, patches), merge_points=False)
    if lattice.dim < 3:
        return _clipped(_grid(patches.points, patches.values, lattice.simplices), patches)
    return _outside(patches, lattice.on_entities(2), lattice.simplices)


def cell_edges(patches: Patches) -> pyvista.DataSet:
    """The lines where cells meet on the coloured shape."""
    lattice = patches.lattice
    edges = lattice.on_entities(1)
    if lattice.dim < 3:
        return _clipped(_grid(patches.points, patches.values, edges.reshape(-1, 2)), patches)
    faces, segments = lattice.on_entities(2), edges.reshape(-1, 2)
    outlines = np.array([segments[np.isin(segments, face).all(axis=1)] for face in faces])
    return _outside(patches, outlines, faces.reshape(-1, 3))


def _outside(patches: Patches, by_face: np.ndarray, to_slice: np.ndarray) -> pyvista.DataSet:
    """What shows of volume cells: `by_face` on the boundary, and `to_slice` cut by the plane."""
    cells, faces = patches.on_boundary.nonzero()
    surface = _grid(patches.points[cells], patches.values[cells], by_face[faces])
    if patches.plane is None:
        return surface
    surface = _clipped(surface, patches)
    if not (cut := is_cut(patches.points, patches.plane)).any():
        return surface
    # VTK merges the points of a section that coincide, which would smear the jumps.
    points = patches.points[cut]
    points = points + 1e-5 * (points.mean(axis=1, keepdims=True) - points)
    normal, origin = patches.plane
    section = _grid(points, patches.values[cut], to_slice).slice(normal=normal, origin=origin)
    return surface.merge(section, merge_points=False)


def _clipped(grid: pyvista.DataSet, patches: Patches) -> pyvista.DataSet:
    if patches.plane is None:
        return grid
    normal, origin = patches.plane
    return grid.clip(normal=normal, origin=origin)


def _grid(points: np.ndarray, values: np.ndarray, simplices: np.ndarray) -> pyvista.DataSet:
    """A grid of `simplices`, which index a cell's points: one set for all cells, or one each."""
    cells, nodes = values.shape
    connectivity = nodes * np.arange(cells)[:, None, None] + simplices
    used, connectivity = np.unique(connectivity, return_inverse=True)
    corners = simplices.shape[-1]
    grid = pyvista.UnstructuredGrid(
        {_SIMPLICES[corners]: connectivity.reshape(-1, corners)}, points.reshape(-1, 3)[used]
    )
    grid.point_data[VALUES] = values.ravel()[used]
    return grid
