"""The mass budget of a transient run."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot, cell_kernel
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import Discretization
from dolfinx_hdg.postprocess.fluxes import outflows
from dolfinx_hdg.space import skeleton_of


@dataclass(frozen=True)
class MassBudget:
    """Masses since the start of a run.

    Attributes:
        stored: The growth of ∫ capacity u.
        inflow: What came in through the boundary.
        outflow: What left through the boundary.
        decayed: What the term γu removed: decay, and extraction by wells.
        added: What the source f added.
    """

    stored: float
    inflow: float
    outflow: float
    decayed: float
    added: float

    @property
    def imbalance(self) -> float:
        """The mass that is unaccounted for: round-off, unless the capacity has changed."""
        return self.stored - (self.inflow - self.outflow - self.decayed + self.added)


class Meter:
    """Measures the terms of the budget, with the quadrature of the forms.

    Args:
        method: The discretized equation of a stage.
        equation: The user's equation, without the terms of the time derivative.
        capacity: The capacity.
        u: The Function that holds each stage.
        trace: Its trace.
    """

    def __init__(
        self,
        method: Discretization,
        equation: Equation,
        capacity: Expr,
        u: fem.Function,
        trace: fem.Function,
    ) -> None:
        mesh, skeleton, degree = method.space.mesh, skeleton_of(method.space), method.cell_degree
        self._comm, self._u = mesh.comm, u
        self._mass = cell_kernel(mesh, capacity * u, degree, "sum")
        self._inside = cell_kernel(
            mesh, ufl.as_vector([equation.gamma * u, equation.f]), degree, "sum"
        )
        self._outflows = outflows(method, u, trace, boundary_only=True)
        self._outer_cells = np.flatnonzero(skeleton.on_boundary[skeleton.facets].any(axis=1))

    def mass(self, values: Array) -> float:
        """∫ capacity u, for the given entries of u."""
        self._u.x.array[:] = values
        return float(self._comm.allreduce(self._mass.tabulate().sum()))

    def rates(self, snapshot: Snapshot) -> Array:
        """This rank's rates of decay and of sources, then of outflow through each outer side."""
        inside = self._inside.tabulate(snapshot)
        sides = self._outflows.tabulate(snapshot, self._outer_cells)
        return np.concatenate([np.ones(len(inside)) @ inside, sides.ravel()])

    @staticmethod
    def exchange(integrated_rates: Array) -> Array:
        """Inflow, outflow, decay and sources, from the integral of `rates` over a step."""
        inside, sides = np.split(integrated_rates, [2])
        return np.array([-sides[sides < 0].sum(), sides[sides > 0].sum(), *inside])
