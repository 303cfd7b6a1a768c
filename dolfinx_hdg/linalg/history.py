"""First guesses from earlier solves with the same matrix, by Fischer's projection.

For time steps this is an extrapolation that needs to know neither the times nor the stages.
"""

from mpi4py import MPI

import numpy as np

from dolfinx_hdg._types import Array

_LENGTH = 8


class History:
    """Solutions whose loads are orthonormal, once each row is divided by its size. Collective."""

    def __init__(self, comm: MPI.Comm, row_sizes: Array) -> None:
        self._comm, self._weights, self._count = comm, 1 / row_sizes, 0
        self._loads, self._solutions = np.empty((2, _LENGTH, len(row_sizes)))

    def size_of(self, load: Array) -> float:
        """The norm in which loads are compared."""
        scaled = load * self._weights
        return float(np.sqrt(self._comm.allreduce(scaled @ scaled)))

    def guess(self, load: Array) -> Array:
        """The solution for the nearest combination of earlier loads."""
        shares = self._comm.allreduce(self._loads[: self._count] @ (load * self._weights))
        return shares @ self._solutions[: self._count]

    def learn(self, new: tuple[Array, Array], whole: tuple[Array, Array]) -> None:
        """Add what a guess left of the load, with its solution, or start again from the whole."""
        if self._count == _LENGTH:
            self._count, new = 0, whole
        load, solution = new
        if 0 < (size := self.size_of(load)) < np.inf:
            np.multiply(load, self._weights / size, out=self._loads[self._count])
            np.divide(solution, size, out=self._solutions[self._count])
            self._count += 1
