"""The preconditioner of the trace system."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._messages import log
from dolfinx_hdg._parallel import maximum
from dolfinx_hdg.condensation.block_matrix import BlockMatrix
from dolfinx_hdg.condensation.lifetimes import Context, release
from dolfinx_hdg.linalg.block_operator import BlockProduct
from dolfinx_hdg.linalg.coarse import CoarseLevel
from dolfinx_hdg.linalg.smoother import FlowOrderedILU
from dolfinx_hdg.linalg.vertices import Groups, Vertices, group_corners

# Layers of other ranks' facets that the smoother includes, in 2D and in 3D. Without them, every
# streamline that weaves along a partition's ragged edge costs iterations.
_OVERLAP = {2: 4, 3: 1}
# Coarse functions may jump across couplings below the first of these shares of a diagonal block.
# On flat cells that multiplies their number, and the second is tried first.
_WEAK, _VERY_WEAK = 0.05, 1e-7
_MOST_GROUPS_AT_A_VERTEX = 3.5


class TwoLevel(Context):
    """The context of a PETSc preconditioner: flow-ordered ILU, and a coarse correction if added.

    Attributes:
        can_enrich: Whether `enrich` would give a larger coarse level.
        coarse: The coarse level.
    """

    def __init__(self, matrix: BlockMatrix, product: BlockProduct, vertices: Vertices) -> None:
        self._matrix, self._product, self._vertices = matrix, product, vertices
        self._residual, self._step = matrix.create_vector(), matrix.create_vector()
        self._smoother: FlowOrderedILU | None = None
        self.coarse: CoarseLevel | None = None
        self.can_enrich = self._is_rich = False

    @property
    def iteration_cost(self) -> float:
        """The work of one GMRES iteration, in entries read from memory. Collective."""
        entries = maximum(self._matrix.comm, self._matrix.entries)
        if self.coarse is None:
            return 3 * entries
        return (4 if self._vertices.dim == 2 else 5) * entries + self.coarse.solver.cost

    def clear(self) -> None:
        """Free the smoother and the coarse level."""
        self._smoother = self.coarse = None
        self.can_enrich = False
        release(self._matrix.comm)

    def build_smoother(self) -> bool:
        """Set up for the matrix's present entries, and say whether that worked."""
        self.clear()
        self._smoother = FlowOrderedILU(self._matrix, _OVERLAP[self._vertices.dim])
        return self._smoother.succeeded

    def leaves_smooth_errors(self) -> bool:
        """Whether much of a constant error survives a sweep, in more than a few places."""
        assert self._smoother
        survivors = np.count_nonzero(np.abs(self._smoother.remainder_of_a_constant()) > 0.7)
        return self._matrix.comm.allreduce(survivors) > 1e-3 * self._matrix.size

    def build_coarse_level(self) -> bool:
        """Add the coarse level, and say whether that worked."""
        self.coarse = coarse = CoarseLevel(self._matrix, self._groups())
        log.info("A coarse level of %d unknowns is solved by %s.", coarse.size, coarse.solver.kind)
        return coarse.solver.kind is not None

    def enrich(self) -> None:
        """From the next set-up on, let coarse functions jump wherever couplings are weak."""
        self._is_rich = True

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """One cycle for A x = b, from x = 0."""
        assert self._smoother
        if self.coarse is None:
            self._smoother.apply(b, x)
            return
        # On faces the smoother is weaker, and works before the coarse level too.
        if self._vertices.dim == 3:
            self._smoother.apply(b, x)
            self._product.residual(b, x, self._residual)
        else:
            x.zeroEntries()
            b.copy(self._residual)
        self.coarse.correct(x, self._residual)
        self._smoother.apply(self._residual, self._step)
        x.axpy(1.0, self._step)

    def _groups(self) -> Groups:
        matrix, vertices = self._matrix, self._vertices
        strengths = matrix.strengths(matrix.struct)
        groups = group_corners(vertices, matrix, strengths, _WEAK)
        counts = np.array([len(groups.points), len(vertices.coordinates) * vertices.fields])
        found, plain = matrix.comm.allreduce(counts)
        if self._is_rich or found <= _MOST_GROUPS_AT_A_VERTEX * plain or len(vertices.hats) == 1:
            return groups
        self.can_enrich = True
        return group_corners(vertices, matrix, strengths, _VERY_WEAK)
