"""The fields at the start of a run."""

import math
from numbers import Real

from dolfinx import fem

from dolfinx_hdg._messages import warn
from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.inputs.fractures import on_network
from dolfinx_hdg.inputs.statement import Statement
from dolfinx_hdg.method.fracture import Fracture
from dolfinx_hdg.postprocess.projection import mean_of_sides, project
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.space import network_of


def initial_fields(
    parts: list[Statement], initial: Coefficient, fracture: Fracture | None, start: float
) -> list[fem.Function]:
    """u and its trace in the rock, and then in any fractures. Collective."""
    space = parts[0].space
    u = project(space, _values(initial, start), "initial")
    fields = [u, mean_of_sides(space, u)]
    if fracture is None:
        return fields

    given, fractures = fracture.initial, parts[1].space
    if isinstance(initial, Solution) and initial.fracture and isinstance(given, Real) and not given:
        given = initial.fracture.u
    given = on_network(space, _values(given, start), "`Fracture.initial`")
    in_fractures = project(fractures, given, "Fracture.initial")
    facets = network_of(space).rock_facets
    own = fractures.cell.dofmap.list[: len(facets)]
    fields[1].x.array[space.trace.dofmap.list[facets]] = in_fractures.x.array[own]
    fields[1].x.scatter_forward()
    return [*fields, in_fractures, mean_of_sides(fractures, in_fractures)]


def _values(initial: Coefficient, start: float) -> Coefficient:
    if not isinstance(initial, Solution):
        return initial
    if initial.time is not None and not math.isclose(initial.time, start, rel_tol=1e-9):
        warn(
            f"`initial` is a Solution at the time {initial.time:g}, but the clock starts at "
            f"{start:g}. To go on from there, pass time=fem.Constant(mesh, initial.time). "
            "To start the clock anew, pass its `.u`."
        )
    return initial.u
