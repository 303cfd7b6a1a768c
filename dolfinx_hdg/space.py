"""The two function spaces of a hybridized method, and its measures."""

from numbers import Integral

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, Mesh
from numpy.typing import NDArray

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._skeleton import Facets, Skeleton

_MAX_DEGREE = {1: 8, 2: 8, 3: 5}

#: The subdomain id of `HDGSpace.ds_cell`.
ALL_SIDES = 0


class HDGSpace:
    """Polynomials in each cell of a mesh and on each of its facets.

    The measures `dx`, `ds_cell` and `ds()` mix freely in one form.

    Args:
        mesh: A mesh of intervals, triangles, quadrilaterals, tetrahedra or hexahedra.
        degree: The polynomial degree: at most 8, and at most 5 in 3D.

    Attributes:
        mesh: The mesh.
        degree: The polynomial degree.
        facet_mesh: The submesh of all facets.
        cell: The discontinuous Lagrange space on `mesh`.
        trace: The discontinuous Lagrange space on `facet_mesh`.
        entity_maps: What DOLFINx needs to compile forms on both meshes.
        dx: The measure of the cells.
        ds_cell: The measure of every cell's whole boundary.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        _check(mesh, degree)
        self._skeleton = Skeleton(mesh)
        self.mesh = mesh
        self.degree = int(degree)
        self.facet_mesh = self._skeleton.facet_mesh
        self.entity_maps = [self._skeleton.entity_map]
        self.cell = fem.functionspace(mesh, ("DG", self.degree))
        trace_degree = self.degree if mesh.topology.dim > 1 else 0
        self.trace = fem.functionspace(self.facet_mesh, ("DG", trace_degree))

        # DOLFINx wants one `subdomain_data` object for all facet integrals of a form, so this
        # list grows as parts of the skeleton are asked for.
        self._parts: list[tuple[int, NDArray[np.int32]]] = []
        self.dx = ufl.Measure("dx", domain=mesh)
        self.ds_cell = self._measure(np.ones(self._skeleton.num_facets, dtype=bool))

    def ds(self, facets: Facets | None = None, *, interior: bool = False) -> ufl.Measure:
        """The measure of the domain's boundary, or of part of it. All ranks must call this.

        Args:
            facets: Facet indices or a marker function of x. `None` is the whole boundary.
            interior: Admit facets inside the domain. Each counts once from each of its cells.
        """
        if facets is None:
            return self._measure(self._skeleton.on_boundary)
        return self._measure(self._skeleton.select(facets, interior=interior))

    def _measure(self, facets: NDArray[np.bool_]) -> ufl.Measure:
        """The measure of all sides of the marked facets."""
        marked = facets[self._skeleton.facets]
        sides = np.empty((np.count_nonzero(marked), 2), dtype=np.int32)
        sides[:, 0], sides[:, 1] = marked.nonzero()
        for number, known in self._parts:  # noqa: B007
            if not on_any_rank(self.mesh.comm, not np.array_equal(known, sides.ravel())):
                break
        else:
            number = len(self._parts)
            self._parts.append((number, sides.ravel()))
        return ufl.Measure("ds", domain=self.mesh, subdomain_id=number, subdomain_data=self._parts)


def skeleton_of(space: HDGSpace) -> Skeleton:
    """How the space's cells meet its facets. Not an attribute, since it is not public."""
    return space._skeleton


def require_space(space: HDGSpace) -> HDGSpace:
    """The argument itself, if it is an HDGSpace."""
    if not isinstance(space, HDGSpace):
        raise TypeError(f"`space` must be an HDGSpace(mesh, degree), not {type(space).__name__}.")
    return space


def _check(mesh: Mesh, degree: int) -> None:
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"`mesh` must be a DOLFINx Mesh, not {type(mesh).__name__}. "
            "From `read_mesh`, pass the `.mesh` of the result."
        )
    cell_type, dim = mesh.topology.cell_type, mesh.topology.dim
    if cell_type in (CellType.point, CellType.prism, CellType.pyramid):
        raise ValueError(
            f"{cell_type.name} cells are not supported. Use intervals, triangles, "
            "quadrilaterals, tetrahedra or hexahedra."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise ValueError("The mesh has single-precision coordinates. Create it with dtype=float64.")
    if isinstance(degree, bool) or not isinstance(degree, Integral):
        raise TypeError(f"`degree` must be an integer, not {degree!r}.")
    if not 0 <= degree <= _MAX_DEGREE[dim]:
        raise ValueError(
            f"Degree {degree} is out of range: use 0 to {_MAX_DEGREE[dim]} in {dim}D, "
            "and refine the mesh for more accuracy."
        )
