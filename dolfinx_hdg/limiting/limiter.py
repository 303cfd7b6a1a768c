"""Bring the solution of a steady problem, or of a Runge–Kutta stage, into bounds.

The limiter keeps each cell's balance: content + outflows = sources (see `contents.py`). It first
moves any content that is out of bounds across facets to cells with room, which corrects the fluxes.
It then scales each polynomial towards its mean without changing its content. An outlet facet counts
as a cell whose content is its flux, so that the water which leaves is in bounds too.
"""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from dolfinx_hdg._cells import owned_cells
from dolfinx_hdg._parallel import maximum, on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.limiting.bounds import Bounds
from dolfinx_hdg.limiting.breaches import Breaches, place_of_largest, require_within
from dolfinx_hdg.limiting.contents import Limited
from dolfinx_hdg.limiting.graph_of_cells import Graph
from dolfinx_hdg.limiting.passages import Passages
from dolfinx_hdg.limiting.routing import Router
from dolfinx_hdg.limiting.scaling_about_means import Scaler
from dolfinx_hdg.postprocess.correction import Correction
from dolfinx_hdg.postprocess.exchange import into_fractures
from dolfinx_hdg.postprocess.projection import copy_to_traces

# Relative to the range: a breach that is ignored, and the mass that may find no room because of the
# linear solver's error.
_SLACK, _SOLVER_ERROR = 1e-13, 1e-9


class NoRoom(ValueError):
    """The mass does not fit within the bounds."""


class Limiter:
    """Limits one quantity, in the rock and in any fractures together.

    Args:
        bounds: The bounds.
        parts: The rock, and any fractures.
        name: What messages call the quantity.
        moves: False for a species that stays in place.

    Attributes:
        sources: The data that a solve's snapshot must hold.
    """

    def __init__(
        self, bounds: Bounds, parts: Sequence[Limited], name: str = "u", *, moves: bool = True
    ) -> None:
        self._bounds, self._parts, self._name = bounds, parts, name
        spaces = [part.method.space for part in parts]
        self._graph, self._comm = Graph(spaces), spaces[0].mesh.comm
        self._router = Router(self._graph)
        self._passages = [Passages(part.method, part.u, part.trace, moves) for part in parts]
        self._breaches = Breaches(bounds, name, parts, self._passages)
        readers = *self._passages, self._breaches, *(part.content for part in parts)
        self.sources = [source for reader in readers for source in reader.sources]
        both = (space for its in spaces for space in (its.cell, its.trace))
        self._scalers = {id(space): Scaler(space, bounds) for space in both}

    def require_within(self, functions: Sequence[fem.Function], name: str) -> None:
        """Refuse values whose mean in some cell is out of bounds. Collective."""
        scale = self._scale(functions)
        with shared_errors(self._comm):
            for u in functions:
                means = _rows(u) @ self._scalers[id(u.function_space)].weights
                cells, mesh = np.arange(len(means)), u.function_space.mesh
                require_within(self._bounds, scale, means, cells, mesh, name)

    def scale_into_bounds(self, functions: Sequence[fem.Function]) -> None:
        """Scale polynomials into bounds about their unweighted means, in place. Collective."""
        slack = _SLACK * self._scale(functions)
        for function in functions:
            scaler, values = self._scalers[id(function.function_space)], _rows(function)
            scaler.limit(values, values @ scaler.weights, slack)
            _set_rows(function, values)

    def apply(self, snapshot: Snapshot) -> list[Correction]:
        """Limit the parts' Functions, which a solve with these data has just filled. Collective.

        Raises:
            NoRoom: If the mass does not fit.
        """
        parts, graph = self._parts, self._graph
        scale = self._scale([part.u for part in parts])
        self._breaches.check_values(scale, snapshot)
        for part in parts:
            part.content.update(snapshot)
        are_new = [passages.update(snapshot) for passages in self._passages]
        if any(are_new):
            graph.weigh([passages.conductances for passages in self._passages])

        values = [_rows(part.u) for part in parts]
        contents = [part.content.of(its) for part, its in zip(parts, values, strict=True)]
        held = self._on_nodes(contents, [passages.fluxes(snapshot) for passages in self._passages])
        gained, flows = np.zeros(graph.size), np.zeros(graph.links)
        for sign, bound in self._bounds.sides():
            self._move(sign, bound, scale, held + gained, gained, flows)
        self._breaches.note(values, contents, scale, snapshot)

        corrections = []
        for number, (part, transfers) in enumerate(zip(parts, graph.by_side(flows), strict=True)):
            part.content.fit(values[number], gained[graph.cells[number]], _SLACK * scale)
            gains = part.content.of(values[number]) - contents[number]
            computed = part.u.x.array.copy(), part.trace.x.array.copy()
            corrections.append(Correction(*computed, transfers, gains))
            _set_rows(part.u, values[number])
        self.scale_into_bounds([part.trace for part in parts])
        if parts[1:]:
            corrections[1].gains[:] -= into_fractures(
                parts[0].method.space, corrections[0].transfers
            )
            copy_to_traces(parts[0].method.space, parts[1].u, parts[0].trace)
        return corrections

    def _scale(self, functions: Sequence[fem.Function]) -> float:
        """The size of u, to which tolerances are relative.

        It is at least the smaller bound. A narrow range far from zero keeps a margin for round-off.
        """
        arrays = [function.x.array for function in functions]
        largest = maximum(self._comm, max(np.abs(array).max(initial=0) for array in arrays))
        nearest = min(abs(bound) for _, bound in self._bounds.sides())
        return min(max(largest, nearest), self._bounds.upper - self._bounds.lower + 0.01 * largest)

    def _on_nodes(self, of_cells: Sequence[Array], of_facets: Sequence[Array]) -> Array:
        """One array over the graph's nodes, from values by cell and by block of traces."""
        graph, values = self._graph, np.zeros(self._graph.size)
        for nodes, its in zip(graph.cells, of_cells, strict=True):
            values[nodes] = its
        if len(of_cells) > 1:
            graph.combine(values)
        for nodes, its in zip(graph.facets, of_facets, strict=True):
            values[nodes] += its
        return values

    def _move(
        self,
        sign: float,
        bound: float,
        scale: float,
        held: Array,
        gained: Array,
        flows: Array,
    ) -> None:
        """Add to `gained` and `flows` what brings the contents within one bound."""
        graph, contents = self._graph, [part.content for part in self._parts]
        full = [content.at(bound) for content in contents]
        room = sign * (self._on_nodes(full, [p.discharges * bound for p in self._passages]) - held)
        ranges = [
            np.abs(f - c.at(bound - sign * scale)) for f, c in zip(full, contents, strict=True)
        ]
        sizes = self._on_nodes(ranges, [p.noise * scale for p in self._passages])
        excess = np.where(-room > _SLACK * sizes, -room, 0)
        if not on_any_rank(self._comm, excess.any()):
            return
        room = np.maximum(room, 0)
        for nodes, passages in zip(graph.facets, self._passages, strict=True):
            room[nodes][passages.is_open] = np.inf

        sums = (array[graph.is_owned].sum() for array in (sizes, excess, room))
        total, all_excess, all_room = self._comm.allreduce(np.array(list(sums)))
        left = excess
        if all_excess - all_room <= _SOLVER_ERROR * total:
            routed = self._router.route(excess, room, 0.1 * _SLACK * total)
            gained += sign * routed.gained
            flows += sign * routed.flows
            left = routed.left
        if self._comm.allreduce(left @ graph.is_owned) > _SOLVER_ERROR * total:
            place = (
                place_of_largest(self._parts, [left[nodes] for nodes in graph.cells]) or "an outlet"
            )
            raise NoRoom(
                f"{self._name} cannot be kept {'below' if sign > 0 else 'above'} {bound:g} without "
                f"{'losing' if sign > 0 else 'making'} mass, near {place}. Widen the bounds, or "
                "check the sources, the boundary fluxes and the divergence of `beta`."
            )


def _rows(function: fem.Function) -> Array:
    space = function.function_space
    return function.x.array[space.dofmap.list[: owned_cells(space.mesh)]]


def _set_rows(function: fem.Function, values: Array) -> None:
    function.x.array[function.function_space.dofmap.list[: len(values)]] = values
    function.x.scatter_forward()
