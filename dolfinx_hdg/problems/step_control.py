"""Adaptive step sizes, from the embedded error estimate of the Runge–Kutta method."""

import math
from numbers import Real
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._parallel import maximum
from dolfinx_hdg._types import Array
from dolfinx_hdg.problems.stepper import State, Step

_SAFETY = 0.8
# An error estimate up to this many times the limiter's correction may be due to the limiter alone.
_LIMITER_ERROR = 10


def positive(name: str, value: float) -> float:
    """The value as a float, or a ValueError unless it is positive and finite."""
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise ValueError(f"`{name}` must be a positive number, not {value!r}.")
    return float(value)


def next_step(time: float, stop: float, dt: float) -> tuple[float, float]:
    """Divide the time until `stop` into equal steps of at most dt: the first one's end and size."""
    count = max(1, math.ceil((stop - time) / dt * (1 - 1e-9)))
    size = (stop - time) / count
    return stop if count == 1 else time + size, size


class ControlledField(NamedTuple):
    """A field whose time error is controlled.

    Attributes:
        fields: The indices of u and of its trace in the state. Their values set its scale.
        entries: The owned entries of u that have capacity. The others have no time error.
    """

    fields: tuple[int, ...]
    entries: NDArray[np.int32]


class ErrorControl:
    """Keeps each step's estimated error below a fraction of each field's largest value so far.

    Args:
        comm: The mesh's communicator.
        tolerance: That fraction.
        order: The estimate is proportional to this power of the step size.
        controlled: The evolving fields, in order.

    Attributes:
        scales: The largest value that each field has had.
    """

    def __init__(
        self, comm: MPI.Comm, tolerance: float, order: int, controlled: list[ControlledField]
    ) -> None:
        self._comm, self._order, self._controlled = comm, order, controlled
        self._tolerance = positive("tolerance", tolerance)
        self._counts = [max(1, comm.allreduce(field.entries.size)) for field in controlled]
        self.scales = [0.0] * len(controlled)

    def judge(self, before: State, step: Step, dt: float) -> tuple[bool, float]:
        """Whether to accept a step, and the size to try next. Collective."""
        norms = [self._norms(number, before, step) for number in range(len(self._controlled))]
        errors, changes, *corrections = np.transpose(norms)
        ratios = errors / self._tolerance
        if (correction := np.min(corrections, axis=0).max()) > np.finfo(float).eps:
            # At a standing front, each step rebuilds the overshoot that the limiter has removed.
            # That transient never dies out, and would keep the steps short for ever. So a step
            # also passes if it changes the solution by less than the limiter does, in this step
            # and in the last. A large correction in this one alone is due to its length.
            at_rest = np.maximum(
                (changes / correction) ** self._order,
                errors / (self._tolerance + _LIMITER_ERROR * correction),
            )
            ratios = np.minimum(ratios, at_rest)
        ratio = float(ratios.max())
        factor = _SAFETY * max(ratio, 1e-12) ** (-1 / self._order)
        if ratio > 1:
            return False, dt * max(factor, 0.1)
        # A new step size needs a new factorization, so small increases do not pay.
        return True, dt * (min(factor, 4) if factor >= 1.5 else 1)

    def _norms(self, number: int, before: State, step: Step) -> Array:
        """Relative RMS norms: of the error, the change, and the limiter's last two corrections."""
        fields, entries = self._controlled[number]
        # Rejected steps count too: from u = 0, they alone tell how large u will be.
        values = before.values[fields[0]], *(step.state.values[field] for field in fields)
        largest = maximum(self._comm, max(np.abs(array).max(initial=0) for array in values))
        self.scales[number] = scale = max(self.scales[number], largest)

        terms = [step.errors[number], values[1] - values[0]]
        for state, limited in zip((before, step.state), values, strict=False):
            correction = state.progress[number].correction
            terms.append(limited - (correction.u if correction else limited))
        squares = np.array([np.sum((term[entries] / (scale or 1.0)) ** 2) for term in terms])
        return np.sqrt(self._comm.allreduce(squares) / self._counts[number])
