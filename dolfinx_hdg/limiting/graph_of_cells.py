"""The graph on which the limiter moves mass: its nodes are cells and facets, its links sides."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.lifetimes import lasting_comm
from dolfinx_hdg.native import ffi, pointer
from dolfinx_hdg.space import HDGSpace, network_of, skeleton_of

# The most that a link can cost. Beyond this, scores would lose the digits that order them.
_LONGEST = 1e9


class Graph:
    """The nodes are the rock's cells, its facets, and then any ridges of its fractures.

    A fracture's cell is the node of its facet. All ranks that have a facet hold the same numbers
    for it.

    Args:
        spaces: That of the rock, and that of any fractures.

    Attributes:
        size: The number of nodes.
        cells: For each space, the node of each owned cell.
        facets: For each space, the nodes of its blocks of traces.
        is_owned: Whether this rank owns each node.
        struct: The `hdg_graph`, once `weigh` was called.
    """

    def __init__(self, spaces: Sequence[HDGSpace]) -> None:
        self.comm = spaces[0].mesh.comm
        numberings = [skeleton_of(space).numbering for space in spaces]
        count = len(numberings[0].blocks)
        starts = list(accumulate((numbering.size for numbering in numberings), initial=count))
        self.size, self.facets = starts[-1], list(map(slice, starts, starts[1:]))
        self.cells = [np.arange(count), *(count + network_of(spaces[0]).blocks for _ in spaces[1:])]
        self._shapes = [numbering.blocks.shape for numbering in numberings]

        ends, self.is_owned, self._ghosted = [], np.ones(self.size, dtype=bool), []
        for numbering, cells, facets in zip(numberings, self.cells, self.facets, strict=True):
            blocks = numbering.blocks
            ends.append([np.repeat(cells, blocks.shape[1]), facets.start + blocks.ravel()])
            self.is_owned[facets][numbering.owned :] = False
            if self.comm.size > 1:
                index_map, comm = numbering.index_map, lasting_comm(self.comm)
                ghosts = index_map.ghosts.astype(PETSc.IntType)
                sizes = index_map.size_local, index_map.size_global
                self._ghosted.append(PETSc.Vec().createGhost(ghosts, sizes, comm=comm))
        pairs = np.hstack(ends)
        # Each side is a link from its cell, and another back to it.
        self._order = np.argsort(pairs.ravel(), kind="stable")
        self._sources, self._targets = pairs.ravel()[self._order], pairs[::-1].ravel()[self._order]
        self._starts = np.searchsorted(self._sources, np.arange(self.size + 1))
        self._is_shared = self.combine(np.ones(self.size)) > 1

    @property
    def links(self) -> int:
        """The number of links."""
        return len(self._order)

    def weigh(self, conductances: Sequence[Array]) -> None:
        """Set each link's cost: its resistance over the least one at its node. Collective."""
        weights = np.tile(np.concatenate([c.ravel() for c in conductances]), 2)[self._order]
        best = np.zeros(self.size)
        np.maximum.at(best, self._sources, weights)
        best = self.combine(best, largest=True)[self._sources]
        costs, passes = np.full(self.links, np.inf), weights > 0
        costs[passes] = 1 / np.maximum(weights[passes] / best[passes], 1 / _LONGEST)
        targets = self._targets.astype(np.int32)
        arrays: list[Any] = [self._starts, targets, costs, self._is_shared]
        self._pointers = list(map(pointer, arrays))
        self.struct = ffi.new("hdg_graph *", [self.size, *self._pointers])

    def combine(self, values: Array, *, largest: bool = False) -> Array:
        """Give each node, in place, the sum or the largest of the ranks' values. Collective."""
        mode = PETSc.InsertMode.MAX if largest else PETSc.InsertMode.ADD
        for vector, facets in zip(self._ghosted, self.facets, strict=False):
            with vector.localForm() as local:
                local.array[:] = values[facets]
            vector.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
            vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            with vector.localForm() as local:
                values[facets] = local.array_r
        return values

    def by_side(self, flows: Array) -> list[Array]:
        """Turn flows along the links into the net outflow through each side, for each space."""
        both = np.empty(self.links)
        both[self._order] = flows
        outward, inward = np.split(both, 2)
        parts = np.split(outward - inward, [math.prod(self._shapes[0])])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=False)]
