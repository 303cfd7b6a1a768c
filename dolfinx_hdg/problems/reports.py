"""The results of a transient problem for one quantity: its latest Solution, and its curves."""

from collections.abc import Mapping

import numpy as np

from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.postprocess.breakthrough import Breakthrough, Recorder
from dolfinx_hdg.postprocess.solution import Solution, coupled_solution
from dolfinx_hdg.problems.frames import Frame
from dolfinx_hdg.problems.quantity import Quantity
from dolfinx_hdg.problems.stepper import State


class Reports:
    """Makes a Solution after each step, and again if the user has changed `problem.u`.

    Args:
        quantity: The quantity.
        first: The place of its rock's part among the state's evolving fields.
        state: The state at the start.
        data: The data then.
    """

    def __init__(self, quantity: Quantity, first: int, state: State, data: Snapshot) -> None:
        self._stages, self._live = quantity.stages, quantity.unknowns[0].live
        self._name, self._first = quantity.name or "u", first
        self._fields = [self._live, *(field.copy() for field in quantity.fields[1:])]
        self._recorders: list[Recorder] = []
        self._unclaimed: list[dict[str, Array]] = []
        self._has_warned = False
        self.add(state, data)

    def add(self, state: State, data: Snapshot) -> None:
        """Record an accepted step, whose u the live Function already holds. Collective."""
        self._time, self._data, self._unclaimed = state.time, data, []
        for number, field in enumerate(self._fields[1:], 2 * self._first + 1):
            field.x.array[:] = state.values[number]
        own = state.progress[self._first : self._first + len(self._stages)]
        self._corrections = [its.correction for its in own]
        self._renew()
        for recorder in self._recorders:
            recorder.record(self._time, data, self._corrections)

    def restore(self, state: State, data: Snapshot, curves: list[dict[str, Array]]) -> None:
        """Continue from a saved state. Curves continue the saved ones that have the same names."""
        self.add(state, data)
        self._unclaimed = curves
        for recorder in self._recorders:
            self._claim(recorder)

    def curves(self) -> list[dict[str, Array]]:
        """All recorded curves, with the restored ones that nobody has asked for yet."""
        return [*(dict(recorder.curves) for recorder in self._recorders), *self._unclaimed]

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
        recorder.record(self._time, self._data, self._corrections)
        self._claim(recorder)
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

    def _claim(self, recorder: Recorder) -> None:
        """Give a recorder its saved curves or, if there are none, its last row alone."""
        names = set(map(str, recorder.curves))
        found = [number for number, saved in enumerate(self._unclaimed) if set(saved) == names]
        last_row = {str(name): curve[-1:] for name, curve in recorder.curves.items()}
        recorder.replace(self._unclaimed.pop(found[0]) if found else last_row)

    def _renew(self) -> None:
        self._values = self._live.x.array.copy()
        fields = [Frame(self._live), *(field.copy() for field in self._fields[1:])]
        data = self._data, self._time, self._corrections, self._name
        self._latest = coupled_solution(self._stages, fields, *data)
