"""The choice of step sizes."""

import math
from numbers import Real

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._parallel import maximum
from dolfinx_hdg.problems.stepper import State

_SAFETY = 0.8


def positive(name: str, value: float) -> float:
    """A number that must be positive and finite."""
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise ValueError(f"`{name}` must be a positive number, not {value!r}.")
    return float(value)


def next_step(time: float, stop: float, dt: float) -> tuple[float, float]:
    """The end and the size of the first of equal steps, none above dt, that reach `stop`."""
    count = max(1, math.ceil((stop - time) / dt * (1 - 1e-9)))
    size = (stop - time) / count
    return stop if count == 1 else time + size, size


class ErrorControl:
    """Keeps each step's estimated error below a share of the largest value that u has had.

    Args:
        comm: The mesh's communicator.
        tolerance: That share.
        order: The power of the step with which the estimate shrinks.
        entries: The owned entries of u that have capacity. The others have no time error.
    """

    def __init__(
        self, comm: MPI.Comm, tolerance: float, order: int, entries: NDArray[np.int32]
    ) -> None:
        self._comm, self._tolerance, self._order, self._entries = comm, tolerance, order, entries
        self._count = max(1, comm.allreduce(entries.size))
        self._scale = 0.0

    def judge(self, before: State, after: State, dt: float) -> tuple[bool, float]:
        """Whether to accept a step, and the size of the next try."""
        # Rejected steps count too: from u = 0, they alone tell how large u will be.
        values = before.values, after.values, after.solution.trace.x.array
        largest = max(np.abs(array).max(initial=0) for array in values)
        self._scale = max(self._scale, maximum(self._comm, largest))
        relative = after.error[self._entries] / (self._scale or 1.0)
        ratio = math.sqrt(self._comm.allreduce(np.sum(relative**2)) / self._count) / self._tolerance
        factor = _SAFETY * max(ratio, 1e-12) ** (-1 / self._order)
        if ratio > 1:
            return False, dt * max(factor, 0.1)
        # A new size costs a new factorization, so it must be worth it.
        return True, dt * (min(factor, 4) if factor >= 1.5 else 1)
