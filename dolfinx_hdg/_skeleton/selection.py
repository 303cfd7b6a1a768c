"""The facets that a user names."""

from collections.abc import Callable

import basix
import numpy as np
from dolfinx.mesh import Mesh, locate_entities
from numpy.typing import ArrayLike, NDArray

Marker = Callable[[NDArray[np.float64]], NDArray[np.bool_]]

#: Facet indices, or a function of x that marks facets as in `locate_entities`.
Facets = ArrayLike | Marker


def facet_indices(mesh: Mesh, facets: Facets) -> NDArray[np.int32]:
    """The facets of the mesh that are meant, on this rank."""
    dim = mesh.topology.dim - 1
    if callable(facets):
        return locate_entities(mesh, dim, facets)
    indices, facet_map = np.asarray(facets), mesh.topology.index_map(dim)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise TypeError(
            "`facets` must be an array of facet indices, such as `facet_tags.find(1)`, "
            f"or a marker function of x, not {type(facets).__name__} of {indices.dtype}."
        )
    if ((indices < 0) | (indices >= facet_map.size_local + facet_map.num_ghosts)).any():
        raise ValueError("`facets` holds an index that is no facet. Use tags of this mesh.")
    return indices.astype(np.int32)


def probe(
    mesh: Mesh, marker: Marker, sides: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Whether a marker is true in the middle of some sides, and whether it is just beside that."""
    on, beside = np.zeros_like(sides), np.zeros_like(sides)
    cells, numbers = sides.nonzero()
    if len(cells):
        reference = basix.topology(mesh.basix_cell())
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells, : len(reference[0])]]
        of_side = np.array(reference[-2])[numbers]
        middles = np.take_along_axis(corners, of_side[..., None], axis=1).mean(axis=1)
        inside = middles + (corners.mean(axis=1) - middles) / 4
        on[sides], beside[sides] = (marker(np.ascontiguousarray(x.T)) for x in (middles, inside))
    return on, beside
