"""Hybridizable DG methods with compiled static condensation for DOLFINx."""

from dolfinx_hdg import _platform  # noqa: F401
from dolfinx_hdg.io.mesh_files import read_mesh
from dolfinx_hdg.postprocess.refinement import refine

__all__ = ["read_mesh", "refine"]
