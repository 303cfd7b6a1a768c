"""Boundary conditions, and the facets to which each applies."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Coefficient, Mask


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

Boundary = Iterable[Condition] | Condition | None


class Placed(NamedTuple):
    """A condition whose data are UFL, and the facets that it has."""

    condition: Condition
    facets: Mask
