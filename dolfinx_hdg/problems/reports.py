"""What a transient problem shows: its latest Solution, and its curves."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Coefficient, Points
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess.breakthrough import Breakthrough, Recorder
from dolfinx_hdg.postprocess.solution import Solution, coupled_solution
from dolfinx_hdg.problems.frames import Frame
from dolfinx_hdg.problems.stepper import State


class Reports:
    """Makes a Solution of the live u after each step, and again if the user has changed that.

    Args:
        stages: The discretized equations of a stage, in the rock and in any fractures.
        live: The problem's `u`.
        fields: A Function for each field of the state.
        state: The state at the start.
        data: The data then.
    """

    def __init__(
        self,
        stages: list[Discretization],
        live: fem.Function,
        fields: list[fem.Function],
        state: State,
        data: Snapshot,
    ) -> None:
        self._stages, self._live = stages, live
        self._fields = [live, *(field.copy() for field in fields[1:])]
        self._recorders: list[Recorder] = []
        self._has_warned = False
        self.add(state, data)

    def add(self, state: State, data: Snapshot) -> None:
        """Take note of a step, whose u the live Function holds. Collective."""
        self._time, self._data = state.time, data
        for field, values in zip(self._fields[1:], state.values[1:], strict=True):
            field.x.array[:] = values
        self._renew()
        for recorder in self._recorders:
            recorder.record(self._time, data)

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
        recorder = Recorder(self._stages, self._fields, points, facets, direction)
        recorder.record(self._time, self._data)
        self._recorders.append(recorder)
        return recorder.curves

    def warn_of_ignored_edits(self) -> None:
        """Warn, once, if the latest Solution was changed and the live u was not."""
        frame, values = self._latest.u, self._values
        comm = self._live.function_space.mesh.comm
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
        fields = [Frame(self._live), *(field.copy() for field in self._fields[1:])]
        self._latest = coupled_solution(self._stages, fields, self._data, self._time)
