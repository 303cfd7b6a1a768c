"""Warn if the true solution leaves the bounds, and not only the discrete one.

By the maximum principle, the true solution can leave its bounds only where the data would push a
constant u that equals the bound beyond it. That push is called the *drive* here.
"""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from ufl.core.expr import Expr

from dolfinx_hdg._cells import describe_cell, owned_cells
from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import first_of, maximum, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Snapshot, cell_kernel, side_kernel
from dolfinx_hdg.limiting.bounds import Bounds
from dolfinx_hdg.limiting.contents import Limited
from dolfinx_hdg.limiting.passages import Passages
from dolfinx_hdg.method.conditions import Dirichlet, Neumann, Robin, TotalFlux
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import is_advective
from dolfinx_hdg.postprocess.exchange import into_fractures
from dolfinx_hdg.space import skeleton_of

_NOISE = 1e-8
# The fraction of the range by which the data may drive a cell beyond a bound without a warning.
_NOTICEABLE = 1e-3


class Breaches:
    """Adds up how far the data have driven each cell out of bounds, and warns of it once.

    Attributes:
        sources: The Functions and Constants that a solve's snapshot must hold.
    """

    def __init__(
        self, bounds: Bounds, name: str, parts: Sequence[Limited], passages: Sequence[Passages]
    ) -> None:
        self._bounds, self._name, self._parts, self._passages = bounds, name, parts, passages
        self._drives = [_Drive(part.method, part.reaction) for part in parts]
        self._driven = [np.zeros(owned_cells(part.method.space.mesh)) for part in parts]
        self._has_warned = False
        self.sources = [source for drive in self._drives for source in drive.sources]

    def check_values(self, scale: float, snapshot: Snapshot) -> None:
        """Refuse Dirichlet values that are out of bounds where they act. Collective."""
        for drive in self._drives:
            drive.check_values(self._bounds, scale, snapshot)

    def note(
        self, values: list[Array], contents: list[Array], scale: float, snapshot: Snapshot
    ) -> None:
        """Account for one solve, given nodal values and contents before limiting. Collective."""
        if self._has_warned:
            return
        flows = [passages.flows for passages in self._passages]
        if flows[1:]:
            gained = into_fractures(self._parts[0].method.space, flows[0])
            flows[1] = np.column_stack([flows[1], -gained])
        for number, part in enumerate(self._parts):
            means = values[number] @ part.content.scaler.weights
            for sign, bound in self._bounds.sides():
                cells = np.flatnonzero(sign * (means - bound) > _NOISE * scale)
                drive = self._drives[number].beyond(
                    sign, bound, cells, flows[number][cells], snapshot
                )
                excess = np.abs(contents[number][cells] - part.content.at(bound)[cells])
                share = np.divide(drive, excess, out=np.sign(drive), where=drive < excess)
                self._driven[number][cells] += share * np.abs(means[cells] - bound)
        beyond = [driven * (driven > _NOTICEABLE * scale) for driven in self._driven]
        if place := place_of_largest(self._parts, beyond):
            self._has_warned = True
            warn(
                f"The data drive {self._name} out of bounds={self._bounds} near {place}: a source, "
                "a reaction, a boundary flux or a divergence of `beta`. The limiter hides that, "
                "and so changes the answer. Widen the bounds or, for a computed velocity, pass "
                "form='advective' to the Equation."
            )


def place_of_largest(parts: Sequence[Limited], values: Sequence[Array]) -> str | None:
    """Describe the cell with the largest value, or `None` if none is positive. Collective."""
    meshes, largest = [part.method.space.mesh for part in parts], [v.max(initial=0) for v in values]
    which, overall = int(np.argmax(largest)), maximum(meshes[0].comm, max(largest))
    if not overall > 0:
        return None
    is_here = largest[which] == overall
    place = describe_cell(meshes[which], values[which].argmax()) if is_here else None
    return first_of(meshes[0].comm, place)


class _Drive:
    """The net rate at which sources, reactions and fluxes add mass to a cell if u equals a bound.

    Args:
        method: The steady equation.
        reaction: A further source, as a function of u.

    Attributes:
        sources: The data that a solve's snapshot must hold.
    """

    def __init__(self, method: Discretization, reaction: Callable[[Expr], Expr] | None) -> None:
        self._mesh, skeleton = method.space.mesh, skeleton_of(method.space)
        self._bound = bound = fem.Constant(self._mesh, 0.0)
        self._is_conservative = not is_advective(method.equation)
        terms = [method.equation.f, -method.equation.gamma * bound]
        terms += [reaction(bound)] if reaction else []
        integrands = ufl.as_vector([sum(terms), sum(map(abs, terms))])
        self._inside = cell_kernel(self._mesh, integrands, method.measures.cell_degree, "sum")

        self._inflows, self._values, degree = [], [], method.measures.facet_degree
        for condition, facets in method.conditions:
            match condition:
                case Neumann(flux):
                    datum = -flux
                case TotalFlux(flux):
                    datum = method.sides.normal_velocity * bound - flux
                case Robin(coefficient, value):
                    datum = coefficient * (value - bound)
                case Dirichlet(value):
                    datum = value
                case _:
                    continue
            is_value = isinstance(condition, Dirichlet)
            pair = map(method.where_data_act, (datum, 1 if is_value else abs(datum)))
            kernel = side_kernel(skeleton, ufl.as_vector(list(pair)), degree, "sum")
            sides = facets[skeleton.facets]
            if is_value:
                cells = np.flatnonzero(sides.any(axis=1))
                self._values.append((kernel, cells, sides[cells]))
            else:
                self._inflows.append((kernel, sides))
        kernels = [self._inside, *(k for k, _ in self._inflows), *(k for k, _, _ in self._values)]
        self.sources = [s for kernel in kernels for s in kernel.sources if s is not bound]

    def beyond(
        self, sign: float, bound: float, cells: NDArray[np.intp], flows: Array, snapshot: Snapshot
    ) -> Array:
        """The drive beyond a bound in some cells. `flows` holds ∫ β·n over each of their sides."""
        self._bound.value = bound
        gain, size = self._inside.tabulate(snapshot, cells, live=[self._bound]).T
        for kernel, sides in self._inflows:
            on_sides = kernel.tabulate(snapshot, cells, live=[self._bound])
            more, more_size = (on_sides * sides[cells, :, None]).sum(axis=1).T
            gain, size = gain + more, size + more_size
        if self._is_conservative:
            gain = gain - bound * flows.sum(axis=1)
        size = size + abs(bound) * np.abs(flows).sum(axis=1)
        return np.maximum(sign * gain - _NOISE * size, 0)

    def check_values(self, bounds: Bounds, scale: float, snapshot: Snapshot) -> None:
        """Refuse Dirichlet values that are out of bounds where they act. Collective."""
        with shared_errors(self._mesh.comm):
            for kernel, cells, sides in self._values:
                integrals = kernel.tabulate(snapshot, cells)
                cell, side = np.nonzero(sides & (integrals[..., 1] > 0))
                means = np.divide(*integrals[cell, side].T)
                require_within(bounds, scale, means, cells[cell], self._mesh, "A Dirichlet value")


def require_within(
    bounds: Bounds, scale: float, means: Array, cells: NDArray[np.intp], mesh: Mesh, name: str
) -> None:
    """Raise a ValueError if data are out of bounds, given their cell or facet means."""
    breach = np.abs(means - np.clip(means, *bounds))
    if breach.max(initial=0) > _NOISE * scale:
        worst = breach.argmax()
        raise ValueError(
            f"{name} is {means[worst]:g} near {describe_cell(mesh, cells[worst])}, outside "
            f"bounds={bounds}. Widen the bounds, or give values within them."
        )
