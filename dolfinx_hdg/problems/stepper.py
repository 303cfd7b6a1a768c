"""Runge–Kutta steps for any list of fields. A step changes nothing until it is accepted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from dolfinx_hdg._parallel import on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.postprocess.budget import Account, MassBudget, Meter
from dolfinx_hdg.problems.tableaux import Tableau


class Evolving(NamedTuple):
    """A field that has a time derivative, which stages write as rate (u − known).

    Attributes:
        number: Its place in the list of fields.
        live: Its values between steps, which users may read and change.
        known: The Function in the forms that sums the earlier stages.
        meter: Measures the terms of its budget on a stage.
    """

    number: int
    live: fem.Function
    known: fem.Function
    meter: Meter


@dataclass(frozen=True)
class State:
    """All that the next step and the reports need, as plain numbers.

    Attributes:
        time: The time.
        values: The entries of each field.
        slopes: The entries of ∂u/∂t, for each evolving field.
        accounts: Where its mass has gone, for each evolving field.
    """

    time: float
    values: list[Array]
    slopes: list[Array]
    accounts: list[Account]


class Step(NamedTuple):
    """A step that has been tried: where it arrives, its estimated errors, and the data it saw."""

    state: State
    errors: list[Array]
    snapshot: Snapshot


class Stepper:
    """Advances fields by solving, for each stage of a method, a linear or nonlinear problem.

    Args:
        tableau: The method.
        clock: The Constant in the forms that holds the time.
        rate: The Constant in the forms that holds 1 / (d dt), for the method's diagonal d.
        fields: The Functions that a stage's solve fills. They hold the start.
        evolving: Those of them that have a time derivative.
        solve: Solves a stage, and returns the data that it saw.

    Attributes:
        state: Where the last accepted step arrived.
    """

    def __init__(
        self,
        tableau: Tableau,
        clock: fem.Constant,
        rate: fem.Constant,
        fields: list[fem.Function],
        evolving: list[Evolving],
        solve: Callable[[], Snapshot],
    ) -> None:
        self._tableau, self._clock, self._rate = tableau, clock, rate
        self._fields, self._evolving, self._solve = fields, evolving, solve
        self._mesh, self._dt = evolving[0].live.function_space.mesh, np.nan
        values = [field.x.array.copy() for field in fields]
        for field in evolving:
            field.live.x.array[:] = values[field.number]
        slopes = [np.zeros_like(field.live.x.array) for field in evolving]
        accounts = [Account.opened(field.meter.mass()) for field in evolving]
        self.state = State(float(clock.value), values, slopes, accounts)
        self._coordinates = self._mesh.geometry.x.copy()

    def budgets(self) -> list[MassBudget]:
        """Where the mass of each evolving field has gone. Collective."""
        pairs = zip(self._evolving, self._with_edits().accounts, strict=True)
        return [account.budget(field.meter.mass()) for field, account in pairs]

    def take_edits(self) -> None:
        """Start the next step from the live Functions, on the mesh as it is now. Collective."""
        if (state := self._with_edits()) is not self.state:
            self.state, self._coordinates = state, self._mesh.geometry.x.copy()

    def attempt(self, end: float, dt: float) -> Step:
        """Try a step of size dt, which arrives at the time `end` up to round-off."""
        # Steps that differ by the round-off of the times share their factors.
        if not abs(dt - self._dt) <= 1e-12 * dt + 4 * np.spacing(abs(end)):
            self._dt = dt
        a, dt, start = self._tableau.a, self._dt, self.state
        self._rate.value = rate = 1 / (a[0, 0] * dt)
        slopes = [[slope] for slope in start.slopes]
        rates: list[list[Array]] = [[] for _ in self._evolving]
        for field, values in zip(self._fields, start.values, strict=True):
            field.x.array[:] = values
        try:
            for row in a:
                self._clock.value = end - (a[-1].sum() - row.sum()) * dt
                for field, its in zip(self._evolving, slopes, strict=True):
                    field.known.x.array[:] = _sum(dt * row, its[1:], start.values[field.number])
                snapshot = self._solve()
                for field, its, its_rates in zip(self._evolving, slopes, rates, strict=True):
                    its.append(rate * (self._fields[field.number].x.array - field.known.x.array))
                    its_rates.append(field.meter.rates(snapshot))
        finally:
            self._clock.value = start.time

        accounts = [
            field.meter.advance(account, np.array(its), dt * a[-1])
            for field, account, its in zip(self._evolving, start.accounts, rates, strict=True)
        ]
        arrived = [field.x.array.copy() for field in self._fields]
        state = State(end, arrived, [its[-1] for its in slopes], accounts)
        return Step(state, [_sum(dt * self._tableau.error, its, 0.0) for its in slopes], snapshot)

    def accept(self, state: State) -> None:
        """Make a state the present one."""
        self.state, self._clock.value = state, state.time
        for field in self._evolving:
            field.live.x.array[:] = state.values[field.number]

    def _with_edits(self) -> State:
        comm, state = self._mesh.comm, self.state
        has_moved = not np.array_equal(self._coordinates, self._mesh.geometry.x)
        for place, field in enumerate(self._evolving):
            entries = field.live.x.array
            if on_any_rank(
                comm, has_moved or not np.array_equal(entries, state.values[field.number])
            ):
                field.live.x.scatter_forward()
                with shared_errors(comm):
                    if not np.isfinite(entries).all():
                        raise ValueError("`problem.u` holds NaN or infinity. Give finite values.")
                values, accounts = state.values.copy(), state.accounts.copy()
                values[field.number] = entries.copy()
                accounts[place] = accounts[place].edited_to(field.meter.mass())
                state = replace(state, values=values, accounts=accounts)
        return state


def _sum(weights: Array, slopes: list[Array], start: Array | float) -> Array:
    terms = (weight * slope for weight, slope in zip(weights, slopes, strict=False) if weight)
    return np.asarray(sum(terms, start))
