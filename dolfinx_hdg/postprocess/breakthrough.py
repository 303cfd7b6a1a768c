"""Breakthrough curves."""

from array import array
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.postprocess.fluxes import outflows, side_weights
from dolfinx_hdg.postprocess.probes import Probes
from dolfinx_hdg.postprocess.solution import Solution


class Breakthrough(Mapping[str, Array]):
    """Curves that grow with each step: an array under "time", and one under each given name.

    `TransientProblem.breakthrough` creates them, and `write_csv` saves them.
    """

    def __init__(
        self,
        first: Solution,
        points: Mapping[str, Points],
        facets: Mapping[str, Facets],
        direction: Coefficient | None,
    ) -> None:
        if not (isinstance(points, Mapping) and isinstance(facets, Mapping) and (points or facets)):
            raise TypeError(
                "Name what to record, as in points={'well': (0.5, 0.2)} or "
                "facets={'outlet': facet_tags.find(2)}."
            )
        self._columns = {name: array("d") for name in ("time", *points, *facets)}
        if len(self._columns) < 1 + len(points) + len(facets):
            raise ValueError("Each curve needs a name of its own, other than 'time'.")
        space = first.space
        self._comm = space.mesh.comm
        self._probes = Probes(space.cell, list(points.values())) if points else None
        if self._probes:
            self._probes.require_inside()

        weights = np.array([side_weights(space, chosen, direction) for chosen in facets.values()])
        self._outflows = None
        if facets:
            self._cells = np.flatnonzero(weights.any(axis=(0, 2)))
            self._weights = weights[:, self._cells]
            self._fields = first.u.copy(), first.trace.copy()
            self._outflows = outflows(first._method, *self._fields)
        self._record(first)

    def __getitem__(self, name: str) -> Array:
        return np.array(self._columns[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def _record(self, solution: Solution) -> None:
        row: list[Any] = [solution.time, *(self._probes.read(solution.u) if self._probes else [])]
        if self._outflows:
            for ours, theirs in zip(self._fields, (solution.u, solution.trace), strict=True):
                ours.x.array[:] = theirs.x.array
            sides = self._outflows.tabulate(solution._snapshot, self._cells)
            row.extend(self._comm.allreduce((self._weights * sides).sum(axis=(1, 2))))
        for column, value in zip(self._columns.values(), row, strict=True):
            column.append(value)
