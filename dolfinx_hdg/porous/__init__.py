"""Flow and dispersion in porous and fractured rock."""

from dolfinx_hdg.porous.flow import Flow, darcy
from dolfinx_hdg.porous.network_meshing import mesh_fractures
from dolfinx_hdg.porous.tensors import dispersion

__all__ = ["Flow", "darcy", "dispersion", "mesh_fractures"]
