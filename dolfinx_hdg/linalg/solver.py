"""The solver of the trace system: it picks a method, and checks every answer."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._messages import log, warn
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg import direct
from dolfinx_hdg.linalg.nullspace import NullSpace
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.linalg.shortcut import Shortcut
from dolfinx_hdg.linalg.singularity import UNEXPLAINED, check_constants, check_factors, largest
from dolfinx_hdg.linalg.two_level import TwoLevel
from dolfinx_hdg.linalg.vertices import Vertices

#: Systems with at most this many matrix entries are solved directly.
DIRECT_ENTRIES = 200_000

_RELATIVE_TOLERANCE = 1e-12
_RESIDUAL_TOLERANCE = 1e-10
_MAX_ITERATIONS = 150
_SOLVE = PETSc.Log.Event("HDGTraceSolve")


def reason_of(solver: PETSc.KSP | PETSc.SNES) -> str:
    """Why and when a solver stopped."""
    code = solver.getConvergedReason()
    name = _reason_names(solver.ConvergedReason).get(code, code)
    return f"{name} after {solver.getIterationNumber()} iterations"


@cache
def _reason_names(reasons: type) -> dict[int, str]:
    return {code: name for name, code in vars(reasons).items() if name.isupper()}


class TraceSolver:
    """Solves with a trace matrix, reusing its set-up until told that the matrix has changed.

    Args:
        matrix: The matrix.
        options: The user's options, which override every choice made here.
        constants: For each scalar component of the traces, its constant on one facet.
        vertices: The coarse space of the iterative method. Without one, solves are direct.
        nullspace: The matrix's null space.

    Attributes:
        ksp: The PETSc solver.
    """

    def __init__(
        self,
        matrix: TraceMatrix,
        options: Options,
        constants: Sequence[Array],
        vertices: Vertices | None,
        nullspace: NullSpace | None,
    ) -> None:
        self._matrix, self._options = matrix, options
        self._constants, self._nullspace = constants, nullspace
        A = matrix.petsc
        self._comm = A.comm.tompi4py()
        self._revision: int | None = None
        self._row_sizes, self._residual = np.zeros(0), A.createVecLeft()
        self._two_level: TwoLevel | None = None
        self.ksp = PETSc.KSP().create(A.comm)
        self.ksp.setOptionsPrefix(options.prefix)
        self.ksp.setOperators(A)
        self.ksp.setTolerances(rtol=_RELATIVE_TOLERANCE, atol=0.0)
        if nullspace:
            A.setNullSpace(nullspace.petsc)

        chosen = options.all()
        self._may_take_shortcut = not chosen and vertices is not None and vertices.dim == 2
        if chosen.get("pc_type", "lu") not in ("lu", "cholesky"):
            log.info("%d traces: pc_type=%s, as the options say.", A.size[0], chosen["pc_type"])
        elif (reason := self._why_direct(chosen, vertices)) or vertices is None:
            log.info("%d traces: a direct solver, since %s.", A.size[0], reason)
            self._use_direct()
        else:
            log.info("%d traces: GMRES with ILU in flow order.", A.size[0])
            self._two_level = TwoLevel(matrix, vertices)
            self.ksp.setOperators(self._two_level.product.as_petsc(), A)
            self.ksp.setTolerances(max_it=_MAX_ITERATIONS)
            self.ksp.pc.setType("python")
            self.ksp.pc.setPythonContext(self._two_level)
        self._shortcut: Shortcut | None = None
        self._may_fall_back = not {"ksp_type", "ksp_max_it"} & chosen.keys()
        with options.active():
            self.ksp.setFromOptions()

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, revision: int) -> None:
        """Solve Ax = b, or raise. `revision` tells which assembly the matrix stems from."""
        with _SOLVE, self._options.active():
            fault = self._attempt(b, x, revision)
            if fault and self._split_vertices():
                log.info("GMRES stalled (%s): splitting the coarse level's vertices.", fault)
                self._revision = None
                fault = self._attempt(b, x, revision)
            if fault and self._is_two_level() and self._may_fall_back:
                self._use_direct()
                stall, fault = fault, self._attempt(b, x, revision)
                if not fault:
                    warn(
                        f"The iterative trace solver stalled ({stall}), so a direct solver took "
                        "over. Pass petsc_options={'pc_type': 'lu'} to go there at once.",
                        RuntimeWarning,
                    )
        if fault:
            raise RuntimeError(
                f"The trace solver did not converge: {fault}. Check that the problem is well "
                "posed, and loosen or drop `petsc_options`; {'pc_type': 'lu'} solves directly."
            )

    def _why_direct(self, chosen: Mapping[str, Any], vertices: Vertices | None) -> str | None:
        asked = {"pc_type", "pc_factor_mat_solver_type"} & chosen.keys()
        reasons = {
            "the options ask for one": asked or chosen.get("ksp_type") == "preonly",
            "there is a null space": self._nullspace,
            "the mesh is 1D or the traces have several components": vertices is None,
            "the matrix is small": self._comm.allreduce(self._matrix.entries) <= DIRECT_ENTRIES,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _use_direct(self) -> None:
        self._two_level, self._revision = None, None
        self.ksp.setOperators(self._matrix.petsc)
        self.ksp.setType("preonly")
        direct.use_lu(self.ksp.pc)

    def _is_two_level(self) -> bool:
        return self._two_level is not None and self.ksp.pc.getType() == "python"

    def _split_vertices(self) -> bool:
        """Enrich the coarse level, and say whether that was possible."""
        two_level = self._two_level if self._is_two_level() and self._may_fall_back else None
        return bool(two_level and two_level.has_coarse_level and two_level.split_vertices())

    def _is_direct(self) -> bool:
        return direct.is_direct(self.ksp.pc)

    def _attempt(self, b: PETSc.Vec, x: PETSc.Vec, revision: int) -> str | None:
        """Solve, and say what is wrong with the answer, if anything."""
        if revision != self._revision:
            self._shortcut = None
            if not self._set_up():
                return "the preconditioner broke down"
            self._revision = revision
        if self._nullspace and self._is_direct():
            self._nullspace.balance(b, self.ksp.pc, self._row_sizes)
        if self._shortcut and self._shortcut.factors:
            self._shortcut.factors.apply(b, x)
            if self._backward_error(b, x) < _RELATIVE_TOLERANCE:
                return None
            self._shortcut = None
        self.ksp.solve(b, x)
        log.debug("Trace solve: %s.", reason_of(self.ksp))
        if self.ksp.getConvergedReason() < 0:
            return reason_of(self.ksp)
        if self._shortcut and self._two_level:
            self._shortcut.count(self.ksp.getIterationNumber(), self._two_level.has_coarse_level)
        return self._refine(b, x)

    def _refine(self, b: PETSc.Vec, x: PETSc.Vec) -> str | None:
        """Improve an answer whose true residual is too large, or say how large it stays."""
        # Only a tolerance that the user has loosened excuses a larger residual.
        rtol, atol = self.ksp.getTolerances()[:2]
        allowed = np.inf if atol > 0 else max(_RESIDUAL_TOLERANCE, 100 * rtol)
        for refinements_left in (2, 1, 0):
            error = self._backward_error(b, x)
            if error < allowed or not (refinements_left and np.isfinite(error)):
                break
            correction = x.duplicate()
            self.ksp.solve(self._residual, correction)
            x.axpy(1.0, correction)
        return None if error < allowed else f"the scaled residual is {error:.1e}"

    def _set_up(self) -> bool:
        matrix = self._matrix
        if self._nullspace:
            self._row_sizes = matrix.row_sums(np.ones(matrix.block))[1]
            if self._is_direct():
                pinned = self._nullspace.pinned(matrix.petsc, self._row_sizes)
                self.ksp.setOperators(matrix.petsc, pinned)
        else:
            self._row_sizes = check_constants(matrix, self._constants)

        if self._two_level and self._is_two_level():
            self._shortcut = Shortcut(matrix.petsc) if self._may_take_shortcut else None
            return self._two_level.build()
        succeeded = direct.set_up(self.ksp.pc)
        if self._is_direct():
            if direct.lacked_room(self.ksp.pc):
                raise RuntimeError(
                    "MUMPS put off more pivots than its workspace can hold. Raise "
                    "`mat_mumps_icntl_14` in `petsc_options`, and check that the problem has one "
                    "solution: a singular matrix has this effect."
                )
            if not succeeded:
                raise ValueError(UNEXPLAINED.format("its LU factorization met a zero pivot"))
            check_factors(self.ksp.pc, self._row_sizes)
        return succeeded

    def _backward_error(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """The true residual, with each row measured against its own size."""
        residual = self._residual
        self.ksp.getOperators()[0].mult(x, residual)
        residual.aypx(-1.0, b)
        scale = largest(x) + largest(b, self._row_sizes)
        return scale if scale in (0, np.inf) else largest(residual, self._row_sizes) / scale
