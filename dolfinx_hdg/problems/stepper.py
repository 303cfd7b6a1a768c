"""Runge–Kutta steps for any list of fields. A step changes nothing until it is accepted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from dolfinx_hdg._messages import log
from dolfinx_hdg._parallel import maximum, on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.limiting.limiter import NoRoom
from dolfinx_hdg.postprocess.budget import Account, MassBudget, Meter
from dolfinx_hdg.postprocess.correction import Correction
from dolfinx_hdg.problems.tableaux import TABLEAUX, Tableau


class StepFailure(RuntimeError):
    """The nonlinear iteration of a step failed. A shorter step may succeed."""


class Evolving(NamedTuple):
    """A field with a time derivative, which a stage writes as rate × (stored mass − known).

    Attributes:
        number: Its place in the list of fields.
        live: Its values between steps, which users may read and change.
        known: The Function in the forms that sums the earlier stages.
        meter: Measures the terms of its budget on a stage.
        stored: Gives the entries of the stored mass, unless that is the field times a capacity.
    """

    number: int
    live: fem.Function
    known: fem.Function
    meter: Meter
    stored: Callable[[], Array] | None = None


class Progress(NamedTuple):
    """What the next step and the budget need from the last step, for one evolving field.

    Attributes:
        slope: The entries of the time derivative.
        known: Those of `Evolving.known`.
        account: The running totals of its mass budget.
        correction: What a limiter changed.
    """

    slope: Array
    known: Array
    account: Account
    correction: Correction | None = None


@dataclass(frozen=True)
class State:
    """All that the next step and the reports need, as plain numbers.

    Attributes:
        time: The time.
        values: The entries of each field.
        progress: The rest, for each evolving field.
        constants: The values of the Constants that steps set, by name.
    """

    time: float
    values: list[Array]
    progress: list[Progress]
    constants: dict[str, Array]


class Step(NamedTuple):
    """An attempted step: its new state, its error estimates, and the data that it used."""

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
        limit: Limits the last stage, and returns what it changed in each evolving field.
        constants: Further Constants that `solve` sets, by name.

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
        limit: Callable[[Snapshot], list[Correction | None]] | None = None,
        constants: Mapping[str, fem.Constant] | None = None,
    ) -> None:
        self._tableau, self._clock, self._rate = tableau, clock, rate
        self._fields, self._evolving, self._solve, self._limit = fields, evolving, solve, limit
        self._constants = {"rate": rate, **(constants or {})}
        self._mesh, self._dt = evolving[0].live.function_space.mesh, np.nan
        values, progress = [field.x.array.copy() for field in fields], []
        for field in evolving:
            field.live.x.array[:] = values[field.number]
        for field in evolving:
            zeros = np.zeros_like(field.live.x.array)
            progress.append(Progress(zeros, zeros, Account.opened(field.meter.mass())))
        self.state = State(float(clock.value), values, progress, self._read_constants())
        self._coordinates = self._mesh.geometry.x.copy()

    def budgets(self) -> list[MassBudget]:
        """The mass budget of each evolving field. Collective."""
        pairs = zip(self._evolving, self._with_edits().progress, strict=True)
        return [its.account.budget(field.meter.mass()) for field, its in pairs]

    def take_edits(self) -> bool:
        """Adopt changes to the live Functions or the mesh, and say if there are any. Collective."""
        if (state := self._with_edits()) is self.state:
            return False
        self.state, self._coordinates = state, self._mesh.geometry.x.copy()
        return True

    def attempt(self, end: float, dt: float) -> Step:
        """Try a step of size dt, which arrives at the time `end` up to round-off."""
        # Steps that differ only by the round-off of the times share one factorization.
        if not abs(dt - self._dt) <= 1e-12 * dt + 4 * np.spacing(abs(end)):
            self._dt = dt
        try:
            try:
                return self._attempt(self._tableau, end)
            except NoRoom:
                if len(self._tableau.a) == 1:
                    raise
            # In a long step, a method of higher order may take out more mass than there is.
            log.info("The step to t = %.6g leaves the bounds: taking backward Euler for it.", end)
            return self._attempt(TABLEAUX[1], end)
        finally:
            self._set_constants(self.state)

    def accept(self, state: State) -> None:
        """Make a state the present one."""
        self.state = state
        self._set_constants(state)
        for field in self._evolving:
            field.live.x.array[:] = state.values[field.number]

    def restore(self, state: State) -> None:
        """Make a saved state the present one, and set the forms' data to what they were in it."""
        self.accept(state)
        self.load()
        self._coordinates = self._mesh.geometry.x.copy()
        for field, its in zip(self._evolving, state.progress, strict=True):
            field.known.x.array[:] = its.known

    def load(self) -> None:
        """Give the fields, the clock and the Constants the values of the present state."""
        self._set_constants(self.state)
        for field, values in zip(self._fields, self.state.values, strict=True):
            field.x.array[:] = values

    def _attempt(self, tableau: Tableau, end: float) -> Step:
        a, dt, start, evolving = tableau.a, self._dt, self.state, self._evolving
        self.load()
        firsts = [self._stored(field).copy() for field in evolving]
        self._rate.value = rate = 1 / (a[0, 0] * dt)
        slopes = [[its.slope] for its in start.progress]
        rates: list[list[Array]] = [[] for _ in evolving]
        for row in a:
            self._clock.value = end - (a[-1].sum() - row.sum()) * dt
            for field, first, its in zip(evolving, firsts, slopes, strict=True):
                field.known.x.array[:] = _sum(dt * row, its[1:], first)
            snapshot = self._solve()
            for field, its, its_rates in zip(evolving, slopes, rates, strict=True):
                its.append(rate * (self._stored(field) - field.known.x.array))
                its_rates.append(field.meter.rates(snapshot))

        corrections = self._limit(snapshot) if self._limit else [None] * len(evolving)
        progress, errors = [], []
        for number, (field, correction) in enumerate(zip(evolving, corrections, strict=True)):
            if correction:
                field.meter.amend(rates[number][-1], snapshot, correction.transfers)
            account = start.progress[number].account
            account = field.meter.advance(account, np.array(rates[number]), dt * a[-1])
            known = field.known.x.array.copy()
            progress.append(Progress(slopes[number][-1], known, account, correction))
            errors.append(self._as_values(field, _sum(dt * tableau.error, slopes[number], 0.0)))
        arrived = [field.x.array.copy() for field in self._fields]
        return Step(State(end, arrived, progress, self._read_constants()), errors, snapshot)

    def _stored(self, field: Evolving) -> Array:
        return field.stored() if field.stored else self._fields[field.number].x.array

    def _as_values(self, field: Evolving, error: Array) -> Array:
        """Scale an error of the stored mass to the units of u, by the ratio of their maxima."""
        if not field.stored:
            return error
        arrays = self._fields[field.number].x.array, field.stored()
        value, stored = (maximum(self._mesh.comm, np.abs(a).max(initial=0)) for a in arrays)
        return error * (value / stored if stored else 0)

    def _read_constants(self) -> dict[str, Array]:
        return {name: constant.value.copy() for name, constant in self._constants.items()}

    def _set_constants(self, state: State) -> None:
        self._clock.value = state.time
        for name, constant in self._constants.items():
            constant.value = state.constants[name]

    def _with_edits(self) -> State:
        """The state with the user's changes, or the very same object if there are none."""
        comm, state = self._mesh.comm, self.state
        has_moved = not np.array_equal(self._coordinates, self._mesh.geometry.x)
        is_edited = has_moved or not all(
            np.array_equal(field.live.x.array, state.values[field.number])
            for field in self._evolving
        )
        if not on_any_rank(comm, is_edited):
            return state
        values = state.values.copy()
        for field in self._evolving:
            field.live.x.scatter_forward()
            values[field.number] = field.live.x.array.copy()
        with shared_errors(comm):
            if not all(np.isfinite(values[field.number]).all() for field in self._evolving):
                raise ValueError("`problem.u` holds NaN or infinity. Give finite values.")
        progress = [
            its._replace(account=its.account.edited_to(field.meter.mass()))
            for field, its in zip(self._evolving, state.progress, strict=True)
        ]
        return replace(state, values=values, progress=progress)


def _sum(weights: Array, slopes: list[Array], start: Array | float) -> Array:
    terms = (weight * slope for weight, slope in zip(weights, slopes, strict=False) if weight)
    return np.asarray(sum(terms, start))
