"""Transport in time."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from tqdm.auto import tqdm

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Coefficient, Points
from dolfinx_hdg.kernels import Snapshot, cell_kernel
from dolfinx_hdg.method.coefficients import as_coefficient
from dolfinx_hdg.method.equation import Equation, on_mesh
from dolfinx_hdg.method.forms import Boundary
from dolfinx_hdg.method.scheme import Scheme, check_option
from dolfinx_hdg.postprocess.breakthrough import Breakthrough
from dolfinx_hdg.postprocess.budget import MassBudget
from dolfinx_hdg.postprocess.projection import project
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.problems.step_control import ErrorControl, next_step, positive
from dolfinx_hdg.problems.stepper import State, Stepper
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
    ) -> None:
        mesh = require_space(space).mesh
        check_option("order", order, TABLEAUX)
        if time is not None and not (isinstance(time, fem.Constant) and time.ufl_shape == ()):
            raise TypeError("`time` must be a scalar Constant, such as `fem.Constant(mesh, 0.0)`.")
        self._space, self._tableau = space, TABLEAUX[order]
        self._clock = as_coefficient(mesh, 0.0 if time is None else time, "time")
        capacity = as_coefficient(mesh, capacity, "capacity")
        extremes = ufl.as_vector([capacity, -capacity])
        self._capacity = cell_kernel(mesh, extremes, 2 * space.degree + 2, "max")
        self._checked: Snapshot | None = None
        self._check_capacity()

        equation = on_mesh(equation, mesh)
        self._stepper = Stepper(
            space, equation, boundary, scheme, capacity, self._clock, self._tableau, petsc_options
        )
        initial = initial.u if isinstance(initial, Solution) else initial
        self._state = self._stepper.start(project(space, initial, "initial"))
        self._first_mass = self._stepper.meter.mass(self._state.values)
        self._exchange = np.zeros(4)
        self._curves: list[Breakthrough] = []

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self._state.time

    @property
    def solution(self) -> Solution:
        """The solution at that time."""
        return self._state.solution

    def step(self, dt: float) -> Solution:
        """Advance by dt. If that fails, the problem stays where it was."""
        self._accept(self._try(self.time + positive("dt", dt), float(dt)))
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
        wanted = self._output_times(end, times)
        longest = math.inf if dt is None else positive("dt", dt)
        control, size = None, longest
        if tolerance is not None or dt is None:
            share = 1e-3 if tolerance is None else positive("tolerance", tolerance)
            comm, order = self._space.mesh.comm, self._tableau.error_order
            control = ErrorControl(comm, share, order, self._storing_entries)
            size = min(longest, (end - self.time) / 20)

        hidden = None if progress and self._space.mesh.comm.rank == 0 else True
        layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"
        with tqdm(total=end - self.time, disable=hidden, bar_format=layout) as bar:
            start = self.time
            for stop in sorted({*wanted, float(end)}):
                while self.time < stop:
                    size = min(longest, self._advance(stop, size, control))
                    bar.set_description_str(f"t = {self.time:.4g}", refresh=False)
                    bar.update(min(self.time - start, bar.total) - bar.n)
                    if output and times is None:
                        output(self.solution)
                if output and stop in wanted:
                    output(self.solution)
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
            points: Named points, at which u is recorded.
            facets: Named sets of facets, through which the total flux is recorded.
            direction: As for `Solution.flux_through`.
        """
        curves = Breakthrough(self.solution, points or {}, facets or {}, direction)
        self._curves.append(curves)
        return curves

    def budget(self) -> MassBudget:
        """Where the mass has gone since the start."""
        stored = self._stepper.meter.mass(self._state.values) - self._first_mass
        return MassBudget(stored, *map(float, self._space.mesh.comm.allreduce(self._exchange)))

    def _advance(self, stop: float, size: float, control: ErrorControl | None) -> float:
        """Take one step towards `stop`, and return the size to try next."""
        while True:
            end, dt = next_step(self.time, stop, size)
            state = self._try(end, dt)
            accepted, proposed = control.judge(self._state, state, dt) if control else (True, size)
            if accepted:
                self._accept(state)
                return max(size, proposed)
            size = proposed

    def _try(self, end: float, dt: float) -> State:
        if not dt > 100 * np.spacing(abs(end)):
            raise ValueError(
                f"A step of {dt:.3g} is lost in the round-off of the time {self.time:.6g}. Take "
                "a longer one; in `run`, loosen `tolerance` or put jumps of the data in `times`."
            )
        self._check_capacity()
        return self._stepper.step(self._state, end, dt)

    def _accept(self, state: State) -> None:
        self._state, self._clock.value = state, state.time
        self._exchange += state.exchange
        for curves in self._curves:
            curves._record(state.solution)

    def _output_times(self, end: float, times: Iterable[float] | None) -> set[float]:
        if not (isinstance(end, Real) and self.time <= end < math.inf):
            raise ValueError(f"`end` must be a time from {self.time:g} on, not {end!r}.")
        wanted = np.fromiter([] if times is None else times, dtype=float)
        slack = 1e-12 * max(abs(end), abs(self.time))
        if not ((self.time - slack <= wanted) & (wanted <= end + slack)).all():
            raise ValueError(f"`times` must lie between the present time {self.time:g} and `end`.")
        for limit in (self.time, end):
            wanted[np.abs(wanted - limit) <= slack] = limit
        return set(wanted.tolist())

    def _check_capacity(self) -> None:
        mesh, sources = self._space.mesh, self._capacity.sources
        snapshot = Snapshot(sources, self._checked)
        if snapshot.differs(self._checked, sources, mesh):
            highest, minus_lowest = self._capacity.tabulate(snapshot).T
            with shared_errors(mesh.comm):
                if (bad := ~(minus_lowest <= 0)).any():
                    raise ValueError(
                        f"`capacity` is {-minus_lowest[bad][0]:g} at "
                        f"{describe_cell(mesh, bad.argmax())}. It must not be negative."
                    )
            self._storing_entries = self._space.cell.dofmap.list[np.flatnonzero(highest > 0)]
            self._checked = snapshot
