"""A solution, and what can be asked of it."""

import numpy as np
from dolfinx import fem

from dolfinx_hdg._cells import by_cell
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.inputs.points import as_points
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess import errors, fluxes
from dolfinx_hdg.postprocess.flux_spaces import flux_space
from dolfinx_hdg.postprocess.probes import Probes
from dolfinx_hdg.postprocess.reconstruction import reconstruct_flux


class Solution:
    """What `solve` and `TransientProblem.step` return.

    It remembers the values that the coefficients had, so later changes to them do not affect it.
    All ranks call its methods together, and all receive the numbers that they return.

    Attributes:
        space: The space.
        u: The solution in the cells.
        trace: The solution û on the facets.
        time: The time, or `None` for a steady solution.
    """

    def __init__(
        self,
        method: Discretization,
        u: fem.Function,
        trace: fem.Function,
        snapshot: Snapshot,
        time: float | None = None,
    ) -> None:
        self._method, self._snapshot = method, snapshot
        self.space, self.u, self.trace, self.time = method.space, u, trace, time
        u.name, trace.name = "u", "trace"

    def l2_error(self, exact: Coefficient, *, quadrature_degree: int | None = None) -> float:
        """The L2 norm of u − exact.

        Args:
            exact: A coefficient, or a function of x as in `Function.interpolate`.
            quadrature_degree: By default 2k + 8, which gives the true error.
        """
        degree = 2 * self.space.degree + 8 if quadrature_degree is None else quadrature_degree
        return errors.l2_error(self.space, self.u, exact, degree)

    def error_indicators(self) -> fem.Function:
        """An estimate of each cell's L2 error, as a piecewise constant Function for `refine`."""
        values = errors.error_indicators(self._method, self.u, self.trace, self._snapshot)
        return by_cell(self.space.mesh, values, "error indicator")

    def flux(self) -> fem.Function:
        """The total flux −κ∇u + βu as an H(div) Function that balances in every cell."""
        target = flux_space(self.space, broken=self._method.has_cuts)
        return reconstruct_flux(self._method, self.u, self.trace, self._snapshot, target)

    def flux_through(
        self, facets: Facets | None = None, *, direction: Coefficient | None = None
    ) -> float:
        """The conservative total flux through facets.

        Args:
            facets: Facet indices or a marker function of x. `None` is the whole boundary, with
                any interior facets that have a Dirichlet condition.
            direction: A vector, or a vector field, that points to the side towards which flux
                counts as positive. Those facets need none: out of the domain is positive.
        """
        weights = fluxes.side_weights(self.space, self._method.outer, facets, direction)
        fields = self.u, self.trace
        outflows = fluxes.outflows(self._method, *fields).tabulate(self._snapshot, live=fields)
        return float(self.space.mesh.comm.allreduce((weights * outflows).sum()))

    def cell_balance(self) -> fem.Function:
        """Each cell's outflow, reaction and storage, less its source.

        It is zero up to round-off. In the advective form it is the mass that div β adds.
        """
        values = fluxes.imbalances(self._method, self.u, self.trace, self._snapshot)
        return by_cell(self.space.mesh, values, "cell balance")

    def at(self, points: Points) -> Array:
        """The values of u at points, given as an array with a row for each."""
        probes = Probes(self.space.cell, points)
        probes.require_inside()
        return probes.read(self.u)

    def along(self, start: Points, end: Points, count: int = 200) -> tuple[Array, Array]:
        """The values of u at equally spaced points of a line, less those outside the domain.

        Returns:
            The points' distances from `start`, and the values.
        """
        first, last = as_points([start, end], self.space.mesh.geometry.dim)
        probes = Probes(self.space.cell, np.linspace(first, last, count))
        if not probes.inside.any():
            probes.require_inside()
        distances = np.linspace(0, np.linalg.norm(last - first), count)
        return distances[probes.inside], probes.read(self.u)[probes.inside]
