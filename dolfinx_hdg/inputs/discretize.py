"""From a user's statement of a problem to its discretization."""

from dataclasses import replace

import ufl
from dolfinx import fem

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.functions_of_x import interpolated, is_function_of_x, projected
from dolfinx_hdg.inputs.membranes import membrane_resistance
from dolfinx_hdg.inputs.penalty import warn_if_unstable
from dolfinx_hdg.inputs.placement import place
from dolfinx_hdg.inputs.survey import Survey
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.method.conditions import Boundary
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.method.measures import Measures
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.method.sides import Sides
from dolfinx_hdg.space import HDGSpace, require_space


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
    method, survey = discretize(space, equation, boundary, scheme)
    # A Function that is zero is taken for one that will be filled before the forms are used.
    functions = Fingerprint([method.equation.kappa, method.equation.beta]).functions
    if all(on_any_rank(space.mesh.comm, function.x.array.any()) for function in functions):
        survey.idle_conditions.warn()
    return *forms(method), []


def discretize(
    space: HDGSpace, equation: Equation, boundary: Boundary, scheme: Scheme | None
) -> tuple[Discretization, Survey]:
    """Check everything, and survey the facets. Collective."""
    scheme = Scheme() if scheme is None else scheme
    if not isinstance(scheme, Scheme):
        raise TypeError(f"`scheme` must be a Scheme, not {type(scheme).__name__}.")
    equation = _in_ufl(equation, require_space(space))
    measures, conditions = Measures(space), place(boundary, space)
    theta = 1.0 if scheme.theta is None else scheme.theta
    if is_function_of_x(theta):
        theta = interpolated(space, theta, "theta")
    theta = as_coefficient(space.mesh, theta, "theta", [()], space.facet_mesh)

    sides = Sides(space, equation, scheme, theta, membrane_resistance(space, conditions))
    survey = Survey(space, equation, sides, conditions)
    method = Discretization(space, equation, conditions, sides, survey.regimes(), measures)
    if scheme.penalty is not None:
        warn_if_unstable(method, survey.diffusive_cells)
    return method, survey


def _in_ufl(equation: Equation, space: HDGSpace) -> Equation:
    if not isinstance(equation, Equation):
        raise TypeError(f"`equation` must be an Equation, not {type(equation).__name__}.")
    dim = space.mesh.geometry.dim
    return replace(
        equation,
        kappa=interpolated(space, equation.kappa, "kappa", [(), (dim, dim)], positive=True),
        beta=interpolated(space, equation.beta, "beta", [(dim,)]),
        gamma=projected(space, equation.gamma, "gamma"),
        f=projected(space, equation.f, "f"),
    )
