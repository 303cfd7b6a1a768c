"""LU factors for a matrix that is solved with so often that they pay."""

import math

from petsc4py import PETSc

from dolfinx_hdg._messages import log
from dolfinx_hdg.linalg import direct

# Measured in 2D at 100,000 unknowns, in GMRES iterations with the smoother alone.
_ITERATION_WITH_COARSE_LEVEL, _SUBSTITUTION, _FACTORIZATION = 2.3, 7, 300
# Beyond this many unknowns, the factors' memory would come as a surprise.
_LARGEST = 500_000


class Shortcut:
    """Factors a planar matrix once iterating has lost as much time as that takes.

    Attributes:
        factors: The factors, once they exist.
    """

    def __init__(self, A: PETSc.Mat) -> None:
        self._A = A
        size = A.size[0]
        self._patience = _FACTORIZATION * math.sqrt(size / 1e5) if size <= _LARGEST else math.inf
        self._solves = 0
        self.factors: PETSc.PC | None = None

    def count(self, iterations: int, with_coarse_level: bool) -> None:
        """Take note of an iterative solve."""
        cost = iterations * (_ITERATION_WITH_COARSE_LEVEL if with_coarse_level else 1)
        self._patience -= max(0, cost - _SUBSTITUTION)
        self._solves += 1
        if self._patience < 0 and self._solves > 4:
            self._patience = math.inf
            log.info("After %d solves with one matrix, factoring it pays.", self._solves)
            pc = PETSc.PC().create(self._A.comm)
            pc.setOptionsPrefix("hdg_shortcut_")
            pc.setOperators(self._A)
            if self._A.comm.size == 1 and direct.has_package("metis"):
                direct.use_unpivoted_lu(pc, "metisnd")  # every answer is checked
            else:
                direct.use_lu(pc)
            self.factors = pc if direct.set_up(pc) else None
