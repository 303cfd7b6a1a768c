"""The numerical flux through the sides of cells, and the cells' mass balances."""

from collections.abc import Callable
from functools import partial

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array, Coefficient, Mask
from dolfinx_hdg.inputs.functions_of_x import interpolated
from dolfinx_hdg.kernels import (
    Field,
    Kernel,
    Layout,
    Snapshot,
    cell_kernel,
    form_kernel,
    side_kernel,
)
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import is_advective
from dolfinx_hdg.method.regimes import IDLE
from dolfinx_hdg.space import HDGSpace, fracture_facets, skeleton_of


def side_integrals(
    method: Discretization,
    integrand: Callable[[Expr], Expr],
    trace: Expr,
    *,
    outer_only: bool = False,
) -> Kernel:
    """A kernel that integrates `integrand(û)` over each side, with Dirichlet data for û."""
    space = method.space
    element = basix.ufl.element("DG", space.facet_mesh.basix_cell(), 0)
    one = ufl.TestFunction(ufl.FunctionSpace(space.facet_mesh.ufl_domain(), element))
    form = method.over_sides(lambda seen: integrand(seen) * one, trace, outer_only=outer_only)
    layout = Layout((Field(element, True),), skeleton_of(space).facets.shape[1])
    return form_kernel(form, space, layout, 1)


def outflows(method: Discretization, u: Expr, trace: Expr, *, outer_only: bool = False) -> Kernel:
    """The kernel for the integral of σ̂·n over each side."""
    flux = partial(method.numerical_flux, u)
    return side_integrals(method, flux, trace, outer_only=outer_only)


def imbalances(
    method: Discretization, u: Expr, trace: Expr, snapshot: Snapshot, extra: Expr | float
) -> Array:
    """Each cell's outflow plus decay, minus its source f and the further source `extra`."""
    mesh, skeleton = method.space.mesh, skeleton_of(method.space)
    loss = method.equation.gamma * u - method.equation.f - extra
    kernel = cell_kernel(mesh, loss, method.measures.cell_degree, "sum")
    inside = kernel.tabulate(snapshot, live=[u, extra])
    sides = outflows(method, u, trace).tabulate(snapshot, live=[u, trace])
    if is_advective(method.equation):
        # Where β·n jumps, a facet gives or takes mass. Its cells share that equally.
        shares = skeleton.sum_over_sides(sides) / skeleton.side_counts
        sides -= np.where(method.outer | fracture_facets(method.space), 0, shares)[skeleton.facets]
    return sides.sum(axis=1) + inside


def divergence_gains(method: Discretization, u: Expr, trace: Expr) -> Kernel:
    """The kernel for ∫ u div β, by cell: the mass that the advective form adds, at jumps too."""
    space, measures, beta_n = method.space, method.measures, method.sides.normal_velocity
    element = basix.ufl.element("DG", space.mesh.basix_cell(), 0)
    one = ufl.TestFunction(ufl.FunctionSpace(space.mesh.ufl_domain(), element))
    form = -ufl.dot(method.equation.beta, ufl.grad(u)) * one * measures.dx
    form += beta_n * u * one * measures.over(method.outer)
    inner = measures.over(~method.outer)
    # An idle facet's weight adds no mass, and is so large that its round-off would.
    weight = ufl.conditional(method.regimes.diffusion_noise < IDLE, method.regimes.idle_weight, 0)
    form += (beta_n + weight) * (u - trace) * one * inner
    return form_kernel(form, space, Layout((Field(element, False),), 0), 1)


def side_weights(
    space: HDGSpace, outer: Mask, chosen: Mask, direction: Coefficient | None
) -> Array:
    """The weight of each side's outflow in the flux through the chosen facets.

    Args:
        space: The space.
        outer: The facets through which mass leaves the domain.
        chosen: The facets.
        direction: The user's sense of positive.
    """
    skeleton = skeleton_of(space)
    if direction is None:
        skeleton.refuse(
            chosen & ~outer & ~skeleton.on_seam,
            "The facet at {place} lies inside the domain, so its flux has no outward sense. "
            "Give a `direction`, such as (1, 0).",
        )
        return chosen[skeleton.facets].astype(float)

    signs = crossings(space, direction)
    skeleton.refuse(
        chosen & (skeleton.sum_over_sides(signs == 0) > 0),
        "`direction` runs along the facet at {place}. Give one that crosses every facet.",
    )
    has_one_side = skeleton.on_boundary | skeleton.on_seam
    return signs * (chosen / np.where(has_one_side, 1, 2))[skeleton.facets]


def crossings(space: HDGSpace, direction: Coefficient) -> Array:
    """For each side: 1 if a direction points out of its cell, −1 if into it, and 0 if along it."""
    mesh = space.mesh
    direction = interpolated(space, direction, "direction", [(mesh.geometry.dim,)])
    parts = [ufl.dot(direction, ufl.FacetNormal(mesh)), ufl.sqrt(ufl.dot(direction, direction))]
    integrals = side_kernel(skeleton_of(space), ufl.as_vector(parts), 2, "sum").tabulate()
    across, length = integrals[..., 0], integrals[..., 1]
    return np.sign(across) * (np.abs(across) > 1e-10 * length)
