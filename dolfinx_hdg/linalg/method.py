"""What all ways to solve a trace system share. Each checks its answers, and says what is wrong."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._messages import log
from dolfinx_hdg.condensation.lifetimes import Context
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.block_operator import BlockProduct
from dolfinx_hdg.linalg.history import History
from dolfinx_hdg.linalg.reasons import reason_of
from dolfinx_hdg.linalg.singularity import largest

_RELATIVE_TOLERANCE = 1e-12
_RESIDUAL_TOLERANCE = 1e-10
# What a guess leaves of a load below this share is round-off, and would spoil the history.
_KNOWN = 1e-10


class System:
    """What the methods share: the matrix, one KSP, and the check of an answer.

    Attributes:
        is_public: Whether users reach the KSP, directly or through options.
        row_sizes: The sum of the magnitudes in each owned row.
    """

    def __init__(self, matrix: TraceMatrix, prefix: str, is_public: bool) -> None:
        self.matrix, self.is_public, self.product = matrix, is_public, BlockProduct(matrix)
        self.row_sizes, self._residual = np.zeros(0), matrix.create_vector()
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setTolerances(rtol=_RELATIVE_TOLERANCE, atol=0.0)

    def use_context(self, ksp_type: str, context: Context) -> None:
        """Let the KSP work with one of the package's own preconditioners."""
        self.ksp.setOperators(self._shell, self.matrix.petsc if self.is_public else self._shell)
        self.ksp.setType(ksp_type)
        self.ksp.setInitialGuessNonzero(False)  # LU takes none, whatever the options said
        self.ksp.pc.setType("python")
        self.ksp.pc.setPythonContext(context)

    def solve(
        self, b: PETSc.Vec, x: PETSc.Vec, goal: float = np.inf, history: History | None = None
    ) -> str | None:
        """Run the KSP, and refine its answer while the true residual is large or above a goal."""
        if history:
            self._solve_from_guess(b, x, history)
        else:
            self.ksp.solve(b, x)
        log.debug("Trace solve: %s.", reason_of(self.ksp))
        if self.ksp.getConvergedReason() < 0:
            return reason_of(self.ksp)
        # Only a tolerance that the user has loosened excuses a larger residual.
        rtol, atol = self.ksp.getTolerances()[:2]
        allowed = np.inf if atol > 0 else max(_RESIDUAL_TOLERANCE, 100 * rtol)
        for refinements_left in (2, 1, 0):
            error = self.backward_error(b, x)
            if error < min(allowed, goal) or not (refinements_left and np.isfinite(error)):
                break
            correction = x.duplicate()
            self.ksp.solve(self._residual, correction)
            x.axpy(1.0, correction)
        return None if error < allowed else f"the scaled residual is {error:.1e}"

    def backward_error(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """The true residual, with each row measured against its own size."""
        self.product.residual(b, x, self._residual)
        scale = largest(x) + largest(b, self.row_sizes)
        return scale if scale in (0, np.inf) else largest(self._residual, self.row_sizes) / scale

    def _solve_from_guess(self, b: PETSc.Vec, x: PETSc.Vec, history: History) -> None:
        x.array_w[:] = history.guess(b.array_r)
        self.product.residual(b, x, self._residual)
        whole, left = history.size_of(b.array_r), history.size_of(self._residual.array_r)
        correction, gain = x.duplicate(), whole / left if 0 < left < whole < np.inf else 1
        self.ksp.setTolerances(rtol=min(_RELATIVE_TOLERANCE * gain, 0.1))
        self.ksp.solve(self._residual, correction)
        self.ksp.setTolerances(rtol=_RELATIVE_TOLERANCE)
        x.axpy(1.0, correction)
        if left > _KNOWN * whole:
            history.learn((self._residual.array_r, correction.array_r), (b.array_r, x.array_r))

    @cached_property
    def _shell(self) -> PETSc.Mat:
        return self.product.as_petsc()


class Method(ABC):
    """A way to solve: `configure`, then `set_up` for each matrix and `solve` for each load."""

    name: str

    @abstractmethod
    def configure(self) -> None:
        """Take over the KSP."""

    @abstractmethod
    def set_up(self) -> str | None:
        """Prepare for the matrix's present entries, or say why that failed."""

    @abstractmethod
    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> str | None:
        """Solve, and say what is wrong with the answer, if anything."""

    def try_harder(self) -> bool:
        """After a failure, make the next set-up more robust, if that is possible."""
        return False

    def has_paid_for_lu(self) -> bool:
        """Whether solving with this matrix has lost as much time as factoring it takes."""
        return False

    def clear(self) -> None:  # noqa: B027
        """Free what `set_up` built."""
