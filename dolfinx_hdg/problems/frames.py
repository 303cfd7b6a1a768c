"""Warn if a coefficient is `solution.u`, a copy, where `problem.u` was probably meant."""

from collections.abc import Iterable

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_hdg._functions import copy_of
from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg.kernels.snapshot import Source


class Frame(fem.Function):
    """The `u` of a transient problem's Solution: a copy that remembers its original.

    Attributes:
        live: The problem's `u`, of which this is a copy.
    """

    def __init__(self, live: fem.Function) -> None:
        super().__init__(live.function_space, copy_of(live.x))
        self.live = live


class StaleFrames:
    """Warns once if a Frame is a coefficient and stays the same while its problem advances."""

    def __init__(self, comm: MPI.Comm, sources: Iterable[Source]) -> None:
        frames = {id(source): source for source in sources if isinstance(source, Frame)}
        self._comm, self._solves = comm, 0
        self._watched = [(f, f.x.array.copy(), f.live.x.array.copy()) for f in frames.values()]

    def check(self) -> None:
        """Call before each solve or step. Collective."""
        for frame, values, live_values in self._watched:
            pairs = (frame.x.array, values), (frame.live.x.array, live_values)
            is_updated, goes_on = (
                on_any_rank(self._comm, not np.array_equal(*pair)) for pair in pairs
            )
            # A loop that copies new values in may do so after its first solve.
            self._solves += goes_on and not is_updated
        if self._solves > len(self._watched):
            self._watched, self._solves = [], 0
            warn(
                "A coefficient holds the `u` of a Solution whose TransientProblem has gone on "
                "since. A Solution keeps the values of its time. Use `problem.u` to follow the "
                "problem, or `solution.u.copy()` if the old values are meant."
            )
