"""What a transient problem shows of one field: its latest Solution, and its curves."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess.breakthrough import Breakthrough, Recorder
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.problems.frames import Frame


class Reports:
    """Makes a Solution of the live u after each step, and again if the user has changed that.

    Args:
        stage: The discretized equation of a stage.
        live: The problem's `u`.
        trace: Its trace at the start.
        time: The time at the start.
        data: The data then.
    """

    def __init__(
        self,
        stage: Discretization,
        live: fem.Function,
        trace: fem.Function,
        time: float,
        data: Snapshot,
    ) -> None:
        self._stage, self._live, self._trace = stage, live, trace.copy()
        self._recorders: list[Recorder] = []
        self._has_warned = False
        self.add(time, trace.x.array, data)

    def add(self, time: float, trace: Array, data: Snapshot) -> None:
        """Take note of a step, whose u the live Function holds. Collective."""
        self._time, self._trace.x.array[:], self._data = time, trace, data
        self._renew()
        for recorder in self._recorders:
            recorder.record(time, self._live, self._trace, data)

    def solution(self) -> Solution:
        """The latest Solution. This does not communicate."""
        if not np.array_equal(self._values, self._live.x.array):
            self._renew()
        return self._latest

    def breakthrough(
        self,
        points: Mapping[str, Points],
        facets: Mapping[str, Facets],
        direction: Coefficient | None,
    ) -> Breakthrough:
        """Start recording curves. Collective."""
        recorder = Recorder(self._stage, points, facets, direction)
        recorder.record(self._time, self._live, self._trace, self._data)
        self._recorders.append(recorder)
        return recorder.curves

    def warn_of_ignored_edits(self) -> None:
        """Warn, once, if the latest Solution was changed and the live u was not."""
        frame, values = self._latest.u, self._values
        comm = self._stage.space.mesh.comm
        if self._has_warned or not on_any_rank(comm, not np.array_equal(frame.x.array, values)):
            return
        if not on_any_rank(comm, not np.array_equal(self._live.x.array, values)):
            self._has_warned = True
            warn(
                "The latest Solution's `u` was changed, but it is a copy, and this step ignores "
                "the change. Change `problem.u` instead. To change a result for your own use, "
                "take `solution.u.copy()`."
            )

    def _renew(self) -> None:
        self._values = self._live.x.array.copy()
        u, trace = Frame(self._live), self._trace.copy()
        self._latest = Solution(self._stage, u, trace, self._data, self._time)
