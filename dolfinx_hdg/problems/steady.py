"""The steady equation, from its data to its solution."""

from collections.abc import Mapping
from typing import Any

from dolfinx_hdg.condensation.lifetimes import release
from dolfinx_hdg.condensation.system import CondensedSystem
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import Boundary, Discretization
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.method.streamlines import refuse_closed_streamlines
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
    method = Discretization(space, equation, boundary, scheme)
    refuse_closed_streamlines(method)
    solution = _solve_once(method, Options("hdg_", petsc_options))
    release(space.mesh.comm)
    return solution


def _solve_once(method: Discretization, options: Options) -> Solution:
    system = CondensedSystem(method.a, method.space)
    solver = trace_solver(system, options)
    b, x = system.fields.create_vector(), system.fields.create_vector()

    snapshot = system.assemble_once(system.load_kernel(method.L), b)
    solver.solve(b, x, system.revision)
    u, trace = system.fields.functions()
    system.fields.write(*system.recover(x), [u, trace])
    options.warn_of_unread()
    return Solution(method, u, trace, snapshot)
