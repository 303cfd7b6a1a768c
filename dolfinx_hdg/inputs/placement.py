"""Share out the facets among the conditions."""

from collections.abc import Iterable
from dataclasses import replace

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Mask
from dolfinx_hdg.inputs.functions_of_x import boundary_data
from dolfinx_hdg.method.conditions import Boundary, Condition, Placed
from dolfinx_hdg.space import HDGSpace, skeleton_of


def place(boundary: Boundary, space: HDGSpace) -> list[Placed]:
    """The conditions in their order, each with its facets and with its data as UFL."""
    skeleton, conditions = skeleton_of(space), _as_list(boundary)
    masks, taken = {}, ~skeleton.on_boundary
    for number, condition in enumerate(conditions):
        if condition.facets is not None:
            masks[number] = skeleton.select(condition.facets)
            skeleton.refuse(
                masks[number] & taken,
                f"boundary[{number}] overlaps an earlier condition at {{place}}. "
                "Give each facet one condition.",
            )
            taken |= masks[number]

    if len(conditions) > len(masks) + 1:
        raise ValueError(
            "Conditions overlap: more than one has `facets=None`. Name the facets of all but one."
        )
    if len(conditions) > len(masks) and not on_any_rank(space.mesh.comm, not taken.all()):
        raise ValueError(
            "The condition with `facets=None` matches no facet, as no boundary is left for it. "
            "Remove it."
        )
    return [_placed(space, c, masks.get(number, ~taken)) for number, c in enumerate(conditions)]


def _as_list(boundary: Boundary) -> list[Condition]:
    if not isinstance(boundary, Iterable):
        boundary = [] if boundary is None else [boundary]
    conditions = list(boundary)
    for condition in conditions:
        if not isinstance(condition, Condition):
            raise TypeError(
                "`boundary` must be a list of Dirichlet, Neumann, TotalFlux and Robin "
                f"conditions, but holds a {type(condition).__name__}."
            )
    return conditions


def _placed(space: HDGSpace, condition: Condition, facets: Mask) -> Placed:
    data = {
        name: boundary_data(space, value, facets, f"{type(condition).__name__}.{name}")
        for name, value in vars(condition).items()
        if name != "facets"
    }
    return Placed(replace(condition, **data), facets)
