"""Boundary conditions, and the facets to which each applies."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._skeleton import Facets, Skeleton
from dolfinx_hdg._types import Coefficient


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """The condition u = value.

    Like every condition, it acts only on Γ⁻, where n·κn > 0 or β·n < 0. Elsewhere u flows out.

    Args:
        value: A coefficient, or a function of x as in `Function.interpolate`.
        facets: Facet indices or a marker function of x. `None` is all boundary that no other
            condition names.
    """

    value: Coefficient
    facets: Facets | None = None


@dataclass(frozen=True, eq=False)
class Neumann:
    """The outward diffusive flux: −κ∇u·n = flux. The arguments are as for `Dirichlet`."""

    flux: Coefficient
    facets: Facets | None = None


@dataclass(frozen=True, eq=False)
class TotalFlux:
    """The outward total flux, negative at an inlet: (−κ∇u + βu)·n = flux.

    The arguments are as for `Dirichlet`.
    """

    flux: Coefficient
    facets: Facets | None = None


@dataclass(frozen=True, eq=False)
class Robin:
    """The condition −κ∇u·n = coefficient (u − value). The arguments are as for `Dirichlet`."""

    coefficient: Coefficient
    value: Coefficient
    facets: Facets | None = None


Condition = Dirichlet | Neumann | TotalFlux | Robin

#: Conditions with the masks of their facets.
Placed = list[tuple[Condition, NDArray[np.bool_]]]


def place(boundary: Iterable[Condition] | Condition | None, skeleton: Skeleton) -> Placed:
    """Share out the boundary among the conditions."""
    if not isinstance(boundary, Iterable):
        boundary = [] if boundary is None else [boundary]
    conditions = list(boundary)
    for condition in conditions:
        if not isinstance(condition, Condition):
            raise TypeError(
                "`boundary` must be a list of Dirichlet, Neumann, TotalFlux and Robin "
                f"conditions, but holds a {type(condition).__name__}."
            )
    placed: Placed = []
    free = skeleton.on_boundary.copy()
    for number, condition in enumerate(conditions):
        if condition.facets is not None:
            facets = skeleton.select(condition.facets)
            skeleton.refuse(
                facets & ~free,
                f"boundary[{number}] overlaps an earlier condition at {{place}}. "
                "Give each facet one condition.",
            )
            free &= ~facets
            placed.append((condition, facets))

    defaults = [condition for condition in conditions if condition.facets is None]
    if len(defaults) > 1:
        raise ValueError(
            "Conditions overlap: more than one has `facets=None`. Name the facets of all but one."
        )
    if defaults and not on_any_rank(skeleton.mesh.comm, free.any()):
        raise ValueError(
            "The condition with `facets=None` matches no facet, as the others cover the whole "
            "boundary. Remove it."
        )
    return placed + [(condition, free) for condition in defaults]
