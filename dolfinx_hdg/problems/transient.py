"""Transport in time."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_hdg._functions import new_function
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Coefficient, Points
from dolfinx_hdg.inputs.capacity import capacities
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.discretize import discretize_all
from dolfinx_hdg.inputs.fractures import with_fractures
from dolfinx_hdg.inputs.statement import state
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.conditions import Boundary
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.method.fracture import Fracture
from dolfinx_hdg.method.scheme import Scheme, check_option
from dolfinx_hdg.postprocess.breakthrough import Breakthrough
from dolfinx_hdg.postprocess.budget import MassBudget, Meter
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.problems.condensed import coupled_problem
from dolfinx_hdg.problems.frames import StaleFrames
from dolfinx_hdg.problems.initial import initial_fields
from dolfinx_hdg.problems.marching import Marcher
from dolfinx_hdg.problems.reports import Reports
from dolfinx_hdg.problems.step_control import ErrorControl, Judged, positive
from dolfinx_hdg.problems.stepper import Evolving, Step, Stepper
from dolfinx_hdg.problems.tableaux import TABLEAUX
from dolfinx_hdg.space import HDGSpace, require_space


class TransientProblem:
    """The equation capacity ∂u/∂t + div(−κ∇u + βu) + γu = f, stepped implicitly.

    Every Constant and Function is read anew at each stage, and functions of x are called anew.
    Nothing is factored again while the operator and the step size stay the same.

    Args:
        space: The space.
        equation: The steady part of the equation.
        boundary: Boundary conditions. Boundary with none has no diffusive flux.
        capacity: Porosity times retardation: a coefficient that is nowhere negative.
        initial: u at the start: a coefficient, a function of x or a Solution on this mesh.
        time: A Constant through which data depend on time. Its value is the start; the problem
            advances it. By default time starts at 0.
        order: 1 for backward Euler, 2 or 3 for the L-stable SDIRK method of that order.
        scheme: The variant and the stabilization. The default is `Scheme()`.
        petsc_options: Options of the trace solver, which override its defaults.
        fracture: What fills the space's fractures, with its own capacity and initial values.
    """

    def __init__(
        self,
        space: HDGSpace,
        equation: Equation,
        boundary: Boundary = None,
        *,
        capacity: Coefficient = 1.0,
        initial: Coefficient = 0.0,
        time: fem.Constant | None = None,
        order: int = 2,
        scheme: Scheme | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        fracture: Fracture | None = None,
    ) -> None:
        mesh = require_space(space).mesh
        check_option("order", order, TABLEAUX)
        if time is not None and not (isinstance(time, fem.Constant) and time.ufl_shape == ()):
            raise TypeError("`time` must be a scalar Constant, such as `fem.Constant(mesh, 0.0)`.")
        self._comm, self._tableau = mesh.comm, TABLEAUX[order]
        clock = as_coefficient(mesh, 0.0 if time is None else time, "time")
        parts = with_fractures(state(space, equation, boundary), fracture)
        self._capacities = capacities(parts, capacity, fracture)
        self._discretized = discretize_all(parts, scheme)
        fields = initial_fields(parts, initial, fracture, float(clock.value))

        # Each stage is the steady equation with the term capacity rate (u − known).
        rate, stages, evolving = fem.Constant(mesh, 0.0), [], []
        for number, method in enumerate(self._discretized.methods):
            live, known = new_function(method.space.cell, "u"), new_function(method.space.cell)
            steady, holds = method.equation, self._capacities[number].value
            gamma, f = steady.gamma + holds * rate, steady.f + holds * rate * known
            stages.append(replace(method, equation=replace(steady, gamma=gamma, f=f)))
            meter = Meter(method, holds, live, *fields[2 * number : 2 * number + 2])
            evolving.append(Evolving(2 * number, live, known, meter))
        options = Options("hdg_", petsc_options)
        self._stage = coupled_problem(space, list(map(forms, stages)), options)
        self._stale_frames = StaleFrames(mesh.comm, self._stage.sources)

        solve, self._u = partial(self._stage.solve, fields), evolving[0].live
        self._stepper = Stepper(self._tableau, clock, rate, fields, evolving, solve)
        data = Snapshot(self._stage.sources)
        self._reports = Reports(stages, self._u, fields, self._stepper.state, data)

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self._stepper.state.time

    @property
    def u(self) -> fem.Function:
        """The present u: one Function, which each step reads and then overwrites.

        Change it between steps, use it as a coefficient of another problem, or give it to a writer.
        """
        return self._u

    @property
    def solution(self) -> Solution:
        """The solution at that time, with a copy of `u`."""
        return self._reports.solution()

    def step(self, dt: float) -> Solution:
        """Advance by dt. If that fails, the problem stays where it was."""
        self._marcher().step(dt)
        return self.solution

    def run(
        self,
        end: float,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        times: Iterable[float] | None = None,
        output: Callable[[Solution], object] | None = None,
        progress: bool = True,
    ) -> Solution:
        """Advance to the time `end`, and return the solution there.

        Args:
            end: The time to reach.
            dt: The longest step. Steps are shortened evenly to hit `times` and `end`.
            tolerance: Choose the steps so that the error of each is about this share of the
                largest magnitude of u so far. It is 1e-3 if `dt` is not given either.
            times: The times at which to call `output`. By default it is called after every step.
            output: Receives solutions, as `TimeSeries(path).write` or a list's `append` do.
            progress: Show a progress bar, if there is a terminal or a notebook.
        """
        longest, control = math.inf if dt is None else positive("dt", dt), None
        if tolerance is not None or dt is None:
            share, order = 1e-3 if tolerance is None else tolerance, self._tableau.error_order
            storing = enumerate(capacity.storing_entries for capacity in self._capacities)
            judged = [Judged((2 * n, 2 * n + 1), entries) for n, entries in storing]
            control = ErrorControl(self._comm, share, order, judged)
        start = self.time
        self._marcher().run(
            end, longest, control, times, lambda: output and output(self.solution), progress
        )
        if self.time > start:
            self._discretized.idle_conditions.warn()
        return self.solution

    def breakthrough(
        self,
        *,
        points: Mapping[str, Points] | None = None,
        facets: Mapping[str, Facets] | None = None,
        direction: Coefficient | None = None,
    ) -> Breakthrough:
        """Start recording curves, now and after every step.

        Args:
            points: Named points, at which u is recorded: on a fracture, its own.
            facets: Named sets of facets, through which the total flux is recorded.
            direction: As for `Solution.flux_through`.
        """
        return self._reports.breakthrough(points or {}, facets or {}, direction)

    def budget(self) -> MassBudget:
        """Where the mass has gone since the start, in rock and fractures together."""
        return MassBudget(*np.sum(list(map(astuple, self._stepper.budgets())), axis=0).tolist())

    def _marcher(self) -> Marcher:
        return Marcher(self._comm, self._stepper, self._before_step, self._after_step)

    def _before_step(self) -> None:
        for capacity in self._capacities:
            capacity.check()
        self._stale_frames.check()
        self._reports.warn_of_ignored_edits()
        self._surveys_before = self._surveys()

    def _after_step(self, step: Step) -> None:
        self._reports.add(step.state, step.snapshot)
        # While κ or β keep changing, a condition may yet come to act.
        if self._surveys() == self._surveys_before:
            self._discretized.idle_conditions.warn()

    def _surveys(self) -> int:
        return sum(survey.revision for survey in self._discretized.surveys)
