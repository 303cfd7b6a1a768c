"""Products with the trace matrix, by code that knows its block size."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.block_matrix import BlockMatrix
from dolfinx_hdg.condensation.lifetimes import Context
from dolfinx_hdg.native import ffi, pointer


class Gather:
    """Copies some blocks of other ranks out of the vectors of a matrix. Collective."""

    def __init__(self, matrix: BlockMatrix, blocks: np.ndarray) -> None:
        self._scatter = None
        if matrix.comm.size > 1:
            indices, alone = blocks.astype(PETSc.IntType), PETSc.COMM_SELF
            wanted = PETSc.IS().createBlock(matrix.block, indices, comm=alone)
            self._local = PETSc.Vec().createSeq(len(blocks) * matrix.block, comm=alone)
            like = matrix.create_vector()
            self._scatter = PETSc.Scatter().create(like, wanted, self._local, None)

    def fetch(self, vector: PETSc.Vec) -> Array:
        """The blocks' entries, until the next call."""
        if self._scatter is None:
            return np.zeros(0)
        self._scatter.scatter(vector, self._local)
        return self._local.array_r


class BlockProduct(Context):
    """The context of a PETSc shell matrix, up to three times as fast as the AIJ it stands for."""

    def __init__(self, matrix: BlockMatrix) -> None:
        self._matrix, self._remote = matrix, Gather(matrix, matrix.remote_rows)

    def as_petsc(self) -> PETSc.Mat:
        """The shell matrix."""
        matrix = self._matrix
        sizes = matrix.owned * matrix.block, matrix.size
        shell = PETSc.Mat().createPython((sizes, sizes), self, comm=matrix.comm)
        shell.setUp()
        return shell

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x."""
        self._multiply(x, ffi.NULL, y)

    def residual(self, b: PETSc.Vec, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = b − A x."""
        self._multiply(x, pointer(b.array_r), y)

    def _multiply(self, x: PETSc.Vec, b: ffi.CData, y: PETSc.Vec) -> None:
        matrix, remote = self._matrix, pointer(self._remote.fetch(x))
        matrix.library.hdg_multiply(
            matrix.struct, pointer(x.array_r), remote, b, pointer(y.array_w)
        )
