"""Direct solves of systems whose null space is known."""

import numpy as np
from petsc4py import PETSc
from scipy import linalg

from dolfinx_hdg._types import Array
from dolfinx_hdg.linalg.singularity import largest


class NullSpace:
    """Makes a singular matrix invertible by pinning one unknown for each null vector.

    For a right-hand side in the matrix's range, the pinned system has a solution of the original.

    Attributes:
        petsc: The orthonormal basis, for PETSc.
    """

    def __init__(self, vectors: list[PETSc.Vec]) -> None:
        for number, vector in enumerate(vectors):
            length = vector.norm()
            for earlier in vectors[:number]:
                vector.axpy(-vector.dot(earlier), earlier)
            if not vector.normalize() > 1e-10 * length:
                raise ValueError("The traces of the vectors in `nullspace` must be independent.")
        self._vectors = vectors
        self._comm = vectors[0].comm.tompi4py()
        self.petsc = PETSc.NullSpace().create(vectors=vectors, comm=self._comm)
        self._pins = self._choose_pins()
        self._left: list[PETSc.Vec] = []

    def pinned(self, A: PETSc.Mat, row_sizes: Array) -> PETSc.Mat:
        """A copy of the matrix, made invertible."""
        image = A.createVecLeft()
        for vector in self._vectors:
            A.mult(vector, image)
            if largest(image, row_sizes) > 1e-8 * largest(vector):
                raise ValueError(
                    "A vector in `nullspace` is not in the null space of the problem. "
                    "Leave it out if the boundary conditions fix the solution."
                )
        pinned, diagonal = A.copy(), A.getDiagonal()
        start, stop = A.getOwnershipRange()
        rows = self._pins[(start <= self._pins) & (self._pins < stop)] - start
        diagonal.array[rows] += np.copysign(row_sizes[rows], diagonal.array[rows])
        pinned.setDiagonal(diagonal)
        self._left = []
        return pinned

    def balance(self, b: PETSc.Vec, pc: PETSc.PC, row_sizes: Array) -> None:
        """Remove from b the small part outside the range that quadrature leaves; refuse more."""
        self._left = self._left or [self._left_null_vector(pin, pc) for pin in self._pins]
        defects = np.array([left.dot(b) for left in self._left])
        totals = [self._comm.allreduce(np.abs(y.array) @ np.abs(b.array)) for y in self._left]
        overlaps = [[left.dot(vector) for vector in self._vectors] for left in self._left]
        excess = b.duplicate()
        excess.maxpy(np.linalg.solve(overlaps, defects), self._vectors)
        beyond_round_off = largest(excess, row_sizes) > 1e-12 * largest(b, row_sizes)
        if beyond_round_off and (np.abs(defects) > 1e-3 * np.array(totals)).any():
            raise ValueError(
                "The problem has a null space, and no solution: its sources and boundary fluxes "
                "do not balance. Make them add up to zero."
            )
        b.axpy(-1.0, excess)

    def _left_null_vector(self, pin: int, pc: PETSc.PC) -> PETSc.Vec:
        unit, left = self._vectors[0].duplicate(), self._vectors[0].duplicate()
        unit.array[:] = np.arange(*unit.getOwnershipRange()) == pin
        pc.applyTranspose(unit, left)
        return left

    def _choose_pins(self) -> np.ndarray:
        """The rows on which the null vectors are most independent: each rank's, then the best."""
        local = np.array([vector.array_r for vector in self._vectors])
        best = _leading_columns(local)
        offers = self._comm.allgather(
            (best + self._vectors[0].getOwnershipRange()[0], local[:, best])
        )
        rows, values = (np.hstack(parts) for parts in zip(*offers, strict=True))
        return rows[_leading_columns(values)]


def _leading_columns(matrix: Array) -> np.ndarray:
    return linalg.qr(matrix, mode="r", pivoting=True)[1][: len(matrix)].astype(np.int64)
