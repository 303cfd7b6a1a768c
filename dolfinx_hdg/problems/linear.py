"""Linear hybridized problems."""

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_hdg.condensation.constraints import checked_conditions
from dolfinx_hdg.condensation.system import CondensedSystem
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.kernels.snapshot import Source
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.problems.trace_solver import NullVectors, trace_solver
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
        self._options = Options(petsc_options_prefix, petsc_options)
        self._system = CondensedSystem(a, space)
        self._load = self._system.load_kernel(L)
        fields = self._system.fields
        self.bcs = checked_conditions(fields, bcs)
        self.u = fields.functions(u)
        self._b, self._x = fields.create_vector(), fields.create_vector()
        self._solver = trace_solver(self._system, self._options, nullspace)

    def solve(self) -> list[fem.Function]:
        """Solve with the present values of all Functions, Constants and conditions.

        The cell factors and the preconditioner are reused unless the bilinear form's data changed.

        Returns:
            One Function for each field, in order. An error leaves them as they were.
        """
        self._solve()
        return self.u

    def _solve(self) -> Snapshot:
        """Solve, and return the data that went into the solution."""
        system = self._system
        snapshot = system.update(self.bcs, self._load)
        system.reduce(self._load, snapshot, self._b)
        self._solver.solve(self._b, self._x, system.revision)
        system.fields.write(*system.recover(self._x), self.u)
        self._options.warn_of_unread()
        return snapshot

    def _sources(self) -> list[Source]:
        return [*self._system.kernel.sources, *self._load.sources]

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
        return self._b

    @property
    def x(self) -> PETSc.Vec:
        """The traces, as the solver returned them."""
        return self._x

    @property
    def solver(self) -> PETSc.KSP:
        """The solver of the trace system."""
        return self._solver.ksp
