"""The values of UFL's terminals at the points of a rule."""

from collections.abc import Sequence
from typing import Any

import basix
import numpy as np
from ufl import classes
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.graph import Graph
from dolfinx_hdg.kernels.pool import Pool
from dolfinx_hdg.kernels.rules import Rule
from dolfinx_hdg.kernels.scalarize import Factor, Terms, UnsupportedTerm


class Leaves:
    """Turns terminals into nodes that read the kernel's inputs.

    In the C code, `f` counts sides and `q` points; `w1`, `w2`, ... hold the functions' values,
    `w0` the coordinates and `relative` the coordinates less those of the first node.

    Attributes:
        used: The numbers of the functions that were read.
    """

    def __init__(
        self,
        graph: Graph,
        rule: Rule,
        tables: Pool,
        coordinate_element: Any,
        functions: Sequence[Expr],
        constants: Sequence[Expr],
    ) -> None:
        self._graph, self._rule, self._tables = graph, rule, tables
        self._geometry = coordinate_element.sub_elements[0]
        self._functions = {function: number for number, function in enumerate(functions, 1)}
        sizes = [int(np.prod(constant.ufl_shape)) for constant in constants]
        self._constants = dict(zip(constants, np.cumsum([0, *sizes]), strict=False))
        self.used: set[int] = set()

    def __call__(self, e: Expr, component: tuple[int, ...], directions: tuple[int, ...]) -> Terms:
        """The terms of a terminal's component, differentiated on the reference cell."""
        if isinstance(e, classes.FormArgument):
            element = e.ufl_element()
            flat = _flatten(component, element.reference_value_shape)
            if isinstance(e, classes.Argument):
                return {(Factor(e.number(), e.part() or 0, flat, directions),): self._graph.one}
            if element.is_quadrature and not np.array_equal(
                element.custom_quadrature()[0], self._rule.points
            ):
                raise UnsupportedTerm(
                    f"needs `{e}` away from its quadrature points. Project it into a DG space"
                )
            self.used.add(self._functions[e])
            table, first, step = self._rule.tabulate(element, flat, directions)
            return {(): self._interpolate(f"w{self._functions[e]} + {first}", step, table)}
        if isinstance(e, classes.Constant):
            position = self._constants[e] + _flatten(component, e.ufl_shape)
            return {(): self._graph.leaf(f"splat(in->constants[{position}])")}
        return {(): self._geometric(e, component, directions)}

    def _geometric(self, e: Expr, component: tuple[int, ...], directions: tuple[int, ...]) -> int:
        rule, cell = self._rule, self._rule.cell
        if isinstance(e, classes.GeometricFacetQuantity) and not rule.on_sides:
            raise UnsupportedTerm("uses a facet's geometry inside cells. Use `space.ds_cell`")
        match e:
            case classes.SpatialCoordinate() | classes.Jacobian():
                directions = tuple(sorted(directions + component[1:]))
                table = rule.tabulate(self._geometry, 0, directions)[0]
                nodes = "relative" if directions else "w0"
                return self._interpolate(f"{nodes} + {component[0]}", 3, table)
            case classes.CellVertices() | classes.CellEdgeVectors() | classes.FacetEdgeVectors():
                table = self._corner_combinations(e)[:, component[0], None]
                return self._interpolate(f"w0 + {component[1]}", 3, table)
            case classes.CellCoordinate():
                if directions:
                    return self._graph.literal(float(directions == component))
                values = rule.cell_points[..., component[0]]
            case classes.QuadratureWeight():
                values = rule.weights[None]
            case classes.ReferenceNormal():
                values = basix.cell.facet_outward_normals(cell)[:, component[0], None]
            case classes.CellFacetJacobian():
                values = basix.cell.facet_jacobians(cell)[:, *component, None]
            case classes.ReferenceCellVolume():
                values = np.full((1, 1), basix.cell.volume(cell))
            case classes.ReferenceFacetVolume():
                values = basix.cell.facet_reference_volumes(cell)[:, None]
            case classes.CellOrientation():
                return self._graph.one
            case _:
                raise UnsupportedTerm(
                    f"uses {type(e).__name__}, which is not defined on these cells. "
                    "For a length, use the largest entry of |Jᵀn| or a DG0 Function"
                )
        values = _squeeze(values)
        if values.size == 1:
            return self._graph.literal(values.item())
        address = self._tables.address(values, "f", "q")
        return self._graph.leaf(f"splat(*({address}))", varies=values.shape[1] > 1)

    def _corner_combinations(self, e: Expr) -> Array:
        """Vertices or edges as sums of geometry nodes, with shape (sides or 1, count, nodes)."""
        cell = self._rule.cell
        vertices = np.eye(self._geometry.dim)[: len(basix.geometry(cell))]
        if isinstance(e, classes.CellVertices):
            return vertices[None]
        start, end = np.transpose(basix.topology(cell)[1])
        edges = vertices[end] - vertices[start]
        if isinstance(e, classes.CellEdgeVectors):
            return edges[None]
        return edges[[side[1] for side in basix.cell.sub_entity_connectivity(cell)[-2]]]

    def _interpolate(self, values: str, step: int, table: Array) -> int:
        if not table.any():
            return self._graph.zero
        table = _squeeze(table)
        address = self._tables.address(table, "f", "q")
        code = f"interpolate({values}, {step}, {address}, {table.shape[2]})"
        return self._graph.leaf(code, varies=table.shape[1] > 1)


def _flatten(component: tuple[int, ...], shape: tuple[int, ...]) -> int:
    return int(np.ravel_multi_index(component, shape)) if shape else 0


def _squeeze(table: Array) -> Array:
    """Keep one side or one point of a table that is the same on all."""
    for axis in (0, 1):
        first = table.take([0], axis)
        if np.abs(table - first).max() <= 1e-14 * np.abs(table).max():
            table = first
    return table
