"""The solver of the trace system: it picks a method, and tries others if that fails."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._messages import log
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.iteration import Iteration
from dolfinx_hdg.linalg.method import Method, System
from dolfinx_hdg.linalg.nullspace import NullSpace
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.linalg.own_lu import LazyLU, OwnLU
from dolfinx_hdg.linalg.petsc_method import PetscMethod
from dolfinx_hdg.linalg.planar import PlanarPolicy
from dolfinx_hdg.linalg.singularity import check_constants
from dolfinx_hdg.linalg.vertices import Vertices

#: Systems with at most this many matrix entries are solved directly.
DIRECT_ENTRIES = 200_000
_SOLVE = PETSc.Log.Event("HDGTraceSolve")


class Use(Enum):
    """What a solver is for."""

    ONE_LOAD = auto()
    MANY_LOADS = auto()
    #: Users can reach its KSP, and expect PETSc's matrix there, and PETSc's LU if it is small.
    PUBLIC = auto()


class TraceSolver:
    """Solves with a trace matrix, reusing its set-up until told that the matrix has changed.

    Args:
        matrix: The matrix.
        options: The user's options, which override every choice made here.
        constants: For each scalar component of the traces, its constant on one facet.
        vertices: The mesh, as the package's own methods need it. Without it, PETSc's LU is used.
        nullspace: The matrix's null space.
        use: What the solver is for.

    Attributes:
        ksp: The PETSc solver.
        method: The method in use.
    """

    def __init__(
        self,
        matrix: TraceMatrix,
        options: Options,
        constants: Sequence[Array],
        vertices: Vertices | None,
        nullspace: NullSpace | None,
        use: Use,
    ) -> None:
        self._options, self._constants, self._nullspace = options, constants, nullspace
        self._revision: int | None = None
        self._is_set_up, self._told = False, ""
        chosen, entries = options.all(), matrix.comm.allreduce(matrix.entries)
        self._system = system = System(matrix, options.prefix, bool(chosen) or use is Use.PUBLIC)
        self.ksp = system.ksp
        self._may_fall_back = not {"ksp_type", "ksp_max_it"} & chosen.keys()
        self._pivoting = PetscMethod(system, nullspace, is_lu=True)
        self._lu: OwnLU | None = None
        is_planar = vertices and vertices.dim == 2 and not chosen
        size = entries / DIRECT_ENTRIES if is_planar and DIRECT_ENTRIES else np.inf
        self._planar = planar = PlanarPolicy(matrix, size, for_one_load=use is Use.ONE_LOAD)

        is_small = entries <= DIRECT_ENTRIES
        asked = {"pc_type", "pc_factor_mat_solver_type"} & chosen.keys()
        reasons = {
            "the options ask for it": asked or chosen.get("ksp_type") == "preonly",
            "there is a null space": nullspace,
            "the mesh is 1D or the traces have several components": vertices is None,
            "the matrix is small": is_small and system.is_public,
        }
        reason = next((reason for reason, holds in reasons.items() if holds), None)
        self._first: Method = self._pivoting
        if chosen.get("pc_type", "lu") not in ("lu", "cholesky"):
            self._first = PetscMethod(system, nullspace, is_lu=False)
            reason = "the options ask for it"
        elif vertices and not reason:
            factors = LazyLU(matrix, vertices)
            self._lu = OwnLU(system, factors, for_one_load=use is Use.ONE_LOAD and not is_small)
            iteration = Iteration(
                system, vertices, factors, self._may_fall_back, is_lu_cheap=planar.is_lu_cheap
            )
            self._first, reason = (self._lu, "the matrix is small") if is_small else (iteration, "")
        self.method: Method = self._first
        self._switch(self._first, reason or "", first_time=True)
        with options.active():
            self.ksp.setFromOptions()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, revision: int) -> None:
        """Solve Ax = b, or raise. `revision` tells which assembly the matrix stems from."""
        with _SOLVE, self._options.active():
            self._yield_to_the_user()
            if revision != self._revision:
                self._revision = None
                self._start_anew()
                self._revision = revision
            elif self._lu and self._planar.may_keep_lu and self.method.has_paid_for_lu():
                self._switch(self._lu, "the matrix is solved with often")
            while (fault := self._attempt(b, x)) and self._fall_back(fault):
                pass
        if fault:
            raise RuntimeError(
                f"The trace solver did not converge: {fault}. Check that the problem is well "
                "posed, and loosen or drop `petsc_options`; {'pc_type': 'lu'} solves directly."
            )

    def _start_anew(self) -> None:
        matrix = self._system.matrix
        if self._nullspace:
            self._system.row_sizes = matrix.row_sums(np.ones(matrix.block))[1]
        else:
            self._system.row_sizes = check_constants(self._system.product, matrix, self._constants)
        self._is_set_up = False
        if self._lu:
            self._lu.clear()
        reason = isinstance(self._first, Iteration) and self._planar.reason_for_lu()
        if reason and self._lu and self._lu.is_usable:
            self._switch(self._lu, reason)
        else:
            self._switch(self._first, "")

    def _yield_to_the_user(self) -> None:
        """Users may have set another preconditioner on the KSP itself, and that stays."""
        if self._lu and self.method is not self._pivoting and self.ksp.pc.getType() != "python":
            self._lu, self._first = None, PetscMethod(self._system, None, is_lu=False)
            self._switch(self._first, "the KSP was changed")

    def _attempt(self, b: PETSc.Vec, x: PETSc.Vec) -> str | None:
        """Solve, and say what is wrong with the answer, if anything."""
        if not self._is_set_up:
            if fault := self.method.set_up():
                return fault
            self._is_set_up = True
        return self.method.solve(b, x)

    def _fall_back(self, fault: str) -> bool:
        """Turn to a more robust method, if there is one."""
        failed = self.method
        if self._lu is None or failed is self._pivoting or not self._may_fall_back:
            return False
        self._is_set_up = False
        if failed.try_harder():
            log.info("Trying again with more effort, since %s.", fault)
            return True
        successor = self._pivoting if failed is self._lu else self._lu
        # Later matrices are likely to fail too. Where the trial is cheap, they still get one.
        if not (self._planar.is_lu_cheap and successor is self._lu):
            self._first = successor
        self._switch(successor, fault)
        return True

    def _switch(self, method: Method, reason: str, *, first_time: bool = False) -> None:
        if method is not self.method or first_time:
            self.method.clear()
            self.method, self._is_set_up = method, False
            method.configure()
        # At first, a choice without a reason waits for the matrix's entries.
        if method.name != self._told and (reason or not first_time):
            self._told = method.name
            because = f", since {reason}" * bool(reason)
            log.info("%d traces: %s%s.", self._system.matrix.size, method.name, because)
