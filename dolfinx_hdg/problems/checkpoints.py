"""Save and load the state of a run. `docs/restart.md` describes the format."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_hdg._functions import new_function
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.postprocess.budget import Account
from dolfinx_hdg.postprocess.correction import Correction
from dolfinx_hdg.postprocess.projection import trace_of
from dolfinx_hdg.problems.marching import Pace
from dolfinx_hdg.problems.quantity import Quantity
from dolfinx_hdg.problems.reports import Reports
from dolfinx_hdg.problems.stepper import Progress, State
from dolfinx_hdg.restart.cell_order import CellOrder, OtherMesh
from dolfinx_hdg.restart.hdf5_file import damaged, read_file, write_file
from dolfinx_hdg.space import HDGSpace, skeleton_of

Curves = list[dict[str, Array]]

_PARTS = "rock", "fractures"
# Each dataset's name, and what the entries of its rows belong to.
_KINDS = {"u": "nodes", "trace": "side nodes", "slope": "nodes", "known": "nodes"}
_KINDS_IF_LIMITED = {
    "computed_u": "nodes",
    "computed_trace": "side nodes",
    "transfers": "sides",
    "gains": "cells",
}


def save(
    path: str | os.PathLike[str],
    quantities: Sequence[Quantity],
    reports: Sequence[Reports],
    state: State,
    pace: Pace,
) -> None:
    """Write a restart file. Collective."""
    spaces = _spaces(quantities)
    comm, orders = spaces[0].mesh.comm, [CellOrder(space) for space in spaces]
    arrays: dict[str, Any] = {
        f"{part}/corners": order.corners() for part, order in zip(_PARTS, orders, strict=False)
    }
    species = []
    for number, quantity in enumerate(quantities):
        parts = []
        for part, (space, order) in enumerate(zip(spaces, orders, strict=True)):
            place = number * len(spaces) + part
            slope, known, account, correction = state.progress[place]
            kinds = _kinds(correction is not None)
            entries = *state.values[2 * place : 2 * place + 2], slope, known, *(correction or ())
            for (name, kind), its in zip(kinds.items(), entries, strict=True):
                rows = _rows(space, kind, its)
                arrays[f"{_PARTS[part]}/{number}/{name}"] = order.gather(rows)
            budget = asdict(account) | {"exchange": account.exchange.tolist()}
            scale = pace.scales[place] if pace.scales else None
            parts.append({"account": budget, "limited": bool(correction), "scale": scale})
        curves = reports[number].curves()
        for index, table in enumerate(curves):
            arrays[f"curves/{number}/{index}"] = np.array(list(table.values()))
        names = [list(map(str, table)) for table in curves]
        species.append({"name": quantity.name, "parts": parts, "curves": names})
    header = _identity(quantities) | {
        "time": state.time,
        "constants": {name: value.tolist() for name, value in state.constants.items()},
        "run": {"end": pace.end, "size": pace.size},
        "species": species,
    }
    with shared_errors(comm):
        if comm.rank == 0:
            write_file(Path(path), header, arrays)


def load(
    path: str | os.PathLike[str], quantities: Sequence[Quantity], present: State
) -> tuple[State, Pace, list[Curves]]:
    """Read the state, the step control and the curves of these quantities. Collective."""
    spaces = _spaces(quantities)
    comm, orders = spaces[0].mesh.comm, [CellOrder(space) for space in spaces]
    header: dict[str, Any] = {}
    arrays: dict[str, Array] = {}
    with shared_errors(comm):
        path = Path(path)
        if comm.rank == 0:
            header, arrays = read_file(path)
            _check(path, header, arrays, quantities, orders)
    header = comm.bcast(header)
    for part, order in zip(_PARTS, orders, strict=False):
        try:
            order.match(arrays.get(f"{part}/corners"))
        except OtherMesh as error:
            raise ValueError(
                f"{path} was saved with another mesh of the {part}: {error}. Build the problem "
                "on the mesh that was saved, and move it first if it had moved."
            ) from None

    values, progress, scales, curves = [], [], [], []
    for quantity in quantities:
        number = [species["name"] for species in header["species"]].index(quantity.name)
        species = header["species"][number]
        for part, space, order, its in zip(_PARTS, spaces, orders, species["parts"], strict=False):
            kinds = _kinds(its["limited"])
            u, trace, slope, known, *limited = (
                _entries(space, kind, order.scatter(arrays.get(f"{part}/{number}/{name}"), kind))
                for name, kind in kinds.items()
            )
            account = Account(**its["account"] | {"exchange": np.array(its["account"]["exchange"])})
            values += [u, trace]
            progress.append(
                Progress(slope, known, account, Correction(*limited) if limited else None)
            )
            scales.append(its["scale"])
        tables = (
            comm.bcast(arrays.get(f"curves/{number}/{n}")) for n in range(len(species["curves"]))
        )
        pairs = zip(species["curves"], tables, strict=True)
        curves.append([dict(zip(names, table, strict=True)) for names, table in pairs])
    constants = present.constants | {name: np.array(v) for name, v in header["constants"].items()}
    pace = Pace(**header["run"], scales=[] if None in scales else scales, is_restored=True)
    return State(header["time"], values, progress, constants), pace, curves


def _kinds(is_limited: bool) -> dict[str, str]:
    return _KINDS | _KINDS_IF_LIMITED if is_limited else _KINDS


def _spaces(quantities: Sequence[Quantity]) -> list[HDGSpace]:
    return [stage.space for stage in quantities[0].stages]


def _identity(quantities: Sequence[Quantity]) -> dict[str, Any]:
    rock, *fractures = _spaces(quantities)
    cell = rock.mesh.topology.cell_type.name
    return {"cell": cell, "degree": rock.degree, "fractures": bool(fractures)}


def _check(
    path: Path,
    header: dict[str, Any],
    arrays: dict[str, Array],
    quantities: Sequence[Quantity],
    orders: Sequence[CellOrder],
) -> None:
    """Refuse the file of another problem, and one that lacks something."""

    def described(names: Sequence[str | None]) -> str:
        return "a single u" if None in names else f"the species {sorted(map(str, names))}"

    try:
        identity, names = _identity(quantities), [species["name"] for species in header["species"]]
        pairs = [(f"{key}={header[key]}", f"{key}={value}") for key, value in identity.items()]
        pairs.append((described(names), described([quantity.name for quantity in quantities])))
        for theirs, ours in pairs:
            if theirs != ours:
                raise ValueError(
                    f"{path} was saved with {theirs}, and this problem has {ours}. Build the "
                    "problem as it was built then."
                )
        for number, species in enumerate(header["species"]):
            for part, order, its in zip(_PARTS, orders, species["parts"], strict=False):
                count = len(arrays[f"{part}/corners"])
                for name, kind in _kinds(its["limited"]).items():
                    array = arrays[f"{part}/{number}/{name}"]
                    if (
                        array.shape != (count, len(order.places[kind]))
                        or not np.isfinite(array).all()
                    ):
                        raise damaged(path, f"`{name}` has the wrong shape, or is not finite")
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from None


def _rows(space: HDGSpace, kind: str, entries: Array) -> Array:
    """Arrange a Function's entries, or an array by cell, as a row for each owned cell."""
    skeleton = skeleton_of(space)
    count, sides = skeleton.facets.shape
    if kind == "nodes":
        return entries[space.cell.dofmap.list[:count]]
    if kind == "side nodes":
        nodes = skeleton.side_nodes(space.trace)
        return entries[nodes].reshape(count, sides * space.trace.ufl_element().dim)
    return entries.reshape(count, sides if kind == "sides" else 1)


def _entries(space: HDGSpace, kind: str, rows: Array) -> Array:
    """The inverse of `_rows`. Collective."""
    function: fem.Function
    if kind == "nodes":
        function = new_function(space.cell)
        function.x.array[space.cell.dofmap.list[: len(rows)]] = rows
        function.x.scatter_forward()
    elif kind == "side nodes":
        shape = *skeleton_of(space).facets.shape, space.trace.ufl_element().dim
        function = trace_of(space, rows.reshape(shape))
    else:
        return rows if kind == "sides" else rows[:, 0]
    return function.x.array.copy()
