"""One Runge–Kutta step, which changes nothing until it is accepted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import Boundary, Discretization
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.postprocess.budget import Meter
from dolfinx_hdg.postprocess.projection import mean_of_sides
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.problems.linear import LinearProblem
from dolfinx_hdg.problems.tableaux import Tableau
from dolfinx_hdg.space import HDGSpace


@dataclass(frozen=True)
class State:
    """Where a step has arrived.

    Attributes:
        time: The time.
        solution: The solution, which the user may keep and change.
        values: A copy of the entries of u, from which the next step starts.
        slope: The entries of ∂u/∂t.
        error: An estimate of the step's error in each entry.
        exchange: What the step let in, let out, decayed and added, on this rank.
    """

    time: float
    solution: Solution
    values: Array
    slope: Array
    error: Array
    exchange: Array


class Stepper:
    """Solves the stages of a method. Each is the steady equation with two more terms:

        capacity (u − known) / (d dt) + div(−κ∇u + βu) + γu = f,

    where d is the method's diagonal and `known` sums the earlier stages.

    Attributes:
        method: That equation, discretized.
        problem: Its condensed system.
        meter: Measures the terms of the mass budget on the last stage.
    """

    def __init__(
        self,
        space: HDGSpace,
        equation: Equation,
        boundary: Boundary,
        scheme: Scheme | None,
        capacity: Expr,
        clock: fem.Constant,
        tableau: Tableau,
        petsc_options: Mapping[str, Any] | None,
    ) -> None:
        self._clock, self._tableau = clock, tableau
        self._rate, self._known = fem.Constant(space.mesh, 0.0), fem.Function(space.cell)
        self._dt = np.nan
        storage = capacity * self._rate
        stage = replace(
            equation, gamma=equation.gamma + storage, f=equation.f + storage * self._known
        )
        self.method = Discretization(space, stage, boundary, scheme)
        self.problem = LinearProblem(
            self.method.a, self.method.L, space, petsc_options=petsc_options
        )
        self.meter = Meter(self.method, equation, capacity, *self.problem.u)

    def start(self, u: fem.Function) -> State:
        """The state before any step. Its trace is the mean of u's two sides."""
        time, zero = float(self._clock.value), np.zeros_like(u.x.array)
        trace = mean_of_sides(self.method.space, u)
        solution = Solution(self.method, u, trace, Snapshot(self.problem._sources()), time)
        return State(time, solution, u.x.array.copy(), zero, zero, np.zeros(4))

    def step(self, state: State, end: float, dt: float) -> State:
        """Try a step of size dt, which arrives at the time `end` up to round-off."""
        # Steps that differ by the round-off of the times share their factors.
        if not abs(dt - self._dt) <= 1e-12 * dt + 4 * np.spacing(abs(end)):
            self._dt = dt
        a, dt = self._tableau.a, self._dt
        self._rate.value = rate = 1 / (a[0, 0] * dt)
        (u, trace), known = self.problem.u, self._known.x.array
        slopes, rates = [state.slope], []
        try:
            for row in a:
                self._clock.value = end - (a[-1].sum() - row.sum()) * dt
                known[:] = state.values
                for weight, slope in zip(row, slopes[1:], strict=False):
                    known += dt * weight * slope
                snapshot = self.problem._solve()
                slopes.append(rate * (u.x.array - known))
                rates.append(self.meter.rates(snapshot))
        finally:
            self._clock.value = state.time

        weights = zip(self._tableau.error, slopes, strict=True)
        error = sum((dt * weight * slope for weight, slope in weights if weight), np.zeros(1))
        solution = Solution(self.method, u.copy(), trace.copy(), snapshot, end)
        exchange = self.meter.exchange(dt * a[-1] @ np.array(rates))
        return State(end, solution, u.x.array.copy(), slopes[-1], error, exchange)
