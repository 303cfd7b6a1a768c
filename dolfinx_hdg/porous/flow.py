"""Steady Darcy flow: div β = source, with β = −permeability ∇p."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._parallel import maximum, on_any_rank, shared_errors
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.kernels import evaluate, side_kernel
from dolfinx_hdg.kernels.rules import quadrature
from dolfinx_hdg.method.boundary import Condition, Dirichlet, Neumann, Placed, Robin, place
from dolfinx_hdg.method.coefficients import as_coefficient
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import Boundary, Discretization
from dolfinx_hdg.method.functions_of_x import with_ufl_data
from dolfinx_hdg.porous import level
from dolfinx_hdg.porous.wells import Wells, well_density
from dolfinx_hdg.postprocess.fluxes import side_weights
from dolfinx_hdg.postprocess.reconstruction import flux_space, reconstruct_flux
from dolfinx_hdg.problems.linear import LinearProblem
from dolfinx_hdg.space import HDGSpace, require_space, skeleton_of

_MAX_PASSES = 8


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

    def flux_through(
        self, facets: Facets | None = None, *, direction: Coefficient | None = None
    ) -> float:
        """The discharge through facets. The arguments are as for `Solution.flux_through`."""
        space = self._space
        normal = ufl.dot(self.velocity, ufl.FacetNormal(space.mesh))
        sides = side_kernel(skeleton_of(space), normal, space.degree, "sum").tabulate()
        weights = side_weights(space, facets, direction)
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
    permeability = as_coefficient(mesh, permeability, "permeability", [(), (dim, dim)])
    _check_positive(space, permeability)
    source = as_coefficient(mesh, source, "source")
    if wells:
        source += well_density(space, wells)
    placed = [(with_ufl_data(space, c, f), f) for c, f in place(boundary, skeleton_of(space))]
    has_level = any(isinstance(condition, Dirichlet | Robin) for condition, _ in placed)
    if not has_level:
        source -= level.excess_source(space, source, placed)

    # In permeable rock the velocity is a tiny difference of pressures, and round-off spoils its
    # balance. So the problem is posed for a correction, and solved until none is left.
    pressure, velocity = fem.Function(space.cell), fem.Function(flux_space(space))
    on_facets, first_pass = fem.Function(space.trace), fem.Constant(mesh, 1.0)
    defects = _defects(space, placed, velocity, on_facets, first_pass)
    equation = Equation(kappa=permeability, f=source - ufl.div(velocity))
    method = Discretization(space, equation, defects, None)
    bcs = [] if has_level else [level.pin(space)]
    problem = LinearProblem(method.a, method.L, space, bcs=bcs, petsc_options=petsc_options)
    sizes: list[float] = []
    for _ in range(_MAX_PASSES):
        snapshot = problem._solve()
        u, trace = problem.u
        correction = reconstruct_flux(method, u, trace, snapshot, velocity.function_space).x.array
        velocity.x.array[:] += correction
        pressure.x.array[:] += u.x.array
        on_facets.x.array[:] += trace.x.array
        first_pass.value = 0.0
        sizes.append(maximum(mesh.comm, np.abs(correction).max(initial=0)))
        # Corrections shrink geometrically. Stop when the next would be round-off.
        if len(sizes) > 1 and sizes[-1] ** 2 <= 1e-16 * sizes[0] * sizes[-2]:
            break
    if sizes[-1] > 1e-6 * sizes[0]:
        raise RuntimeError(
            "The velocity does not settle: the permeability's contrast is too high for double "
            "precision, or `petsc_options` are too loose. Raise the lowest permeability."
        )

    if not has_level:
        level.remove_mean(space, pressure)
    pressure.name, velocity.name = "pressure", "velocity"
    return Flow(pressure, velocity, ufl.max_value(source, 0), ufl.max_value(-source, 0), space)


def _check_positive(space: HDGSpace, permeability: Expr) -> None:
    mesh = space.mesh
    points = quadrature(mesh.basix_cell(), False, {"quadrature_degree": 2}).points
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
    space: HDGSpace, placed: Placed, velocity: Expr, trace: Expr, first_pass: Expr
) -> list[Condition]:
    """The conditions on a correction: what the velocity and the pressure so far leave unmet."""
    discharge = ufl.dot(velocity, ufl.FacetNormal(space.mesh))
    conditions: list[Condition] = []
    closed = skeleton_of(space).on_boundary.copy()
    for condition, facets in placed:
        closed &= ~facets
        match condition:
            case Dirichlet(value):
                conditions.append(replace(condition, value=first_pass * value))
            case Robin(transfer, value):
                drop = discharge / ufl.conditional(transfer > 0, transfer, 1)
                conditions.append(replace(condition, value=value - trace + drop))
            case _:
                conditions.append(Neumann(condition.flux - discharge, condition.facets))
    return conditions + [Neumann(-discharge)] * on_any_rank(space.mesh.comm, closed.any())
