"""How the cells of a mesh meet their facets, and the unknowns on these."""

from dolfinx_hdg._skeleton.network import Network
from dolfinx_hdg._skeleton.numbering import Numbering
from dolfinx_hdg._skeleton.selection import Facets
from dolfinx_hdg._skeleton.skeleton import Skeleton

__all__ = ["Facets", "Network", "Numbering", "Skeleton"]
