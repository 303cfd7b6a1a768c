"""Breakthrough curves."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.inputs.watch import Watch
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess.correction import Correction
from dolfinx_hdg.postprocess.exchange import section_weights
from dolfinx_hdg.postprocess.fluxes import outflows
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

    def __repr__(self) -> str:
        names = ", ".join(map(repr, self._columns))
        return f"<Breakthrough with {len(self._columns['time'])} values each of {names}>"


def comm_of(curves: Breakthrough) -> MPI.Comm:
    """The communicator of the problem that recorded the curves."""
    return curves._comm


def side_by_side(by_species: Mapping[str, Breakthrough]) -> Breakthrough:
    """Merge several species' curves into one table, with columns named "species curve"."""
    first = next(iter(by_species.values()))
    columns = {"time": array("d", first["time"])}
    for species, curves in by_species.items():
        if not np.array_equal(curves["time"], first["time"]):
            raise ValueError("The curves differ in their times. Write each by itself.")
        columns |= {f"{species} {n}": array("d", c) for n, c in curves.items() if n != "time"}
    return Breakthrough(comm_of(first), columns)


class Recorder:
    """Evaluates point values and fluxes, and appends them to the curves.

    Args:
        methods: The method in the rock, and in any fractures.
        fields: The Functions that hold u and the trace of each.
        points: As the user gave them. So are `facets` and `direction`.

    Attributes:
        curves: What the user sees.
    """

    def __init__(
        self,
        methods: list[Discretization],
        fields: list[fem.Function],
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
        space, conditions = methods[0].space, methods[0].conditions
        self._comm, self._fields = space.mesh.comm, fields
        self.curves = Breakthrough(self._comm, self._columns)
        self._points = list(points.values())
        self._geometry = Watch(space.mesh, [space.mesh])

        sections = [section_weights(space, conditions, f, direction) for f in facets.values()]
        self._gauges, self._computed = [], [field.copy() for field in fields] if facets else []
        for number, of_part in enumerate(zip(*sections, strict=True)):
            cells = np.flatnonzero(np.any(of_part, axis=(0, 2)))
            kernel = outflows(methods[number], *self._computed[2 * number : 2 * number + 2])
            self._gauges.append((kernel, cells, np.array(of_part)[:, cells]))

    def record(self, time: float, data: Snapshot, corrections: Sequence[Correction | None]) -> None:
        """Add a row. Points stay where they are if the mesh moves. Collective."""
        row: list[Any] = [time]
        if self._points:
            self._geometry.if_changed(self._locate)
            values = np.zeros(len(self._points))
            for probes, u in zip(self._probes, self._fields[::2], strict=True):
                values = np.where(probes.inside, probes.read(u), values)
            row.extend(values)
        if self._gauges:
            fluxes = (self._fluxes(number, data, its) for number, its in enumerate(corrections))
            row.extend(self._comm.allreduce(sum(fluxes)))
        for column, value in zip(self._columns.values(), row, strict=True):
            column.append(value)

    def replace(self, curves: Mapping[str, Array]) -> None:
        """Overwrite the recorded curves, as after a restart."""
        for name, column in self._columns.items():
            column[:] = array("d", curves[str(name)])

    def _fluxes(self, number: int, data: Snapshot, correction: Correction | None) -> Array:
        kernel, cells, weights = self._gauges[number]
        fields, computed = (
            its[2 * number : 2 * number + 2] for its in (self._fields, self._computed)
        )
        for function, entries in zip(
            computed, correction or [f.x.array for f in fields], strict=False
        ):
            function.x.array[:] = entries
        sides = kernel.tabulate(data, cells, live=computed)
        if correction:
            sides += correction.transfers[cells]
        return (weights * sides).sum(axis=(1, 2))

    def _locate(self, _: Snapshot) -> None:
        self._probes = [Probes(u.function_space, self._points) for u in self._fields[::2]]
        self._probes[0].require_inside()
