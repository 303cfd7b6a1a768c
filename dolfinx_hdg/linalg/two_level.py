"""The preconditioner of the trace system."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._messages import log
from dolfinx_hdg.condensation.lifetimes import Context, release
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.block_operator import BlockProduct
from dolfinx_hdg.linalg.coarse import CoarseLevel
from dolfinx_hdg.linalg.smoother import FlowOrderedILU
from dolfinx_hdg.linalg.vertices import Vertices, split

# Layers of other ranks' facets that the smoother includes, in 2D and in 3D.
_OVERLAP = {2: 4, 3: 1}


class TwoLevel(Context):
    """The context of a PETSc preconditioner: a coarse correction, and flow-ordered ILU.

    The coarse level is built only if the smoother alone would leave smooth errors standing.

    Attributes:
        product: The matrix as a fast operator.
    """

    def __init__(self, matrix: TraceMatrix, vertices: Vertices) -> None:
        self._matrix, self._vertices = matrix, vertices
        self.product = BlockProduct(matrix)
        self._residual, self._step = matrix.petsc.createVecs()
        self._coarse: CoarseLevel | None = None
        self._splits = False
        if vertices.has_walls:
            self.split_vertices()

    @property
    def has_coarse_level(self) -> bool:
        """Whether the last set-up found the coarse level necessary."""
        return self._coarse is not None

    def split_vertices(self) -> bool:
        """From the next set-up on, let coarse functions jump. False if they do, or cannot."""
        could = not self._splits and self._matrix.block > 1
        self._splits |= could
        return could

    def build(self) -> bool:
        """Set up for the matrix's present entries, and say whether that worked."""
        self._coarse = None
        release(self._step.comm.tompi4py())
        self._smoother = FlowOrderedILU(self._matrix, _OVERLAP[self._vertices.dim])
        if not self._smoother.succeeded:
            return False
        if self._leaves_smooth_errors():
            vertices = self._vertices
            if self._splits:
                vertices = split(vertices, self._matrix, self.product)
            self._coarse = CoarseLevel(self._matrix, self.product, vertices)
            if self._coarse.solver is None:
                return False
            kind = self._coarse.solver.getType()
            log.info("ILU leaves smooth errors: adding a coarse level, solved by %s.", kind)
        return True

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """One cycle for A x = b, from x = 0."""
        if self._coarse is None:
            self._smoother.apply(b, x)
            return
        # On faces the smoother is weaker, and works before the coarse level too.
        if self._vertices.dim == 3:
            self._smoother.apply(b, x)
            self.product.mult(None, x, self._residual)
            self._residual.aypx(-1.0, b)
        else:
            x.zeroEntries()
            b.copy(self._residual)
        self._coarse.correct(x, self._residual)
        self._smoother.apply(self._residual, self._step)
        x.axpy(1.0, self._step)

    def _leaves_smooth_errors(self) -> bool:
        """Whether much of a constant error survives a sweep, in more than a few places."""
        survivors = np.count_nonzero(np.abs(self._smoother.remainder_of_a_constant()) > 0.7)
        return self._step.comm.tompi4py().allreduce(survivors) > 1e-3 * self._step.size
