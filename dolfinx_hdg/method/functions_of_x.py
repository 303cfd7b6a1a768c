"""Boundary data that users give as Python functions of x."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array, Coefficient
from dolfinx_hdg.kernels import DerivedFunction
from dolfinx_hdg.kernels.rules import quadrature
from dolfinx_hdg.method.boundary import Condition
from dolfinx_hdg.method.coefficients import as_coefficient
from dolfinx_hdg.space import HDGSpace, skeleton_of


def is_function_of_x(value: Coefficient) -> bool:
    """Whether this is a Python function. UFL expressions are callable too."""
    return callable(value) and not isinstance(value, Expr)


def call_at(function: Callable[[Array], Any], points: Array, name: str) -> Array:
    """A function of x, called as `Function.interpolate` would, at points of shape (..., 3)."""
    flat = points.reshape(-1, 3)
    values = np.asarray(function(np.ascontiguousarray(flat.T)) if len(flat) else 0.0)
    if values.dtype.kind not in "biuf" or values.size not in (1, len(flat)):
        raise ValueError(
            f"`{name}` must return one real number for each point of x, which has the shape "
            f"{flat.T.shape}. It returned {values.dtype} of shape {values.shape}."
        )
    values = np.broadcast_to(values.ravel().astype(np.float64), len(flat))
    if not (finite := np.isfinite(values)).all():
        raise ValueError(
            f"`{name}` returned NaN or infinity at x = {flat[finite.argmin()]}. Give finite values."
        )
    return values.reshape(points.shape[:-1])


def with_ufl_data(space: HDGSpace, condition: Condition, facets: NDArray[np.bool_]) -> Condition:
    """The same condition, with its data checked and turned into UFL."""

    def as_ufl(name: str) -> Expr:
        value, label = getattr(condition, name), f"{type(condition).__name__}.{name}"
        if is_function_of_x(value):
            return _Projection(space, value, np.flatnonzero(facets), label)
        return as_coefficient(space.mesh, value, label, facet_mesh=space.facet_mesh)

    return replace(
        condition, **{name: as_ufl(name) for name in vars(condition) if name != "facets"}
    )


class _Projection(DerivedFunction):
    """A function of x, projected onto facets by quadrature so that it may jump at their corners.

    It is called again before each assembly, since it may read anything, such as the time.
    """

    def __init__(
        self, space: HDGSpace, function: Callable[[Array], Any], facets: NDArray[Any], name: str
    ) -> None:
        super().__init__(space.trace, name=name)
        rule = quadrature(
            space.mesh.basix_cell(), True, {"quadrature_degree": 2 * space.degree + 4}
        )
        geometry = space.facet_mesh.ufl_domain().ufl_coordinate_element()
        self._projector = rule.projector(space.trace.ufl_element())
        self._mapping = rule.tabulate(geometry, 0, ())[0][0]
        self._function, self._facets, self._mesh = function, facets, space.mesh
        self._corners = skeleton_of(space).geometry_nodes[
            space.facet_mesh.geometry.dofmaps[0][facets]
        ]
        self.refresh()

    def refresh(self) -> None:
        with shared_errors(self._mesh.comm):
            points = self._mapping @ self._mesh.geometry.x[self._corners]
            values = call_at(self._function, points, self.name)
        self.x.array[self.function_space.dofmap.list[self._facets]] = values @ self._projector
