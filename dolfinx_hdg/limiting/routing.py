"""Move excess mass to the nearest nodes that have room. See `routes.c` for one round."""

from typing import Any, NamedTuple

import numpy as np

from dolfinx_hdg._messages import log
from dolfinx_hdg._parallel import maximum, on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.limiting.graph_of_cells import Graph
from dolfinx_hdg.native import ffi, open_library, pointer

_ROUNDS = 200
# Each factor e by which a node's room is too small counts as `sharpness` links of distance.
# That grows with each round, since the remaining mass has found too little room nearby.
_SHARPNESS, _GROWTH, _SHARPEST = 6.0, 2.0, 50.0


class Routed(NamedTuple):
    """What each node has gained, what passed along each link, and what found no room."""

    gained: Array
    flows: Array
    left: Array


class Router:
    """Moves excess mass along a graph, in rounds, and holds the work arrays for that."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        with shared_errors(graph.comm):
            self._library = open_library("routes.c")
        self._queue = pointer(np.empty(graph.size, dtype=np.int32))
        self._queued = pointer(np.empty(graph.size, dtype=np.uint8))

    def route(self, excess: Array, room: Array, negligible: float) -> Routed:
        """Place each node's excess, until at most a `negligible` mass still moves. Collective."""
        graph, comm, library = self._graph, self._graph.comm, self._library
        names = "own_scores", "scores", "totals", "moving", "parked"
        arrays = {name: np.zeros(graph.size) for name in names}
        arrays |= {"room": room, "waiting": excess.copy(), "gained": -excess}
        arrays["flows"] = np.zeros(graph.links)
        pointers = {name: pointer(array) for name, array in arrays.items()}
        routes, waiting, stuck = ffi.new("hdg_routes *", pointers), arrays["waiting"], 0 * excess

        for count in range(_ROUNDS):
            if comm.allreduce(waiting @ graph.is_owned) <= negligible:
                break
            sharpness = min(_SHARPNESS * _GROWTH**count, _SHARPEST)
            enough = maximum(comm, waiting.max(initial=0))
            library.hdg_score_rooms(graph.struct, routes, enough, sharpness)
            self._spread(routes, arrays["scores"])
            arrays["moving"][:], waiting[:] = waiting, 0
            self._move(routes, arrays)
            is_stuck = arrays["scores"] == -np.inf
            stuck[is_stuck] += waiting[is_stuck]
            waiting[is_stuck] = 0
        log.debug("Moved excess mass in %d rounds.", count)
        return Routed(arrays["gained"], arrays["flows"], waiting + stuck)

    def _spread(self, routes: Any, scores: Array) -> None:
        graph = self._graph
        while True:
            self._library.hdg_spread_scores(graph.struct, routes, self._queue, self._queued)
            if graph.comm.size == 1:
                return
            ours = scores.copy()
            if not on_any_rank(graph.comm, (graph.combine(scores, largest=True) > ours).any()):
                return

    def _move(self, routes: Any, arrays: dict[str, Array]) -> None:
        graph, parked = self._graph, arrays["parked"]
        if graph.comm.size > 1:
            self._library.hdg_total_shares(graph.struct, routes)
            graph.combine(arrays["totals"])
        while True:
            self._library.hdg_move(graph.struct, routes, self._queue)
            if graph.comm.size == 1 or not on_any_rank(graph.comm, parked.any()):
                return
            arrays["moving"][:], parked[:] = graph.combine(parked), 0
