"""Block ILU(0) in flow order, on each rank's facets and a few of its neighbours'."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._parallel import on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.block_operator import Gather
from dolfinx_hdg.linalg.overlap import Overlap
from dolfinx_hdg.native import ffi, open_library, pointer


class FlowOrderedILU:
    """An exact solver for pure transport, and a smoother where there is diffusion.

    PETSc's ILU takes no ordering from Python, and would need a permuted copy of the matrix.

    Args:
        matrix: The matrix.
        layers: How many layers of other ranks' facets to include.

    Attributes:
        succeeded: Whether all pivot blocks were invertible.
    """

    def __init__(self, matrix: TraceMatrix, layers: int) -> None:
        comm = matrix.petsc.comm.tompi4py()
        self._matrix, self._gather = matrix, None
        self._part: TraceMatrix | Overlap = matrix
        if comm.size > 1:
            self._part = Overlap(matrix, layers)
            self._gather = Gather(matrix.petsc.createVecRight(), self._part.borrowed, matrix.block)
        part = self._part.struct
        self._b, self._x = np.empty((2, part.owned * matrix.block))

        rows, area, blocks = part.owned, matrix.block**2, part.starts[part.owned]
        strengths = pointer(matrix.strengths(part))
        order, rank = (pointer(np.empty(rows, dtype=np.int32)) for _ in range(2))
        with shared_errors(comm):
            self._library = open_library("smoother.c", BLOCK=matrix.block)
            if not open_library("ordering.c").hdg_flow_order(part, strengths, order):
                raise MemoryError("Out of memory for the flow order. Use more ranks.")

        # The pattern is symmetric, so a triangle has at most half of the off-diagonal blocks.
        half = (blocks - rows) // 2
        triangles = [
            [_room(rows, np.int64), _room(half, np.int32), _room(half * area, np.float32)]
            for _ in range(2)
        ]
        self._members = [rows, order, _room(rows, float), _room(rows * area, float), *triangles]
        self._ilu = ffi.new("hdg_ilu *", self._members)
        failed = not self._library.hdg_ilu_factor(part, strengths, rank, self._ilu)
        self.succeeded = not on_any_rank(comm, failed)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """x = (LU)⁻¹ b, of which each rank keeps its own entries."""
        if self._gather is None:
            self._sweep(b.array_r, x.array_w)
            return
        np.concatenate([b.array_r, self._gather.fetch(b).array_r], out=self._b)
        self._sweep(self._b, self._x)
        x.array_w[:] = self._x[: x.local_size]

    def remainder_of_a_constant(self) -> Array:
        """What one sweep leaves of an error of 1, if each rank's part is taken by itself."""
        ones, image, swept = np.ones((3, len(self._b)))
        self._matrix.library.hdg_multiply(
            self._part.struct, pointer(ones), ffi.NULL, pointer(image)
        )
        self._sweep(image, swept)
        return 1 - swept

    def _sweep(self, b: Array, x: Array) -> None:
        self._library.hdg_ilu_apply(self._ilu, pointer(b), pointer(x))


def _room(count: int, dtype: type) -> ffi.CData:
    """Zeros with a margin for reads past the end. Pages that stay untouched take no memory."""
    return pointer(np.zeros(count + 4, dtype))
