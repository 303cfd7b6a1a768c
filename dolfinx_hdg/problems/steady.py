"""The steady equation, from its data to its solution."""

from collections.abc import Mapping
from typing import Any

from dolfinx_hdg.condensation.lifetimes import release
from dolfinx_hdg.condensation.system import SingleUseSystem
from dolfinx_hdg.inputs.discretize import discretize
from dolfinx_hdg.inputs.streamlines import check_streamlines
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.conditions import Boundary
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.problems.trace_solver import trace_solver
from dolfinx_hdg.space import HDGSpace


def solve(
    space: HDGSpace,
    equation: Equation,
    boundary: Boundary = None,
    scheme: Scheme | None = None,
    petsc_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve div(−κ∇u + βu) + γu = f.

    Args:
        space: The space.
        equation: The equation.
        boundary: Boundary conditions. Boundary with none has no diffusive flux.
        scheme: The variant and the stabilization. The default is `Scheme()`.
        petsc_options: Options of the trace solver, which override its defaults.
    """
    method, survey = discretize(space, equation, boundary, scheme)
    check_streamlines(method, survey.diffusive_cells)
    survey.idle_conditions.warn()
    solution = _solve_once(method, Options("hdg_", petsc_options))
    release(space.mesh.comm)
    return solution


def _solve_once(method: Discretization, options: Options) -> Solution:
    system = SingleUseSystem(*forms(method), method.space)
    x = system.fields.create_vector()
    trace_solver(system, options).solve(system.b, x, system.revision)
    u, trace = system.fields.functions()
    system.fields.write(*system.recover(x), [u, trace])
    options.warn_of_unread()
    return Solution(method, u, trace, system.snapshot)
