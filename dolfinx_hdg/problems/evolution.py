"""The machinery that `TransientProblem` and `ReactiveTransport` share."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.kernels.snapshot import Source
from dolfinx_hdg.limiting.limiter import NoRoom
from dolfinx_hdg.method.scheme import check_option
from dolfinx_hdg.postprocess.budget import MassBudget
from dolfinx_hdg.postprocess.correction import Correction
from dolfinx_hdg.problems import checkpoints
from dolfinx_hdg.problems.frames import StaleFrames
from dolfinx_hdg.problems.marching import Marcher, Pace
from dolfinx_hdg.problems.quantity import Quantity
from dolfinx_hdg.problems.reports import Reports
from dolfinx_hdg.problems.step_control import ControlledField, ErrorControl, positive
from dolfinx_hdg.problems.stepper import Step, StepFailure, Stepper
from dolfinx_hdg.problems.tableaux import TABLEAUX
from dolfinx_hdg.space import HDGSpace, require_space


def checked_output(output: Callable[[Any], object] | None) -> Callable[[Any], object]:
    """The function that receives the solutions of a run."""
    # UFL expressions are callable too.
    if isinstance(output, Expr) or (output and not callable(output)):
        raise TypeError(
            f"`output` must be a function that receives each solution, not {type(output).__name__}"
            ". To write files, pass `TimeSeries(path).write`."
        )
    return output or (lambda solution: None)


def checked_clock(space: HDGSpace, time: Coefficient | None, order: int) -> fem.Constant:
    """Check `time` and `order`, and return the Constant that holds the time."""
    mesh = require_space(space).mesh
    check_option("order", order, TABLEAUX)
    if time is not None and not (isinstance(time, fem.Constant) and time.ufl_shape == ()):
        raise TypeError("`time` must be a scalar Constant, such as `fem.Constant(mesh, 0.0)`.")
    return as_coefficient(mesh, 0.0 if time is None else time, "time")


def limit_all(quantities: Sequence[Quantity], snapshot: Snapshot) -> list[Correction | None]:
    """Apply the limiters. Returns a correction, or `None`, for each domain of each. Collective."""
    corrections: list[Correction | None] = []
    for quantity in quantities:
        limiter = quantity.limiter
        corrections += limiter.apply(snapshot) if limiter else [None] * len(quantity.unknowns)
    return corrections


class Evolution:
    """Puts together the stepper, the choice of steps, the reports and the restart file.

    Args:
        quantities: What evolves.
        order: The order of the time integrator.
        clock: The Constant that holds the time.
        rate: The Constant in the stages' equations.
        solve: Solves a stage, and returns a snapshot of `sources`.
        sources: All data that the quantities' equations read.
        constants: Further Constants that `solve` sets, by name.

    Attributes:
        reports: Those of each quantity.
    """

    def __init__(
        self,
        quantities: list[Quantity],
        order: int,
        clock: fem.Constant,
        rate: fem.Constant,
        solve: Callable[[], Snapshot],
        sources: list[Source],
        constants: Mapping[str, fem.Constant] | None = None,
    ) -> None:
        self._quantities, self._tableau, self._sources = quantities, TABLEAUX[order], sources
        self._comm, self._pace = quantities[0].fields[0].function_space.mesh.comm, Pace()
        self._stale_frames = StaleFrames(self._comm, sources)
        self._fields = [field for quantity in quantities for field in quantity.fields]
        parts = (field for quantity in quantities for field in quantity.evolving)
        evolving = [field._replace(number=2 * number) for number, field in enumerate(parts)]
        limit = partial(limit_all, quantities)
        self.stepper = Stepper(
            self._tableau, clock, rate, self._fields, evolving, solve, limit, constants
        )
        data, starts = (
            Snapshot(sources),
            accumulate((len(q.unknowns) for q in quantities), initial=0),
        )
        self.reports = [
            Reports(quantity, first, self.stepper.state, data)
            for quantity, first in zip(quantities, starts, strict=False)
        ]

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self.stepper.state.time

    def step(self, dt: float) -> None:
        """Advance by dt."""
        self._marcher().step(dt)

    def run(
        self,
        end: float,
        dt: float | None,
        tolerance: float | None,
        times: Iterable[float] | None,
        output: Callable[[], object],
        progress: bool,
    ) -> None:
        """Advance to `end`. The arguments are those of `TransientProblem.run`."""
        longest, control = math.inf if dt is None else positive("dt", dt), None
        if tolerance is not None or dt is None:
            share, order = 1e-3 if tolerance is None else tolerance, self._tableau.error_order
            capacities = (c for quantity in self._quantities for c in quantity.capacities)
            controlled = [
                ControlledField((2 * number, 2 * number + 1), capacity.storing_entries)
                for number, capacity in enumerate(capacities)
            ]
            control = ErrorControl(self._comm, share, order, controlled)
        start = self.time
        self._marcher().run(end, longest, control, times, output, progress)
        if self.time > start:
            for quantity in self._quantities:
                quantity.discretized.idle_conditions.warn()

    def budgets(self) -> list[MassBudget]:
        """The mass budget of each quantity, in rock and fractures together. Collective."""
        terms = np.array([astuple(budget) for budget in self.stepper.budgets()])
        by_quantity = terms.reshape(len(self._quantities), -1, terms.shape[1]).sum(axis=1)
        return [MassBudget(*row) for row in by_quantity.tolist()]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a restart file. Collective."""
        self.take_edits()
        checkpoints.save(path, self._quantities, self.reports, self.stepper.state, self._pace)

    def restore(
        self, path: str | os.PathLike[str], follow: Callable[[], None] | None = None
    ) -> None:
        """Read a restart file. Nothing changes unless the whole file is valid. Collective.

        `follow` updates what the equations derive from the fields.
        """
        state, self._pace, curves = checkpoints.load(path, self._quantities, self.stepper.state)
        self.stepper.restore(state)
        # The reports are on the last stage, whose equations saw the values before limiting.
        for number, progress in enumerate(state.progress):
            if correction := progress.correction:
                u, trace = self._fields[2 * number : 2 * number + 2]
                u.x.array[:], trace.x.array[:] = correction.u, correction.trace
        if follow:
            follow()
        data = Snapshot(self._sources)
        for reports, its in zip(self.reports, curves, strict=True):
            reports.restore(state, data, its)

    def take_edits(self) -> None:
        """Adopt the user's changes to `problem.u`, if they are within bounds. Collective."""
        before = self.stepper.state
        if not (self.stepper.take_edits() or self._pace.is_restored):
            return
        try:
            for quantity in self._quantities:
                if limiter := quantity.limiter:
                    limiter.require_within([its.live for its in quantity.unknowns], "`problem.u`")
        except ValueError:
            self.stepper.state = before
            raise

    def _marcher(self) -> Marcher:
        # Reactions may overdraw a species in a long step. A single equation cannot.
        retried = (StepFailure,) if self._quantities[0].name is None else (StepFailure, NoRoom)
        hooks = self._before_step, self._after_step
        return Marcher(self._comm, self.stepper, *hooks, self._pace, retried)

    def _before_step(self) -> None:
        self._stale_frames.check()
        for quantity, reports in zip(self._quantities, self.reports, strict=True):
            quantity.check_storage()
            reports.warn_of_ignored_edits()
        self._surveys_before = self._surveys()
        self.take_edits()

    def _after_step(self, step: Step) -> None:
        for reports in self.reports:
            reports.add(step.state, step.snapshot)
        # While κ or β keep changing, a condition may yet come to act.
        pairs = zip(self._quantities, self._surveys_before, self._surveys(), strict=True)
        for quantity, before, now in pairs:
            if before == now:
                quantity.discretized.idle_conditions.warn()

    def _surveys(self) -> list[int]:
        return [sum(s.revision for s in q.discretized.surveys) for q in self._quantities]
