"""Bound a polynomial over its cell by its Bernstein coefficients, sharpened by subdivision."""

from functools import cache
from typing import Any

import basix
import numpy as np
from scipy.special import comb, factorial

from dolfinx_hdg._types import Array
from dolfinx_hdg.native import ffi, open_library, pointer

# The children of a simplex. Each corner is the middle of two of the parent's (Bey, Computing 55).
_CHILDREN = {
    basix.CellType.triangle: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    basix.CellType.tetrahedron: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}
# The most subdivisions of a cell, by its dimension. Each quarters the error of the bound.
_DEPTH = {1: 16, 2: 8, 3: 5}


class Enclosure:
    """Finds lower bounds of the polynomials of a Lagrange element of degree 1 or more."""

    def __init__(self, element: Any) -> None:
        cell, degree = element.cell_type, element.degree
        nodes, corners = element.basix_element.points, basix.geometry(cell)
        lattice = basix.create_lattice(cell, degree, basix.LatticeType.equispaced, True)
        powers = np.rint(degree * lattice)
        self._to_bernstein = np.linalg.inv(_basis(cell, degree, powers, nodes)).T
        children = _children(cell, nodes)
        splits = np.hstack(
            [_basis(cell, degree, powers, c).T @ self._to_bernstein for c in children]
        )
        at_corners = np.flatnonzero(np.isin(powers, (0, degree)).all(axis=1)).astype(np.int32)
        depth = _DEPTH[corners.shape[1]]
        self._pointers = pointer(np.ascontiguousarray(splits)), pointer(at_corners)
        sizes = len(nodes), len(children), len(corners), depth
        self._cell = ffi.new("hdg_subdivision *", [*sizes, *self._pointers])
        self._work = np.empty(depth * len(children) * len(nodes))
        self._library = open_library("ranges.c")

    def lowest(self, values: Array, bounds: Array, slack: float) -> Array:
        """A lower bound of the polynomial that each row of nodal values defines.

        The cell is subdivided until that shows whether the polynomial keeps its entry of `bounds`.
        If it does, the result is at least that entry minus `slack`.
        """
        coefficients, result = values @ self._to_bernstein, np.empty(len(values))
        arrays = pointer(coefficients), pointer(bounds), slack, pointer(self._work), pointer(result)
        self._library.hdg_lowest(self._cell, len(values), *arrays)
        return result


enclosure_of = cache(Enclosure)


def _basis(cell: basix.CellType, degree: int, powers: Array, points: Array) -> Array:
    """The Bernstein polynomials at some points, as (points, polynomials)."""
    x = points[:, None, :]
    if cell in _CHILDREN:
        rest = degree - powers.sum(axis=1)
        factors = factorial(degree) / (factorial(powers).prod(axis=1) * factorial(rest))
        return factors * (x**powers).prod(axis=2) * (1 - x.sum(axis=2)) ** rest
    return (comb(degree, powers) * x**powers * (1 - x) ** (degree - powers)).prod(axis=2)


def _children(cell: basix.CellType, points: Array) -> list[Array]:
    """The images of some reference points in each child of the subdivided cell."""
    corners = basix.geometry(cell)
    if cell not in _CHILDREN:
        return [(points + corner) / 2 for corner in corners]
    pairs = np.array([[list(map(int, pair)) for pair in c.split()] for c in _CHILDREN[cell]])
    return [c[0] + points @ (c[1:] - c[0]) for c in corners[pairs].mean(axis=2)]
