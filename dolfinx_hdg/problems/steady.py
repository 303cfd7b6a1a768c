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
from dolfinx_hdg.method.fracture import Fracture
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.postprocess.solution import Solution, coupled_solution
from dolfinx_hdg.problems.condensed import coupled_problem
from dolfinx_hdg.problems.trace_solver import trace_solver
from dolfinx_hdg.space import HDGSpace


def solve(
    space: HDGSpace,
    equation: Equation,
    boundary: Boundary = None,
    scheme: Scheme | None = None,
    petsc_options: Mapping[str, Any] | None = None,
    *,
    fracture: Fracture | None = None,
) -> Solution:
    """Solve div(−κ∇u + βu) + γu = f.

    Args:
        space: The space.
        equation: The equation.
        boundary: Boundary conditions. Boundary with none has no diffusive flux.
        scheme: The variant and the stabilization. The default is `Scheme()`.
        petsc_options: Options of the trace solver, which override its defaults.
        fracture: What fills the space's fractures, if it has any.
    """
    methods, surveys, idle_conditions = discretize(space, equation, boundary, scheme, fracture)
    check_streamlines(methods[0], surveys[0].diffusive_cells)
    idle_conditions.warn()
    options = Options("hdg_", petsc_options)
    solution = (
        _solve_with_fractures(methods, options) if fracture else _solve_once(methods[0], options)
    )
    release(space.mesh.comm)
    return solution


def _solve_with_fractures(methods: list[Discretization], options: Options) -> Solution:
    problem = coupled_problem(methods[0].space, list(map(forms, methods)), options)
    fields = problem.functions()
    return coupled_solution(methods, fields, problem.solve(fields))


def _solve_once(method: Discretization, options: Options) -> Solution:
    system = SingleUseSystem(*forms(method), method.space)
    x = system.fields.create_vector()
    trace_solver(system, options).solve(system.b, x, system.revision)
    u, trace = system.fields.functions()
    system.fields.write(*system.recover(x), [u, trace])
    options.warn_of_unread()
    return Solution(method, u, trace, system.snapshot)
