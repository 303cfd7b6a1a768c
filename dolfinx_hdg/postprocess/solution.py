"""The `Solution` class."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from dolfinx import fem

from dolfinx_hdg._cells import by_cell
from dolfinx_hdg._functions import new_function
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.inputs.points import as_points
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess import errors, fluxes
from dolfinx_hdg.postprocess.correction import Correction
from dolfinx_hdg.postprocess.exchange import section_weights, wall_errors, wall_source
from dolfinx_hdg.postprocess.flux_spaces import flux_space
from dolfinx_hdg.postprocess.probes import Probes
from dolfinx_hdg.postprocess.reconstruction import flux_reconstruction


class Solution:
    """The result of `solve` or of a time step, with its point values, fluxes and errors.

    It remembers the values that the coefficients had, so later changes to them do not affect it.
    All ranks call its methods together, and all receive the numbers that they return.

    Attributes:
        space: The space.
        u: The solution in the cells.
        trace: The solution û on the facets.
        time: The time, or `None` for a steady solution.
        fracture: The Solution on the fractures, if there are any. Its fluxes are those through the
            whole aperture.
    """

    def __init__(
        self,
        method: Discretization,
        u: fem.Function,
        trace: fem.Function,
        snapshot: Snapshot,
        time: float | None = None,
        fracture: "Solution | None" = None,
        wall_source: Callable[[], fem.Function] | None = None,
        correction: Correction | None = None,
    ) -> None:
        self.fracture, self._wall_source = fracture, wall_source or (lambda: 0.0)
        self._method, self._snapshot = method, snapshot
        self.space, self.u, self.trace, self.time = method.space, u, trace, time
        self._correction = correction
        u.name, trace.name = "u", "trace"

    def __repr__(self) -> str:
        mesh, when = self.space.mesh, "" if self.time is None else f" at t = {self.time:g}"
        cells = mesh.topology.index_map(mesh.topology.dim).size_global
        fractures = ", with fractures" * (self.fracture is not None)
        return f"<Solution of degree {self.space.degree} on {cells:,} cells{when}{fractures}>"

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
        values = self._indicators()
        if self.fracture:
            values = np.sqrt(values**2 + wall_errors(self.space, self.fracture._indicators()))
        return by_cell(self.space.mesh, values, "error indicator")

    def flux(self) -> fem.Function:
        """The total flux −κ∇u + βu as an H(div) Function that balances in every cell.

        With `bounds`, it is the flux before limiting.
        """
        u, trace = self._computed()
        target = flux_space(self.space, broken=self._method.has_interior_values)
        return flux_reconstruction(self._method, u, trace, target)(self._snapshot)

    def flux_through(
        self, facets: Facets | None = None, *, direction: Coefficient | None = None
    ) -> float:
        """The conservative total flux through facets, and through the fractures that meet them.

        Args:
            facets: Facet indices or a marker function of x. `None` is the whole boundary, with
                any interior facets that have a Dirichlet condition.
            direction: A vector, or a vector field, that points to the side towards which flux
                counts as positive. Those facets need none: out of the domain is positive.
        """
        weights = section_weights(self.space, self._method.conditions, facets, direction)
        parts = zip(weights, filter(None, (self, self.fracture)), strict=True)
        total = sum((its * part._outflows()).sum() for its, part in parts)
        return float(self.space.mesh.comm.allreduce(total))

    def cell_balance(self) -> fem.Function:
        """Each cell's outflow, reaction and storage, less its source.

        It is zero up to round-off. In the advective form it is the mass that div β adds.
        """
        u, trace = self._computed()
        values = fluxes.imbalances(self._method, u, trace, self._snapshot, self._wall_source())
        if self._correction:
            values += self._correction.transfers.sum(axis=1) + self._correction.gains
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

    def _outflows(self) -> Array:
        fields = self._computed()
        sides = fluxes.outflows(self._method, *fields).tabulate(self._snapshot, live=fields)
        return sides + self._correction.transfers if self._correction else sides

    def _computed(self) -> list[fem.Function]:
        return _before_limiting([self.u, self.trace], self._correction)

    def _indicators(self) -> Array:
        u, trace = self._computed()
        return errors.error_indicators(self._method, u, trace, self._snapshot, self._wall_source())


def coupled_solution(
    methods: list[Discretization],
    fields: list[fem.Function],
    snapshot: Snapshot,
    time: float | None = None,
    corrections: Sequence[Correction | None] = (None, None),
    name: str = "u",
) -> Solution:
    """Build a Solution from `fields`: u and its trace in the rock, and then in any fractures."""
    rock, (u, trace), fracture = methods[0], fields[:2], None
    if methods[1:]:
        source = partial(_wall_source, rock, fields[:2], snapshot, corrections[0])
        network = methods[1], fields[2], fields[3]
        fracture = Solution(*network, snapshot, time, None, source, corrections[1])
    solution = Solution(rock, u, trace, snapshot, time, fracture, None, corrections[0])
    for field in fields[::2]:
        field.name = name
    return solution


def _wall_source(
    rock: Discretization,
    fields: list[fem.Function],
    snapshot: Snapshot,
    correction: Correction | None,
) -> fem.Function:
    u, trace = _before_limiting(fields, correction)
    return wall_source(rock, u, trace, snapshot)


def _before_limiting(
    fields: list[fem.Function], correction: Correction | None
) -> list[fem.Function]:
    if correction is None:
        return fields
    computed = [new_function(field.function_space) for field in fields]
    computed[0].x.array[:], computed[1].x.array[:] = correction.u, correction.trace
    return computed
