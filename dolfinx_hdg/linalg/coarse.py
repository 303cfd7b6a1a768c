"""The coarse level: continuous piecewise linear traces."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.block_operator import BlockProduct, Gather
from dolfinx_hdg.linalg.coarse_solver import coarse_solver
from dolfinx_hdg.linalg.vertices import Vertices
from dolfinx_hdg.native import pointer


class CoarseLevel:
    """Solves the Galerkin restriction PᵀAP of the trace system.

    P and AP are kept on each rank by itself, with a column for each vertex that its rows touch.

    Attributes:
        solver: The coarse solver, or `None` if the coarse matrix is singular.
    """

    def __init__(self, matrix: TraceMatrix, product: BlockProduct, vertices: Vertices) -> None:
        known = vertices.numbers
        theirs = product.at_remote_facets(known[vertices.of_facets]).astype(np.int64)
        extra, remote = np.unique(theirs, return_inverse=True)
        touched = np.concatenate([known, extra]).astype(PETSc.IntType)
        corners = (remote + len(known)).astype(np.int32)

        shape = matrix.owned * matrix.block, len(touched)
        self._P, self._AP = (
            PETSc.Mat().createAIJWithArrays(shape, csr, comm=PETSc.COMM_SELF)
            for csr in (_prolongation(vertices), _times_hats(matrix, vertices, corners))
        )
        starts, columns, values = self._P.transposeMatMult(self._AP).getValuesCSR()
        size = vertices.owned, PETSc.DECIDE
        coarse = PETSc.Mat().create(matrix.petsc.comm)
        coarse.setSizes((size, size))
        coarse.setType("aij")
        own = touched[: vertices.owned]
        rows = np.append(np.repeat(touched, np.diff(starts)), own)
        coarse.setPreallocationCOO(rows, np.append(touched[columns], own))
        coarse.setValuesCOO(np.append(values, np.zeros(len(own))))

        self._x, self._b = coarse.createVecs()
        # A vertex all of whose facets are periodic images has no hat function.
        coarse.getDiagonal(self._x)
        self._x.array[self._x.array == 0] = 1
        coarse.setDiagonal(self._x)
        self._gather = Gather(self._x, touched, 1)
        self.solver: PETSc.PC = coarse_solver(coarse, vertices.dim)

    def correct(self, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Add the coarse correction to x, and update its residual."""
        local, own_x, own_residual = self._gather.local, _own_part(x), _own_part(residual)
        self._P.multTranspose(own_residual, local)
        self._gather.add_back(self._b)
        self.solver.apply(self._b, self._x)
        self._gather.fetch(self._x)
        self._P.multAdd(local, own_x, own_x)
        local.scale(-1.0)
        self._AP.multAdd(local, own_residual, own_residual)


def _own_part(vector: PETSc.Vec) -> PETSc.Vec:
    """A sequential view of a rank's entries."""
    return PETSc.Vec().createWithArray(vector.array, comm=PETSc.COMM_SELF)


def _prolongation(vertices: Vertices) -> tuple[NDArray[Any], ...]:
    """P, from values at vertices to traces, in CSR form."""
    hats, facets = vertices.hats, len(vertices.of_facets)
    rows, corners = hats.nonzero()
    starts = np.zeros(facets * len(hats) + 1, dtype=PETSc.IntType)
    np.cumsum(np.tile(np.bincount(rows), facets), out=starts[1:])
    columns = vertices.of_facets.astype(PETSc.IntType).take(corners, axis=1).ravel()
    return starts, columns, np.tile(hats[rows, corners], facets)


def _times_hats(
    matrix: TraceMatrix, vertices: Vertices, remote: NDArray[np.int32]
) -> tuple[NDArray[Any], ...]:
    """AP in CSR form, several times as fast as PETSc's general product."""
    corners = vertices.hats.shape[1]
    bound = matrix.entries // matrix.block * corners  # pages that stay untouched take no memory
    starts = np.empty(matrix.owned * matrix.block + 1, dtype=PETSc.IntType)
    columns, values = np.empty(bound, dtype=PETSc.IntType), np.empty(bound)
    hats = np.ascontiguousarray(vertices.hats.T)
    arrays: list[NDArray[Any]] = [hats, vertices.of_facets, remote, starts, columns, values]
    matrix.library.hdg_times_hats(matrix.struct, corners, *map(pointer, arrays))
    return starts, columns[: starts[-1]], values[: starts[-1]]
