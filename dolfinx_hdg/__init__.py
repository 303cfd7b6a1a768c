"""Hybridizable DG methods with compiled static condensation for DOLFINx."""

from dolfinx_hdg import _platform  # noqa: F401
from dolfinx_hdg.io.mesh_files import read_mesh
from dolfinx_hdg.io.output import TimeSeries, write
from dolfinx_hdg.method.boundary import Dirichlet, Neumann, Robin, TotalFlux
from dolfinx_hdg.method.coefficients import piecewise
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import interior_penalty_forms
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.plotting.animation import animate
from dolfinx_hdg.plotting.pictures import plot
from dolfinx_hdg.postprocess.refinement import refine
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.problems.linear import LinearProblem
from dolfinx_hdg.problems.steady import solve
from dolfinx_hdg.space import HDGSpace

__all__ = [
    "Dirichlet",
    "Equation",
    "HDGSpace",
    "LinearProblem",
    "Neumann",
    "Robin",
    "Scheme",
    "Solution",
    "TimeSeries",
    "TotalFlux",
    "animate",
    "interior_penalty_forms",
    "piecewise",
    "plot",
    "read_mesh",
    "refine",
    "solve",
    "write",
]
