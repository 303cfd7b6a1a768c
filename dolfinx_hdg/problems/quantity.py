"""One transported quantity, in the rock and in any fractures: its forms, budget and limiter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_function
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.fields import Fields
from dolfinx_hdg.condensation.local import LocalProblem
from dolfinx_hdg.inputs.capacity import Capacity, StorageCheck
from dolfinx_hdg.inputs.discretize import Discretized
from dolfinx_hdg.limiting.bounds import Bounds
from dolfinx_hdg.limiting.contents import Content, Limited, LinearContent, NonlinearContent
from dolfinx_hdg.limiting.limiter import Limiter
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess.budget import Meter
from dolfinx_hdg.problems.stepper import Evolving


class Unknown(NamedTuple):
    """A quantity's Functions in the rock, or in its fractures.

    Attributes:
        u: What each solve fills.
        trace: Its trace.
        live: u between steps, which the user sees as `problem.u`.
    """

    u: fem.Function
    trace: fem.Function
    live: fem.Function


def unknowns_of(fields: Sequence[fem.Function]) -> list[Unknown]:
    """Group a list of u and its trace, in the rock and then in any fractures, into Unknowns."""
    pairs = zip(fields[::2], fields[1::2], strict=True)
    return [Unknown(u, trace, new_function(u.function_space, "u")) for u, trace in pairs]


@dataclass(frozen=True, eq=False)
class Chemistry:
    """What a species adds to the equation of the rock, or of its fractures.

    Attributes:
        reaction: A source, in terms of every species' `Unknown.u`.
        bounded_reaction: The same, with every other species held within its bounds.
        storage: The stored mass in those terms, in place of capacity × u.
        live_storage: The same in terms of `Unknown.live`.
    """

    reaction: Expr | None = None
    bounded_reaction: Expr | None = None
    storage: Expr | None = None
    live_storage: Expr | None = None


class Quantity:
    """The equations of a Runge–Kutta stage for one species, or for the u of a TransientProblem.

    A stage is the steady equation plus the term rate × (stored mass − known), where `known` sums
    the earlier stages. Lists have an entry for the rock, and one for any fractures.

    Args:
        name: The species' name, or `None` for the u of a TransientProblem.
        discretized: Its steady equations.
        capacities: Their capacities.
        unknowns: Their Functions, which hold the initial values.
        rate: The stepper's Constant.
        bounds: Its bounds.
        chemistry: What it adds to each equation as a species.
        moves: Whether it has a transport equation.

    Attributes:
        linear_stages: The equations of a stage, without reactions and `storage`.
        extra_sources: Those two terms, as a source for each of these equations.
        stages: The whole equations of a stage, for reports.
        reacts: Whether it has a reaction in the rock.
        limiter: Its limiter, if it has bounds.
    """

    def __init__(
        self,
        name: str | None,
        discretized: Discretized,
        capacities: list[Capacity],
        unknowns: list[Unknown],
        rate: fem.Constant,
        bounds: Bounds | None,
        chemistry: Sequence[Chemistry] = (Chemistry(), Chemistry()),
        moves: bool = True,
    ) -> None:
        self.name, self.discretized, self.capacities = name, discretized, capacities
        self.unknowns, self.moves, self._rate = unknowns, moves, rate
        self.fields = [field for unknown in unknowns for field in unknown[:2]]
        self.linear_stages: list[Discretization] = []
        self.extra_sources: list[Expr] = []
        self.stages: list[Discretization] = []
        self.evolving: list[Evolving] = []
        self._growth: StorageCheck | None = None
        parts = list(zip(discretized.methods, capacities, unknowns, chemistry, strict=False))
        for part in parts:
            self._add_part(*part)
        self.reacts = chemistry[0].reaction is not None
        self.limiter = None
        if bounds:
            limited = [
                self._limited(bounds, method, stage, unknown, its)
                for (method, _, unknown, its), stage in zip(parts, self.stages, strict=True)
            ]
            self.limiter = Limiter(bounds, limited, name or "u", moves=moves)
            where = "" if name is None else f" of {name!r}"
            self.limiter.require_within(self.fields[::2], f"`initial`{where}")
            self.limiter.scale_into_bounds(self.fields)

    def check_storage(self) -> None:
        """Refuse a capacity that has become negative, or a storage that falls. Collective."""
        for capacity in self.capacities:
            capacity.check()
        if self._growth:
            self._growth.check()

    def _add_part(
        self, method: Discretization, capacity: Capacity, unknown: Unknown, chemistry: Chemistry
    ) -> None:
        rate, holds, known = self._rate, capacity.value, new_function(method.space.cell)
        reaction = ufl.as_ufl(0.0 if chemistry.reaction is None else chemistry.reaction)
        if chemistry.storage is None:
            linear = _with(method, gamma=holds * rate, f=holds * rate * known)
            extra, masses, stored = reaction, (holds * unknown.live, holds * unknown.u), None
        else:
            linear, extra = _with(method, f=rate * known), reaction - rate * chemistry.storage
            masses = chemistry.live_storage, chemistry.storage
            stored = _projection(method, chemistry.storage)
            self._growth = StorageCheck(method, self.name, chemistry.live_storage, unknown.live)
        self.linear_stages.append(linear)
        self.extra_sources.append(extra)
        self.stages.append(_with(linear, f=extra))
        meter = Meter(_with(method, f=reaction), *masses, unknown.u, unknown.trace)
        self.evolving.append(Evolving(2 * len(self.evolving), unknown.live, known, meter, stored))

    def _limited(
        self,
        bounds: Bounds,
        method: Discretization,
        stage: Discretization,
        unknown: Unknown,
        chemistry: Chemistry,
    ) -> Limited:
        def in_terms_of(expression: Expr, u: Expr) -> Expr:
            return ufl.replace(expression, {unknown.u: u})

        content: Content
        if chemistry.storage is None:
            content = LinearContent(stage, bounds)
        else:
            rate, gamma = self._rate, method.equation.gamma
            gamma = ufl.conditional(rate > 0, gamma, ufl.max_value(gamma, 0))
            integrand = rate * chemistry.storage + gamma * unknown.u
            content = NonlinearContent(stage, bounds, partial(in_terms_of, integrand))
        reaction = chemistry.bounded_reaction
        drive = None if reaction is None else partial(in_terms_of, reaction)
        return Limited(method, content, unknown.u, unknown.trace, drive)


def _with(method: Discretization, gamma: Expr | int = 0, f: Expr | int = 0) -> Discretization:
    """The method with further terms in its equation."""
    equation = method.equation
    return replace(
        method, equation=replace(equation, gamma=equation.gamma + gamma, f=equation.f + f)
    )


def _projection(method: Discretization, expression: Expr) -> Callable[[], Array]:
    """A function that returns the entries of an expression's L2 projection onto the cell space."""
    space, dx = method.space, method.measures.dx
    v, result = ufl.TestFunction(space.cell), new_function(space.cell)
    a = ufl.TrialFunction(space.cell) * v * dx
    problem = LocalProblem(a, expression * v * dx, Fields(a, space, may_lack_traces=True))

    def entries() -> Array:
        problem.solve([result])
        return result.x.array

    return entries
