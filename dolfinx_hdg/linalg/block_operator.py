"""Products with the trace matrix, by code that knows its block size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.lifetimes import Context
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.native import pointer


class Gather:
    """Copies some blocks of a distributed vector into the sequential vector `local`."""

    def __init__(self, like: PETSc.Vec, blocks: np.ndarray, size: int) -> None:
        wanted = PETSc.IS().createBlock(size, blocks.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self.local = PETSc.Vec().createSeq(len(blocks) * size, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(like, wanted, self.local, None)

    def fetch(self, vector: PETSc.Vec) -> PETSc.Vec:
        """Fill `local` from a vector, and return it."""
        self._scatter.scatter(vector, self.local)
        return self.local

    def add_back(self, vector: PETSc.Vec) -> None:
        """Make a vector the sum of all ranks' `local`."""
        vector.zeroEntries()
        self._scatter.scatter(self.local, vector, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)


class BlockProduct(Context):
    """The context of a PETSc shell matrix, up to three times as fast as the AIJ it stands for."""

    def __init__(self, matrix: TraceMatrix) -> None:
        self._matrix = matrix
        self.remote = Gather(matrix.petsc.createVecRight(), matrix.remote_facets, matrix.block)

    def as_petsc(self) -> PETSc.Mat:
        """The shell matrix."""
        A = self._matrix.petsc
        shell = PETSc.Mat().createPython(A.getSizes(), self, comm=A.comm)
        shell.setUp()
        return shell

    def at_remote_facets(self, values: NDArray[Any]) -> Array:
        """The rows of the matrix's remote facets, given a row for each owned one. Collective."""
        matrix, carrier = self._matrix, self._matrix.petsc.createVecRight()
        remote = np.empty((len(matrix.remote_facets), values.shape[1]))
        for column in range(values.shape[1]):
            carrier.array[:: matrix.block] = values[:, column]
            remote[:, column] = self.remote.fetch(carrier).array_r[:: matrix.block]
        return remote

    def mult(self, _: PETSc.Mat | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x."""
        matrix, remote = self._matrix, pointer(self.remote.fetch(x).array_r)
        matrix.library.hdg_multiply(matrix.struct, pointer(x.array_r), remote, pointer(y.array_w))
