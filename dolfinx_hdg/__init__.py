"""Hybridizable DG methods with compiled static condensation for DOLFINx."""

from dolfinx_hdg import _platform  # noqa: F401
