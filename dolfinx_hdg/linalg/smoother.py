"""Block ILU(0) in flow order, on each rank's own facets."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.native import ffi, load, pointer


class FlowOrderedILU:
    """An exact solver for pure transport, and a smoother where there is diffusion.

    PETSc's ILU takes no ordering from Python, and would need a permuted copy of the matrix.

    Attributes:
        succeeded: Whether all pivot blocks were invertible on this rank.
    """

    def __init__(self, matrix: TraceMatrix) -> None:
        rows, area = matrix.owned, matrix.block**2
        blocks = matrix.struct.starts[rows]
        strengths = pointer(matrix.strengths())
        order, rank = (pointer(np.empty(rows, dtype=np.int32)) for _ in range(2))
        with shared_errors(matrix.petsc.comm.tompi4py()):
            self._library = load("smoother.c", BLOCK=matrix.block)
            if not load("ordering.c").hdg_flow_order(matrix.struct, strengths, order):
                raise MemoryError("Out of memory for the flow order. Use more ranks.")

        def room(count: int, dtype: type) -> ffi.CData:
            return pointer(np.zeros(count + 4, dtype))  # pages that stay untouched take no memory

        # The pattern is symmetric, so a triangle has at most half of the off-diagonal blocks.
        half = (blocks - rows) // 2
        triangles = [
            [room(rows, np.int64), room(half, np.int32), room(half * area, np.float32)]
            for _ in range(2)
        ]
        self._members = [rows, order, room(rows, float), room(rows * area, float), *triangles]
        self._ilu = ffi.new("hdg_ilu *", self._members)
        self.succeeded = bool(
            self._library.hdg_ilu_factor(matrix.struct, strengths, rank, self._ilu)
        )

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """x = (LU)⁻¹ b."""
        self._library.hdg_ilu_apply(self._ilu, pointer(b.array_r), pointer(x.array_w))
