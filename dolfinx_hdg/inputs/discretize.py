"""From a user's statement of a problem to its discretization."""

from typing import NamedTuple

import ufl
from dolfinx import fem

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.fractures import on_network, with_fractures
from dolfinx_hdg.inputs.functions_of_x import interpolated, is_function_of_x
from dolfinx_hdg.inputs.idle_conditions import IdleConditions
from dolfinx_hdg.inputs.membranes import membrane_resistance
from dolfinx_hdg.inputs.penalty import warn_if_too_small, warn_if_unresolved
from dolfinx_hdg.inputs.statement import Statement, state
from dolfinx_hdg.inputs.survey import Survey
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.method.conditions import Boundary
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.method.fracture import Fracture
from dolfinx_hdg.method.measures import Measures
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.method.sides import Sides
from dolfinx_hdg.space import HDGSpace


class Discretized(NamedTuple):
    """The method and its survey for the rock and, if there are any, for its fractures."""

    methods: list[Discretization]
    surveys: list[Survey]
    idle_conditions: IdleConditions


def interior_penalty_forms(
    space: HDGSpace, equation: Equation, boundary: Boundary = None, scheme: Scheme | None = None
) -> tuple[ufl.Form, ufl.Form, list[fem.DirichletBC]]:
    """The method as plain UFL over `ufl.MixedFunctionSpace(space.cell, space.trace)`.

    Args:
        space: The space.
        equation: The equation.
        boundary: Boundary conditions. Boundary with none has no diffusive flux.
        scheme: The variant and the stabilization. The default is `Scheme()`.

    Returns:
        The bilinear form, the linear form and a list for `bcs`. The forms themselves
        impose all of `boundary`, point by point, so the list is empty and yours to add to.
    """
    discretized = discretize(space, equation, boundary, scheme)
    (method,) = discretized.methods
    # A Function that is zero is taken for one that will be filled before the forms are used.
    functions = Fingerprint([method.equation.kappa, method.equation.beta]).functions
    if all(on_any_rank(space.mesh.comm, function.x.array.any()) for function in functions):
        discretized.idle_conditions.warn()
    return *forms(method), []


def discretize(
    space: HDGSpace,
    equation: Equation,
    boundary: Boundary,
    scheme: Scheme | None,
    fracture: Fracture | None = None,
) -> Discretized:
    """Check everything, and survey the facets. Collective."""
    return discretize_all(with_fractures(state(space, equation, boundary), fracture), scheme)


def discretize_all(parts: list[Statement], scheme: Scheme | None) -> Discretized:
    """The same, for problems that are already in UFL."""
    scheme = Scheme() if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise TypeError(f"`scheme` must be a Scheme, not {type(scheme).__name__}.")
    result = Discretized([], [], IdleConditions())
    for part in parts:
        space, equation, conditions = part.space, part.equation, list(part.conditions.values())
        theta = 1.0 if scheme.theta is None else scheme.theta
        if part.aperture is not None:
            theta = on_network(parts[0].space, theta, "`theta`, with fractures,")
        if is_function_of_x(theta):
            theta = interpolated(space, theta, "theta")
        theta = as_coefficient(space.mesh, theta, "theta", [()], space.facet_mesh)

        membranes = membrane_resistance(space, conditions)
        sides = Sides(space, equation, scheme, theta, membranes, part.walls, part.kappa_of_traces)
        survey = Survey(part, sides, result.idle_conditions)
        method = Discretization(
            space, equation, conditions, sides, survey.regimes(), Measures(space)
        )
        if scheme.penalty is not None:
            warn_if_too_small(method, survey.diffusive_cells)
        elif part.kappa_of_traces is None:
            warn_if_unresolved(method, survey.uneven_cells)
        result.methods.append(method)
        result.surveys.append(survey)
    return result
