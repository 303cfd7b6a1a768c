"""Steady Darcy flow: div β = source, with β = −permeability ∇p."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._functions import new_function
from dolfinx_hdg._parallel import on_any_rank, shared_errors
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Mask
from dolfinx_hdg.condensation.lifetimes import release
from dolfinx_hdg.inputs.discretize import discretize
from dolfinx_hdg.inputs.functions_of_x import interpolated, projected
from dolfinx_hdg.inputs.placement import place
from dolfinx_hdg.inputs.velocity_check import ConservativeVelocity
from dolfinx_hdg.kernels import evaluate, side_kernel
from dolfinx_hdg.kernels.rules import interior_rule
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.conditions import (
    Boundary,
    Condition,
    Dirichlet,
    Membrane,
    Neumann,
    Placed,
    Robin,
    facets_of,
)
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.porous import level
from dolfinx_hdg.porous.corrections import settle
from dolfinx_hdg.porous.wells import Wells, well_density
from dolfinx_hdg.postprocess.flux_spaces import flux_space
from dolfinx_hdg.postprocess.fluxes import side_weights
from dolfinx_hdg.postprocess.reconstruction import reconstruct_flux
from dolfinx_hdg.problems.condensed import CondensedProblem
from dolfinx_hdg.space import HDGSpace, require_space, skeleton_of


@dataclass(frozen=True, eq=False)
class Flow:
    """What `darcy` returns.

    Attributes:
        pressure: The pressure.
        velocity: The Darcy velocity, an H(div) Function that conserves mass in every cell.
        injection: The positive part of the sources and wells. To inject the concentration c,
            give the transport equation `f=injection * c`.
        extraction: Their negative part, as a positive number. Add it to the transport's `gamma`.
    """

    pressure: fem.Function
    velocity: fem.Function
    injection: Expr
    extraction: Expr
    _space: HDGSpace = field(repr=False)
    _outer: Mask = field(repr=False)

    def flux_through(
        self, facets: Facets | None = None, *, direction: Coefficient | None = None
    ) -> float:
        """The discharge through facets. The arguments are as for `Solution.flux_through`."""
        space = self._space
        normal = ufl.dot(self.velocity, ufl.FacetNormal(space.mesh))
        sides = side_kernel(skeleton_of(space), normal, space.degree, "sum").tabulate()
        weights = side_weights(space, self._outer, facets, direction)
        return float(space.mesh.comm.allreduce((weights * sides).sum()))


def darcy(
    space: HDGSpace,
    permeability: Coefficient,
    boundary: Boundary = None,
    *,
    source: Coefficient = 0.0,
    wells: Wells | None = None,
    petsc_options: Mapping[str, Any] | None = None,
) -> Flow:
    """Solve for the pressure and the velocity.

    Args:
        space: The space, of degree 1 or more.
        permeability: Permeability over viscosity, or hydraulic conductivity if the pressure is a
            head: a positive scalar or a symmetric positive definite matrix.
        boundary: `Dirichlet` gives the pressure and `Neumann` the outward discharge β·n. Boundary
            with no condition is closed. If nothing sets the pressure's level, its mean is zero.
        source: The volume injected for each unit of volume and time.
        wells: The volume injected for each unit of time at some points, as in
            `{(0.2, 0.2): 1e-3, (0.8, 0.8): -1e-3}`. Each acts on the cell that holds it.
        petsc_options: Options of the trace solver, which override its defaults.
    """
    mesh = require_space(space).mesh
    dim = mesh.geometry.dim
    permeability = interpolated(
        space, permeability, "permeability", [(), (dim, dim)], positive=True
    )
    _check_positive(space, permeability)
    source = projected(space, source, "source")
    if wells:
        source += well_density(space, wells)
    placed = place(boundary, space)
    has_level = level.is_set(placed)
    if not has_level:
        source -= level.excess_source(space, source, placed)

    pressure, velocity = _solve(space, permeability, source, placed, Options("hdg_", petsc_options))
    release(mesh.comm)
    if not has_level:
        level.remove_mean(space, pressure)
    outer = facets_of(placed, Dirichlet, skeleton_of(space).on_boundary)
    injection, extraction = ufl.max_value(source, 0), ufl.max_value(-source, 0)
    return Flow(pressure, velocity, injection, extraction, space, outer)


def _solve(
    space: HDGSpace, permeability: Expr, source: Expr, placed: list[Placed], options: Options
) -> tuple[fem.Function, fem.Function]:
    pressure, on_facets = new_function(space.cell, "pressure"), new_function(space.trace)
    has_drains = any(getattr(condition, "interior", False) for condition, _ in placed)
    velocity = ConservativeVelocity(flux_space(space, broken=has_drains))
    first_pass = fem.Constant(space.mesh, 1.0)
    defects = _defects(space, placed, velocity, on_facets, first_pass)
    equation = Equation(kappa=permeability, f=source - ufl.div(velocity))
    method, _ = discretize(space, equation, defects, None)
    bcs = [] if level.is_set(placed) else [level.pin(space)]
    a, L = forms(method)
    # A discontinuous velocity has jumps to correct too.
    v_hat = ufl.TestFunctions(ufl.MixedFunctionSpace(space.cell, space.trace))[1]
    L += ufl.dot(velocity, method.sides.n) * v_hat * method.measures.over(~method.outer)
    problem = CondensedProblem(a, L, space, options)
    u, trace = problem.system.fields.functions()

    def correct() -> Array:
        snapshot = problem.solve([u, trace], bcs)
        pressure.x.array[:] += u.x.array
        on_facets.x.array[:] += trace.x.array
        return reconstruct_flux(method, u, trace, snapshot, velocity.function_space).x.array

    if not settle(velocity, first_pass, correct):
        raise RuntimeError(
            "The velocity does not settle in double precision. A very high contrast of "
            "permeability has that effect, as do loose `petsc_options` and cells of bad shape."
        )
    return pressure, velocity


def _check_positive(space: HDGSpace, permeability: Expr) -> None:
    mesh = space.mesh
    points = interior_rule(mesh.basix_cell(), False, 2).points
    values = evaluate(mesh, permeability, points)
    with shared_errors(mesh.comm):
        lowest = np.linalg.eigvalsh(values)[..., 0] if permeability.ufl_shape else values
        if (bad := ~(lowest > 0).all(axis=1)).any():
            raise ValueError(
                f"`permeability` must be positive, but is {lowest[bad][0].min():g} at "
                f"{describe_cell(mesh, bad.argmax())}. Give tight rock a small value, or cut it "
                "out of the mesh."
            )


def _defects(
    space: HDGSpace, placed: list[Placed], velocity: Expr, trace: Expr, first_pass: Expr
) -> list[Condition]:
    """The conditions on a correction: what the velocity and the pressure so far leave unmet."""
    discharge = ufl.dot(velocity, ufl.FacetNormal(space.mesh))
    conditions: list[Condition] = []
    closed = skeleton_of(space).on_boundary.copy()
    for condition, facets in placed:
        closed &= ~facets
        condition = replace(condition, facets=skeleton_of(space).indices(facets))
        match condition:
            case Dirichlet(value):
                conditions.append(replace(condition, value=first_pass * value))
            case Robin(transfer, value):
                drop = discharge / ufl.conditional(transfer > 0, transfer, 1)
                conditions.append(replace(condition, value=value - trace + drop))
            case Membrane():
                conditions.append(condition)
            case _:
                conditions.append(Neumann(condition.flux - discharge, condition.facets))
    return conditions + [Neumann(-discharge)] * on_any_rank(space.mesh.comm, closed.any())
