"""The advection-diffusion-reaction equation."""

from dataclasses import dataclass, replace

import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.method.coefficients import as_coefficient


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation div(−κ∇u + βu) + γu = f.

    Each coefficient is a number, tuple, NumPy array, Constant, Function or UFL expression.

    Args:
        kappa: The diffusivity κ: a scalar or a symmetric matrix, positive semidefinite.
            It may vanish anywhere.
        beta: The velocity β, whose normal component is continuous.
        gamma: The reaction rate γ.
        f: The source.
    """

    kappa: Coefficient = 0.0
    beta: Coefficient = 0.0
    gamma: Coefficient = 0.0
    f: Coefficient = 0.0


def on_mesh(equation: Equation, mesh: Mesh) -> Equation:
    """The same equation, with its coefficients checked and turned into UFL."""
    if not isinstance(equation, Equation):
        raise TypeError(f"`equation` must be an Equation, not {type(equation).__name__}.")
    dim = mesh.geometry.dim
    return Equation(
        kappa=as_coefficient(mesh, equation.kappa, "kappa", [(), (dim, dim)]),
        beta=as_coefficient(mesh, equation.beta, "beta", [(dim,)]),
        gamma=as_coefficient(mesh, equation.gamma, "gamma"),
        f=as_coefficient(mesh, equation.f, "f"),
    )


def cell_height(mesh: Mesh) -> Expr:
    """The height of a cell over its facet. It is right on thin and curved cells too."""
    heights = ufl.Jacobian(mesh).T * ufl.FacetNormal(mesh)
    height = abs(heights[0])
    for i in range(1, mesh.topology.dim):
        height = ufl.max_value(height, abs(heights[i]))
    return height


def from_inside(coefficient: Expr, mesh: Mesh) -> Expr:
    """A coefficient on a facet, as the limit from inside the cell.

    `conditional(x[1] > 0, a, b)` has one value on the line y = 0, which is wrong for the cells on
    one side of it. Such a coefficient is read a little more than round-off away from the facet.
    """
    x = ufl.SpatialCoordinate(mesh)
    comparisons = (
        e for e in unique_pre_traversal(coefficient) if isinstance(e, ufl.classes.Condition)
    )
    if not any(e == x for comparison in comparisons for e in unique_pre_traversal(comparison)):
        return coefficient
    step = 1e-13 * (ufl.sqrt(ufl.dot(x, x)) + cell_height(mesh))
    inside = {x: x - step * ufl.FacetNormal(mesh)}
    return ufl.replace(ufl.algorithms.expand_derivatives(coefficient), inside)


def on_sides(equation: Equation, mesh: Mesh) -> Equation:
    """The equation as each cell sees it on its own boundary."""
    kappa, beta = from_inside(equation.kappa, mesh), from_inside(equation.beta, mesh)
    return replace(equation, kappa=kappa, beta=beta)


def total_flux(equation: Equation, u: Expr) -> Expr:
    """σ = −κ∇u + βu."""
    return -equation.kappa * ufl.grad(u) + equation.beta * u
