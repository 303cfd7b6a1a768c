"""The fields at the start of a run."""

import math
from numbers import Real

from dolfinx import fem

from dolfinx_hdg._messages import warn
from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.inputs.fractures import on_network
from dolfinx_hdg.method.fracture import Fracture
from dolfinx_hdg.postprocess.projection import copy_to_traces, mean_of_sides, project
from dolfinx_hdg.postprocess.solution import Solution
from dolfinx_hdg.space import HDGSpace, fracture_space_of


def initial_fields(
    space: HDGSpace, initial: Coefficient, fracture: Fracture | None, start: float
) -> list[fem.Function]:
    """u and its trace in the rock, and then in any fractures. Collective."""
    u = project(space, _values(initial, start), "initial")
    fields = [u, mean_of_sides(space, u)]
    if fracture is None:
        return fields

    given, fractures = fracture.initial, fracture_space_of(space)
    if isinstance(initial, Solution) and initial.fracture and isinstance(given, Real) and not given:
        given = initial.fracture.u
    given = on_network(space, _values(given, start), "`Fracture.initial`")
    in_fractures = project(fractures, given, "Fracture.initial")
    copy_to_traces(space, in_fractures, fields[1])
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
