"""Sources at points."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_vector
from dolfinx_hdg._types import Array, Coefficient, Points
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.points import agreed_points, outside_error, touching_cells
from dolfinx_hdg.inputs.watch import Watch
from dolfinx_hdg.kernels import DerivedFunction, Field, Layout, Snapshot, form_kernel
from dolfinx_hdg.method.measures import Measures
from dolfinx_hdg.space import HDGSpace, require_space


def point_source(space: HDGSpace, rates: Mapping[Points, Coefficient]) -> Expr:
    """A coefficient for `f` that adds mass at points, as in `point_source(space, {(0, 0): 1e-3})`.

    Its integral against each polynomial of `space.cell` is the rate times that one's value at the
    point. A point on a facet or a vertex is shared equally among the cells that touch it.

    Args:
        space: The space of the problem.
        rates: The mass added for each unit of time, at each point. A rate that changes in time
            is a Constant, or an expression of Constants.
    """
    mesh = require_space(space).mesh
    if not (isinstance(rates, Mapping) and rates):
        raise TypeError("`rates` must map points to rates, as in {(0.5, 0.5): 1e-3}.")
    points = agreed_points(mesh, list(rates))
    factors = [as_coefficient(mesh, rate, "a rate") for rate in rates.values()]
    is_fixed = np.array([isinstance(rate, Real) for rate in rates.values()])
    fixed = np.array([rate for rate in rates.values() if isinstance(rate, Real)], dtype=float)
    parts = [_Deltas(space, points[is_fixed], fixed)] if len(fixed) else []
    parts += [
        factors[i] * _Deltas(space, points[[i]], np.ones(1)) for i in np.flatnonzero(~is_fixed)
    ]
    return sum(parts[1:], parts[0])


class _Deltas(DerivedFunction):
    """The projection of Dirac's δ at some points, each times a number. It follows a moving mesh."""

    def __init__(self, space: HDGSpace, points: Array, sizes: Array) -> None:
        super().__init__(space.cell, new_vector(space.cell), "point source")
        self._points, self._sizes = points, sizes
        mass = ufl.TrialFunction(space.cell) * ufl.TestFunction(space.cell) * Measures(space).dx
        self._mass = form_kernel(mass, space, Layout((Field(self.ufl_element(), False),), 0), 2)
        self._watch = Watch(space.mesh, [space.mesh])
        self.refresh()

    def refresh(self) -> None:
        self._watch.if_changed(self._project)

    def _project(self, _: Snapshot) -> None:
        space = self.function_space
        which, cells, places = touching_cells(space.mesh, self._points)[:3]
        counts = space.mesh.comm.allreduce(np.bincount(which, minlength=len(self._points)))
        if not counts.all():
            raise outside_error(self._points[counts.argmin()])
        self.x.array[:] = 0
        if len(cells):
            loads = self.ufl_element().tabulate(0, places)[0] * (self._sizes / counts)[which, None]
            values = np.linalg.solve(self._mass.tabulate(cells=cells), loads[..., None])
            np.add.at(self.x.array, space.dofmap.list[cells], values[..., 0])
        self.x.scatter_forward()
