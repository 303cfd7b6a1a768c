"""The choice of step sizes."""

import math
from numbers import Real
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._parallel import maximum
from dolfinx_hdg.problems.stepper import State, Step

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


class Judged(NamedTuple):
    """An evolving field, as error control sees it.

    Attributes:
        fields: Its number and its trace's, whose values tell how large it is.
        entries: Its owned entries that have capacity. The others have no time error.
    """

    fields: tuple[int, ...]
    entries: NDArray[np.int32]


class ErrorControl:
    """Keeps each step's estimated error below a share of the largest value that a field has had.

    Args:
        comm: The mesh's communicator.
        tolerance: That share.
        order: The power of the step with which the estimate shrinks.
        judged: The evolving fields, in order.

    Attributes:
        scales: The largest value that each has had.
    """

    def __init__(self, comm: MPI.Comm, tolerance: float, order: int, judged: list[Judged]) -> None:
        self._comm, self._order, self._judged = comm, order, judged
        self._tolerance = positive("tolerance", tolerance)
        self._counts = [max(1, comm.allreduce(field.entries.size)) for field in judged]
        self.scales = [0.0] * len(judged)

    def judge(self, before: State, step: Step, dt: float) -> tuple[bool, float]:
        """Whether to accept a step, and the size of the next try."""
        errors = (self._relative_error(n, before, step) for n in range(len(self._judged)))
        ratio = max(errors) / self._tolerance
        factor = _SAFETY * max(ratio, 1e-12) ** (-1 / self._order)
        if ratio > 1:
            return False, dt * max(factor, 0.1)
        # A new size costs a new factorization, so it must be worth it.
        return True, dt * (min(factor, 4) if factor >= 1.5 else 1)

    def _relative_error(self, number: int, before: State, step: Step) -> float:
        fields, entries = self._judged[number]
        # Rejected steps count too: from u = 0, they alone tell how large u will be.
        values = before.values[fields[0]], *(step.state.values[field] for field in fields)
        largest = maximum(self._comm, max(np.abs(array).max(initial=0) for array in values))
        self.scales[number] = scale = max(self.scales[number], largest)
        squares = np.sum((step.errors[number][entries] / (scale or 1.0)) ** 2)
        return math.sqrt(self._comm.allreduce(squares) / self._counts[number])
