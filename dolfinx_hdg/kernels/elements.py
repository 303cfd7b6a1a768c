"""What the compiler needs to know of Basix's elements."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import basix
import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hdg._types import Array

_BOXES = basix.CellType.interval, basix.CellType.quadrilateral, basix.CellType.hexahedron


def plain_parts(element: Any) -> Iterator[Any]:
    """The elements, neither mixed nor blocked, of which an element is made."""
    if element.is_mixed:
        for part in element.sub_elements:
            yield from plain_parts(part)
    else:
        yield element.sub_elements[0] if element.sub_elements else element


def identity(element: Any) -> str:
    """Text that is equal only for elements with the same basis.

    A `repr` is not: it rounds and abridges a quadrature element's points as NumPy's print options
    say, and leaves out a custom element's polyset.
    """
    if element.is_mixed:
        return f"mixed({', '.join(map(identity, element.sub_elements))})"
    if element.sub_elements:
        shape = tuple(map(int, element.reference_value_shape))
        return f"blocked({identity(element.sub_elements[0])}, {shape}, {element.block_size})"
    if element.is_quadrature:
        rule = digest(*element.custom_quadrature())
        return f"quadrature({element.cell_type.name}, {element.degree}, {element.pullback}, {rule})"
    if element.is_custom_element:
        basis = digest(element.basix_element.coefficient_matrix)
        return f"{element!r} {element.polyset_type.name} {basis}"
    return repr(element)


def digest(*arrays: ArrayLike) -> str:
    """A hash of the shapes and the exact entries of some arrays."""
    entries = [np.asarray(array, dtype=np.float64) for array in arrays]
    content = b"".join(repr(array.shape).encode() + array.tobytes() for array in entries)
    return hashlib.sha256(content).hexdigest()


def polyset(elements: Iterable[Any]) -> basix.PolysetType:
    """The kind of polynomials that a rule must integrate: piecewise ones for a macro element."""
    parts = (part for element in elements for part in plain_parts(element))
    kinds = {part.polyset_type for part in parts if not part.is_quadrature}
    return next(iter(kinds - {basix.PolysetType.standard}), basix.PolysetType.standard)


def derivatives(scalar: Any, directions: tuple[int, ...], points: Array) -> Array:
    """A derivative of each basis function of one component, with a row for each point."""
    cell, order = scalar.cell_type, len(directions)
    which = basix.index(*(directions.count(axis) for axis in range(points.shape[1])))
    if not (order and cell in _BOXES and scalar.polyset_type == basix.PolysetType.macroedge):
        return scalar.tabulate(order, points)[which]
    # Basix 0.11 gives about 1e19 here, past the middle of the cell. Its values are right, so
    # differentiate the polynomial that takes them on each point's piece.
    piece = basix.create_element(
        basix.ElementFamily.P,
        cell,
        scalar.embedded_superdegree,
        basix.LagrangeVariant.gl_centroid,
        discontinuous=True,
    )
    origins = (points > 0.5) / 2
    nodes = (origins[:, None] + piece.points / 2).reshape(-1, points.shape[1])
    values = scalar.tabulate(0, nodes)[0].reshape(len(points), piece.dim, -1)
    slopes = 2**order * piece.tabulate(order, 2 * (points - origins))[which, :, :, 0]
    return np.einsum("pn,pnf->pf", slopes, values)


def is_nodal(element: Any) -> bool:
    """Whether the degrees of freedom are point values, so that reorienting only permutes them."""
    if element.is_mixed or element.is_quadrature:
        return False
    (scalar,) = plain_parts(element)
    if scalar.reference_value_shape or scalar.element_family != basix.ElementFamily.P:
        return False
    return scalar.dim == 1 or scalar.basix_element.interpolation_is_identity
