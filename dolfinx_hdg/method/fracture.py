"""Fractures: the same equation on a network of facets, one dimension down."""

from dataclasses import dataclass, replace

import ufl
from dolfinx.mesh import Mesh
from ufl import conditional
from ufl.core.expr import Expr

from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.method.conditions import Boundary, Condition, Neumann, Robin, TotalFlux
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.walls import SEALED


@dataclass(frozen=True, eq=False)
class Fracture:
    """What fills the fractures of a space, as if they were meshed.

    Each coefficient lives on `space.fracture_mesh`. The part of κ along a fracture conducts, and
    n·κn gives each of its walls the resistance aperture / (2 n·κn).

    Args:
        aperture: The width, which is positive.
        kappa: The diffusivity or, for `porous.darcy`, the permeability.
        beta: The Darcy velocity, such as `flow.fracture.velocity`.
        gamma: The reaction rate.
        f: The source, for each unit of the fractures' volume.
        capacity: Porosity times retardation.
        initial: u at the start.
        boundary: Conditions on the fractures' ends, whose `facets` are a marker function of x or
            facets of `space.fracture_mesh`. An end on the domain's boundary that they do not name
            takes the rock's condition there. Other ends are closed.
    """

    aperture: Coefficient
    kappa: Coefficient = 0.0
    beta: Coefficient = 0.0
    gamma: Coefficient = 0.0
    f: Coefficient = 0.0
    capacity: Coefficient = 1.0
    initial: Coefficient = 0.0
    boundary: Boundary = None


def across_aperture(equation: Equation, aperture: Expr) -> Equation:
    """The equation of the filling, integrated from wall to wall."""
    names = "kappa", "beta", "gamma", "f"
    return replace(equation, **{name: aperture * getattr(equation, name) for name in names})


def end_condition(condition: Condition, aperture: Expr) -> Condition:
    """A condition on the filling, integrated likewise."""
    if isinstance(condition, Neumann | TotalFlux):
        return replace(condition, flux=aperture * condition.flux)
    if isinstance(condition, Robin):
        return replace(condition, coefficient=aperture * condition.coefficient)
    return condition


def normal_part(kappa: Expr, mesh: Mesh) -> Expr:
    """n·κn, for the normal of the network's cells."""
    n = ufl.CellNormal(mesh)
    return ufl.dot(n, kappa * n) if kappa.ufl_shape else kappa


def reciprocal(conductance: Expr) -> Expr:
    """The resistance, which is `SEALED` where nothing conducts."""
    return conditional(conductance > 1 / SEALED, 1 / conductance, SEALED)


def junction_resistance(aperture: Expr, kappa_n: Expr, mean_width: Expr, mean_drag: Expr) -> Expr:
    """What a junction's filling adds to the resistance of one fracture, up to its middle.

    The filling has the harmonic mean of the fractures' κ, so that a barrier cuts a conduit.

    Args:
        aperture: The fracture's aperture.
        kappa_n: Its n·κn.
        mean_width: The mean aperture of the fractures that meet.
        mean_drag: Their mean of aperture / n·κn.
    """
    return ufl.max_value(mean_drag - mean_width * reciprocal(kappa_n), 0) / (2 * aperture)
