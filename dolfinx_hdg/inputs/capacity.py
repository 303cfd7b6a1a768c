"""Checks of the storage term: a capacity is not negative, and an isotherm does not fall."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.inputs.fractures import on_network
from dolfinx_hdg.inputs.functions_of_x import interpolated
from dolfinx_hdg.inputs.kinetics import slopes_of
from dolfinx_hdg.inputs.statement import Statement
from dolfinx_hdg.inputs.watch import Watch
from dolfinx_hdg.kernels import Snapshot, cell_kernel
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.fracture import Fracture
from dolfinx_hdg.method.measures import quadrature_degrees
from dolfinx_hdg.space import HDGSpace


class Capacity:
    """The capacity, which is checked again whenever its data change.

    Attributes:
        value: The capacity as UFL. In fractures it is multiplied by the aperture.
        storing_entries: The owned entries of u in the cells where it is not zero.
    """

    def __init__(
        self, space: HDGSpace, value: Coefficient, name: str, aperture: Expr | int = 1
    ) -> None:
        self._space, self._name = space, name
        value = interpolated(space, value, name, positive=True)
        self.value, extremes = aperture * value, ufl.as_vector([value, -value])
        self._kernel = cell_kernel(space.mesh, extremes, quadrature_degrees(space)[1], "max")
        self._watch = Watch(space.mesh, self._kernel.sources)
        self.check()

    def check(self) -> None:
        """Raise a ValueError if it has become negative. Collective."""
        self._watch.if_changed(self._check)

    def _check(self, snapshot: Snapshot) -> None:
        mesh = self._space.mesh
        highest, minus_lowest = self._kernel.tabulate(snapshot).T
        with shared_errors(mesh.comm):
            if (bad := ~(minus_lowest <= 0)).any():
                raise ValueError(
                    f"`{self._name}` is {-minus_lowest[bad][0]:g} at "
                    f"{describe_cell(mesh, bad.argmax())}. It must not be negative."
                )
        self.storing_entries = self._space.cell.dofmap.list[np.flatnonzero(highest > 0)]


class StorageCheck:
    """Checks that a species' stored mass does not fall as its concentration grows."""

    def __init__(
        self, method: Discretization, name: str | None, storage: Expr, u: fem.Function
    ) -> None:
        self._mesh, self._name = method.space.mesh, name
        (slope,) = slopes_of(storage, [u])
        self._kernel = cell_kernel(self._mesh, -slope, method.measures.cell_degree, "max")

    def check(self) -> None:
        """Raise a ValueError if it falls at the present concentrations. Collective."""
        with shared_errors(self._mesh.comm):
            if (falls := self._kernel.tabulate() > 0).any():
                raise ValueError(
                    f"`storage` of {self._name!r} falls as the concentration grows, at "
                    f"{describe_cell(self._mesh, falls.argmax())}. It must grow with it."
                )


def capacities(
    parts: list[Statement], rock: Coefficient, fracture: Fracture | None
) -> list[Capacity]:
    """The Capacity of the rock, and that of any fractures."""
    result = [Capacity(parts[0].space, rock, "capacity")]
    if fracture:
        value = on_network(parts[0].space, fracture.capacity, "`Fracture.capacity`")
        result.append(Capacity(parts[1].space, value, "Fracture.capacity", parts[1].aperture))
    return result
