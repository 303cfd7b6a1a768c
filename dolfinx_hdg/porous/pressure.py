"""Solve for a pressure and its velocity, in the rock and in its fractures."""

from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_function
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Array
from dolfinx_hdg.inputs.discretize import discretize_all
from dolfinx_hdg.inputs.statement import Statement
from dolfinx_hdg.inputs.velocity_check import ConservativeVelocity
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.conditions import Dirichlet, Membrane, Neumann, Placed, Robin
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.porous.corrections import settle
from dolfinx_hdg.postprocess.flux_spaces import flux_space
from dolfinx_hdg.postprocess.reconstruction import flux_reconstruction
from dolfinx_hdg.problems.condensed import coupled_problem
from dolfinx_hdg.space import skeleton_of


class Pressure:
    """The fields of the rock, or of the network, to which corrections are added.

    Attributes:
        u: The pressure in the cells.
        trace: That on the facets.
        velocity: The velocity or, in fractures, that times the aperture.
    """

    def __init__(self, part: Statement) -> None:
        space, placed = part.space, part.conditions.values()
        is_cut = any(getattr(condition, "interior", False) for condition, _ in placed)
        fluxes = flux_space(space, broken=is_cut)
        self.u, self.trace = new_function(space.cell, "pressure"), new_function(space.trace)
        self.velocity = ConservativeVelocity(fluxes)


def solve_pressure(
    parts: list[Statement], bcs: list[fem.DirichletBC], options: Options
) -> list[Pressure]:
    """The fields of each part, with velocities that balance to round-off."""
    totals, first_pass = [Pressure(part) for part in parts], fem.Constant(parts[0].space.mesh, 1.0)
    defects = [_defect(part, total, first_pass) for part, total in zip(parts, totals, strict=True)]
    methods = discretize_all(defects, None).methods
    problem = coupled_problem(parts[0].space, list(map(_forms, methods, totals)), options)
    fields = problem.functions()
    targets = (total.velocity.function_space for total in totals)
    fluxes = list(map(flux_reconstruction, methods, fields[::2], fields[1::2], targets))

    def correct() -> list[Array]:
        snapshot = problem.solve(fields, bcs)
        for total, u, trace in zip(totals, fields[::2], fields[1::2], strict=True):
            total.u.x.array[:] += u.x.array
            total.trace.x.array[:] += trace.x.array
        return [flux(snapshot).x.array for flux in fluxes]

    if not settle([total.velocity for total in totals], first_pass, correct):
        raise RuntimeError(
            "The velocity does not settle in double precision. A very high contrast of "
            "permeability has that effect, as do loose `petsc_options` and cells of bad shape."
        )
    return totals


def _forms(method: Discretization, total: Pressure) -> tuple[ufl.Form, ufl.Form]:
    """A discontinuous velocity has jumps to correct too. On a fracture, they are its source."""
    (a, L), space = forms(method), method.space
    if not total.velocity.ufl_element().discontinuous:
        return a, L
    v_hat = ufl.TestFunctions(ufl.MixedFunctionSpace(space.cell, space.trace))[1]
    inner = method.measures.over(~method.outer)
    return a, L + ufl.dot(total.velocity, method.sides.n) * v_hat * inner


def _defect(part: Statement, total: Pressure, first_pass: Expr) -> Statement:
    """The problem of a correction, whose data are the residuals of the fields so far."""
    mesh, conditions = part.space.mesh, {}
    discharge = ufl.dot(total.velocity, ufl.FacetNormal(mesh))
    closed = skeleton_of(part.space).on_boundary.copy()
    for name, (condition, facets) in part.conditions.items():
        closed &= ~facets
        match condition:
            case Dirichlet(value):
                condition = replace(condition, value=first_pass * value)
            case Robin(transfer, value):
                drop = discharge / ufl.conditional(transfer > 0, transfer, 1)
                condition = replace(condition, value=value - total.trace + drop)
            case Membrane():
                pass
            case _:
                condition = Neumann(condition.flux - discharge)
        conditions[name] = Placed(condition, facets)
    if on_any_rank(mesh.comm, np.any(closed)):
        conditions["the closed boundary"] = Placed(Neumann(-discharge), closed)
    equation = replace(part.equation, f=part.equation.f - ufl.div(total.velocity))
    return replace(part, equation=equation, conditions=conditions)
