"""Refuse, with the reason, expressions that kernels would get wrong."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from dolfinx_hdg._skeleton import Skeleton
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.kernels.scalarize import UnsupportedTerm
from dolfinx_hdg.kernels.snapshot import current_values


@contextmanager
def naming(term: Expr) -> Iterator[None]:
    """Complete the message of an `UnsupportedTerm` with the term at fault."""
    try:
        yield
    except UnsupportedTerm as error:
        text = textwrap.shorten(str(term), 160, placeholder=" ...")
        raise ValueError(f"The term `{text}` {error}.") from None


def lives_on(terminal: Expr, mesh: Mesh) -> bool:
    """Whether a function, argument or geometric quantity belongs to a mesh."""
    if isinstance(terminal, classes.GeometricQuantity):
        return ufl.domain.extract_unique_domain(terminal) == mesh.ufl_domain()
    space = terminal.ufl_function_space()
    if isinstance(space, fem.FunctionSpace):
        return space.mesh._cpp_object is mesh._cpp_object
    return space.ufl_domain() == mesh.ufl_domain()


def check_terminals(found: Fingerprint, mesh: Mesh, skeleton: Skeleton | None) -> None:
    """Check that everything lives on the mesh or on its facet mesh, and holds numbers."""
    for terminal in (*found.functions, *found.constants):
        if not isinstance(terminal, fem.Function | fem.Constant):
            raise UnsupportedTerm(f"holds `{terminal}`, which is no DOLFINx Function or Constant")
        if (dtype := current_values(terminal).dtype) != np.float64:
            raise UnsupportedTerm(f"holds `{terminal}` of type {dtype}. Use float64")
    for terminal in (*found.functions, *found.arguments, *found.geometry):
        if lives_on(terminal, mesh):
            continue
        if not (skeleton and lives_on(terminal, skeleton.facet_mesh)):
            raise UnsupportedTerm(
                f"holds `{terminal}`, which lives on another mesh. Define it on `space.mesh`"
            )
        if isinstance(terminal, classes.GeometricQuantity):
            name = type(terminal).__name__
            raise UnsupportedTerm(
                f"uses {name}(facet_mesh), which DOLFINx evaluates wrongly on the boundary of "
                f"a cell. Use {name}(space.mesh)"
            )
        if not _is_nodal(terminal.ufl_element()):
            raise UnsupportedTerm(
                f"holds `{terminal}`, whose element on the facet mesh has no nodal basis. "
                "Use a Lagrange element, and one field for each part of a mixed element"
            )


def _is_nodal(element: Any) -> bool:
    if element.is_mixed or element.is_quadrature:
        return False
    scalar = element.sub_elements[0] if element.sub_elements else element
    if scalar.reference_value_shape or scalar.element_family != basix.ElementFamily.P:
        return False
    return scalar.dim == 1 or scalar.basix_element.interpolation_is_identity


def check_traces(expanded: Expr, mesh: Mesh, on_sides: bool) -> None:
    """Check that trace functions are used on facets only, and not differentiated."""
    for e in unique_pre_traversal(expanded):
        inner = e.ufl_operands[0] if isinstance(e, classes.Grad) else e
        if not isinstance(inner, classes.FormArgument) or lives_on(inner, mesh):
            continue
        if not on_sides:
            raise UnsupportedTerm(
                f"uses the trace `{inner}` inside cells. Integrate it with `space.ds_cell`"
            )
        if inner is not e:
            raise UnsupportedTerm(
                f"differentiates the trace `{inner}`, which DOLFINx evaluates wrongly on the "
                "boundary of a cell. Differentiate the cell field instead"
            )
