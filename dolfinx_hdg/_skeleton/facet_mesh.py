"""Submeshes of facets."""

import numpy as np
from dolfinx.mesh import Geometry, Mesh
from numpy.typing import NDArray


class FacetMesh(Mesh):
    """A submesh whose coordinates follow its parent's, which users may move at any time.

    Args:
        submesh: What `create_submesh` returned.
        parent: The mesh that it was made of.
        nodes: The parent's geometry node for each of the submesh's.
        facets: The parent's facet for each owned cell.

    Attributes:
        parent: That mesh.
        parent_facets: Those facets.
    """

    def __init__(
        self, submesh: Mesh, parent: Mesh, nodes: NDArray[np.int32], facets: NDArray[np.int32]
    ) -> None:
        super().__init__(submesh._cpp_object, submesh.ufl_domain())
        self.parent, self._nodes, self.parent_facets = parent, nodes, facets

    @property
    def geometry(self) -> Geometry:
        """The geometry, where the parent is now."""
        self.follow()
        return super().geometry

    def follow(self) -> None:
        """Copy the parent's coordinates, for DOLFINx's C++ functions, which read them directly."""
        self.parent.geometry.x.take(self._nodes, axis=0, out=super().geometry.x, mode="clip")
