"""The mass budget of a transient run."""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot, cell_kernel
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import is_advective
from dolfinx_hdg.postprocess.fluxes import divergence_gains, outflows
from dolfinx_hdg.space import skeleton_of


@dataclass(frozen=True)
class MassBudget:
    """Masses since the start of a run.

    Attributes:
        stored: The growth of the stored mass, ∫ capacity u.
        inflow: What came in through the boundary, or from interior Dirichlet conditions.
        outflow: What left that way.
        decayed: What the term γu removed: decay, and extraction by wells.
        added: What the source f added, with any reactions between species.
        divergence: What the advective form added where β has a divergence or jumps: ∫ u div β.
        edited: What was added between steps, by changing `problem.u` or moving the mesh.
    """

    stored: float
    inflow: float
    outflow: float
    decayed: float
    added: float
    divergence: float = 0.0
    edited: float = 0.0

    @property
    def imbalance(self) -> float:
        """The mass that is unaccounted for: round-off, unless the capacity has changed."""
        gained = self.inflow + self.added + self.divergence + self.edited
        return self.stored - (gained - self.outflow - self.decayed)


@dataclass(frozen=True)
class Account:
    """The running totals of a mass budget.

    Attributes:
        first_mass: The stored mass at the start.
        mass: The stored mass now.
        exchange: The terms of `MassBudget` from `inflow` to `divergence`, in that order.
        edited: As in `MassBudget`.
    """

    first_mass: float
    mass: float
    exchange: Array
    edited: float

    @classmethod
    def opened(cls, mass: float) -> "Account":
        """The account before any step."""
        return cls(mass, mass, np.zeros(5), 0.0)

    def edited_to(self, mass: float) -> "Account":
        """The account after the user has changed the mass."""
        return replace(self, mass=mass, edited=self.edited + mass - self.mass)

    def budget(self, mass: float) -> MassBudget:
        """The budget, given the mass as it is measured now."""
        return MassBudget(*[mass - self.first_mass, *self.exchange.tolist(), self.edited])


class Meter:
    """Measures the terms of the budget, with the quadrature of the forms.

    Args:
        method: The discretized equation, without the terms of the time derivative.
        live_mass: The stored mass, in terms of the Function that holds u between steps.
        mass: The same in terms of `u`.
        u: The Function that holds each stage.
        trace: Its trace.

    Attributes:
        sources: The data that a stage's snapshot must hold.
    """

    def __init__(
        self,
        method: Discretization,
        live_mass: Expr,
        mass: Expr,
        u: fem.Function,
        trace: fem.Function,
    ) -> None:
        mesh, skeleton = method.space.mesh, skeleton_of(method.space)
        equation, degree = method.equation, method.measures.cell_degree
        self._comm, self._stage = mesh.comm, (u, trace)
        self._mass = cell_kernel(mesh, live_mass, degree, "sum")
        inside = ufl.as_vector([mass, equation.gamma * u, equation.f])
        self._inside = cell_kernel(mesh, inside, degree, "sum")
        self._gains = divergence_gains(method, u, trace) if is_advective(equation) else None
        self._outflows = outflows(method, u, trace, outer_only=True)
        kernels = self._inside, self._gains, self._outflows
        self.sources = [source for kernel in kernels if kernel for source in kernel.sources]
        outer = method.outer[skeleton.facets]
        self._outer_cells = np.flatnonzero(outer.any(axis=1))
        self._is_outer = outer[self._outer_cells]
        self._numbering = skeleton.numbering if method.has_interior_values else None

    def mass(self) -> float:
        """The stored mass, between steps. Collective."""
        masses = self._mass.tabulate(Snapshot(self._mass.sources))
        return float(self._comm.allreduce(masses.sum()))

    def rates(self, snapshot: Snapshot) -> Array:
        """This rank's terms of the budget in a stage, as one array.

        They are the mass, the rates of decay, of sources and of the divergence term, and then the
        outflow through each side of the cells on the boundary.
        """
        inside = self._inside.tabulate(snapshot, live=self._stage)
        gain = self._gains.tabulate(snapshot, live=self._stage).sum() if self._gains else 0.0
        sides = self._outflows.tabulate(snapshot, self._outer_cells, live=self._stage)
        return np.concatenate([np.ones(len(inside)) @ inside, [gain], sides.ravel()])

    def amend(self, rates: Array, snapshot: Snapshot, transfers: Array) -> None:
        """Correct a stage's `rates` once it is limited. Its sources stay as they were."""
        inside = self._inside.tabulate(snapshot, live=self._stage)
        rates[:2] = (np.ones(len(inside)) @ inside)[:2]
        rates[4:] += (transfers[self._outer_cells] * self._is_outer).ravel()

    def advance(self, account: Account, rates: Array, weights: Array) -> Account:
        """The account after a step, from a row of `rates` and a weight for each of its stages."""
        _, inside, sides = np.split(weights @ rates, [1, 4])
        if numbering := self._numbering:
            # What merely passes through an interior facet neither enters nor leaves.
            every_side = np.zeros(numbering.blocks.shape)
            every_side[self._outer_cells] = sides.reshape(-1, every_side.shape[1])
            sides = numbering.sum_over_sides(every_side)[: numbering.owned]
        local = [rates[-1, 0], -sides[sides < 0].sum(), sides[sides > 0].sum(), *inside]
        mass, *exchange = self._comm.allreduce(np.array(local))
        return replace(account, mass=float(mass), exchange=account.exchange + exchange)
