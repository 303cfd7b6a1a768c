"""Linear hybridized problems."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_hdg.condensation.constraints import checked_conditions
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.problems.condensed import CondensedProblem
from dolfinx_hdg.problems.frames import StaleFrames
from dolfinx_hdg.problems.trace_solver import NullVectors
from dolfinx_hdg.space import HDGSpace


class LinearProblem:
    """A hybridized linear problem, solved by static condensation.

    Fields on `space.mesh` are eliminated cell by cell, and fields on `space.facet_mesh` are kept.

    Args:
        a: A bilinear form over a `ufl.MixedFunctionSpace` of discontinuous spaces.
        L: A linear form over the same.
        space: The space that provides the meshes and the measures.
        bcs: Conditions from `dirichletbc`, on trace fields.
        u: One Function for each field, to hold the solution. By default they are created.
        nullspace: A basis of the null space. Each vector is a list with a Function for each field,
            or `None` for zero; only the traces are read. The solution's traces are orthogonal
            to it.
        petsc_options: Options of the trace solver, which override its defaults.
        petsc_options_prefix: The prefix of the trace solver's options.

    Attributes:
        bcs: The conditions.
        u: The Functions that `solve` fills.
    """

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form,
        space: HDGSpace,
        *,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: Sequence[fem.Function] | None = None,
        nullspace: NullVectors | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "hdg_",
    ) -> None:
        options = Options(petsc_options_prefix, petsc_options)
        self._problem = CondensedProblem(a, L, space, options, nullspace)
        self._system, self._solver = self._problem.system, self._problem.solver
        self.bcs = checked_conditions(self._system.fields, bcs)
        self.u = self._system.fields.functions(u)
        self._stale_frames = StaleFrames(space.mesh.comm, self._problem.sources)

    def solve(self) -> list[fem.Function]:
        """Solve with the present values of all Functions, Constants and conditions.

        The cell factors and the preconditioner are reused unless the bilinear form's data changed.

        Returns:
            One Function for each field, in order. An error leaves them as they were.
        """
        self._stale_frames.check()
        self._problem.solve(self.u, self.bcs)
        return self.u

    def index_set(self, field: int) -> PETSc.IS:
        """The rows of `A` that this rank owns of a trace field, numbered as in the form."""
        return self._system.fields.index_set(field)

    @property
    def A(self) -> PETSc.Mat:
        """The condensed matrix, which `solve` assembles."""
        return self._system.matrix.petsc

    @property
    def b(self) -> PETSc.Vec:
        """The condensed right-hand side."""
        return self._problem.b

    @property
    def x(self) -> PETSc.Vec:
        """The traces, as the solver returned them."""
        return self._problem.x

    @property
    def solver(self) -> PETSc.KSP:
        """The solver of the trace system."""
        return self._solver.ksp
