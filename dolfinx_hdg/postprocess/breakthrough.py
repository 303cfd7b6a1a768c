"""Breakthrough curves."""

from array import array
from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.inputs.watch import Watch
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess.fluxes import outflows, side_weights
from dolfinx_hdg.postprocess.probes import Probes


class Breakthrough(Mapping[str, Array]):
    """Curves that grow with each step: an array under "time", and one under each given name.

    `TransientProblem.breakthrough` creates them, and `write_csv` saves them.
    """

    def __init__(self, comm: MPI.Comm, columns: Mapping[str, array]) -> None:
        self._comm, self._columns = comm, columns

    def __getitem__(self, name: str) -> Array:
        return np.array(self._columns[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def comm_of(curves: Breakthrough) -> MPI.Comm:
    """The ranks that hold the curves."""
    return curves._comm


class Recorder:
    """Adds a row to the curves whenever it is given a solution.

    Attributes:
        curves: What the user sees.
    """

    def __init__(
        self,
        method: Discretization,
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
        self._space = space = method.space
        self.curves = Breakthrough(space.mesh.comm, self._columns)
        self._points = list(points.values())
        self._geometry = Watch(space.mesh, [space.mesh])

        weights = np.array(
            [side_weights(space, method.outer, chosen, direction) for chosen in facets.values()]
        )
        self._outflows = None
        if facets:
            self._cells = np.flatnonzero(weights.any(axis=(0, 2)))
            self._weights = weights[:, self._cells]
            self._fields = fem.Function(space.cell), fem.Function(space.trace)
            self._outflows = outflows(method, *self._fields)

    def record(self, time: float, u: fem.Function, trace: fem.Function, data: Snapshot) -> None:
        """Add a row. Points stay where they are if the mesh moves. Collective."""
        row: list[Any] = [time]
        if self._points:
            self._geometry.if_changed(self._locate)
            row.extend(self._probes.read(u))
        if self._outflows:
            for ours, theirs in zip(self._fields, (u, trace), strict=True):
                ours.x.array[:] = theirs.x.array
            sides = self._outflows.tabulate(data, self._cells, live=self._fields)
            row.extend(self._space.mesh.comm.allreduce((self._weights * sides).sum(axis=(1, 2))))
        for column, value in zip(self._columns.values(), row, strict=True):
            column.append(value)

    def _locate(self, _: Snapshot) -> None:
        self._probes = Probes(self._space.cell, self._points)
        self._probes.require_inside()
