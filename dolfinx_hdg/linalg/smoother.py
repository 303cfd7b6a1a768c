"""Block ILU(0) in flow order, on each rank's facets and a few of its neighbours'."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._parallel import on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.block_matrix import BlockMatrix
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

    def __init__(self, matrix: BlockMatrix, layers: int) -> None:
        comm, self._matrix, self._part = matrix.comm, matrix, Overlap(matrix, layers)
        self._gather, part = Gather(matrix, self._part.borrowed), self._part.struct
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
        dropped = ffi.from_buffer("hdg_fill[]", np.empty((half + 1, 2), np.int32))
        self._members += [dropped, _room(half * matrix.block, float)]
        self._ilu = ffi.new("hdg_ilu *", self._members)
        failed = not self._library.hdg_ilu_factor(part, strengths, rank, self._ilu)
        self.succeeded = not on_any_rank(comm, failed)

    @property
    def bytes(self) -> int:
        """The size of the factors, with their indices."""
        ilu, area = self._ilu, self._matrix.block**2
        blocks = ilu.lower.starts[ilu.rows] + ilu.upper.starts[ilu.rows]
        return blocks * 4 * (area + 1) + ilu.rows * (8 * area + 28)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec, weight: float) -> None:
        """Sweep on each rank's part of A x = b, and add this share of a second sweep's change."""
        if self._matrix.comm.size == 1:
            self._sweep(b.array_r, x.array_w, weight)
            return
        np.concatenate([b.array_r, self._gather.fetch(b)], out=self._b)
        self._sweep(self._b, self._x, weight)
        x.array_w[:] = self._x[: x.local_size]

    def remainder_of_a_constant(self) -> Array:
        """What one sweep leaves of an error of 1, if each rank's part is taken by itself."""
        error, image = np.ones(len(self._x)), np.empty(len(self._x))
        self._matrix.library.hdg_multiply(
            self._part.struct, pointer(error), ffi.NULL, ffi.NULL, pointer(image)
        )
        self._sweep(image, error, 0)
        return np.subtract(1, error, out=error)

    def _sweep(self, b: Array, x: Array, weight: float) -> None:
        self._library.hdg_ilu_apply(self._ilu, weight, pointer(b), pointer(x))


def _room(count: int, dtype: type) -> ffi.CData:
    """With a margin for whole vectors that pass the end. Untouched pages take no memory."""
    return pointer(np.empty(count + 4, dtype))
