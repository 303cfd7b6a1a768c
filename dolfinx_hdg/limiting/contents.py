"""The quantity that the limiter conserves in each cell, called its *content*.

A cell's balance reads: content + outflows = sources. In a steady problem the content is ∫ γu. In a
Runge–Kutta stage it also holds the stored mass, divided by the stage's length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._cells import owned_cells
from dolfinx_hdg._functions import new_function
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Field, Layout, Snapshot, cell_kernel, form_kernel
from dolfinx_hdg.limiting.bounds import Bounds
from dolfinx_hdg.limiting.scaling_about_means import Reach, Scaler
from dolfinx_hdg.method.discretization import Discretization


class LinearContent:
    """The content ∫ γu, where the γ of a stage includes the storage term.

    Attributes:
        sources: The data that `update` reads.
        scaler: Shrinks the cells' polynomials.
    """

    def __init__(self, stage: Discretization, bounds: Bounds) -> None:
        space, element = stage.space, stage.space.cell.ufl_element()
        form = ufl.max_value(stage.equation.gamma, 0) * ufl.TestFunction(space.cell)
        layout = Layout((Field(element, False),), 0)
        self._kernel = form_kernel(form * stage.measures.dx, space, layout, 1)
        self._mesh, self.scaler = space.mesh, Scaler(space.cell, bounds)
        self._seen: Snapshot | None = None
        self.sources = self._kernel.sources

    def update(self, snapshot: Snapshot) -> None:
        """Read the coefficients of a solve from its snapshot. Collective."""
        if snapshot.differs(self._seen, self.sources, self._mesh):
            moments = self._kernel.tabulate(snapshot)
            self._sizes = moments.sum(axis=1)
            self._weights = np.tile(self.scaler.weights, (len(moments), 1))
            np.divide(moments, self._sizes[:, None], self._weights, where=self._sizes[:, None] > 0)
        self._seen = snapshot

    def of(self, values: Array) -> Array:
        """The content of each cell, from a row of nodal values for each."""
        return self._sizes * self._means(values)

    def at(self, value: float) -> Array:
        """The content of each cell if u is constant."""
        return self._sizes * value

    def fit(self, values: Array, gains: Array, slack: float) -> None:
        """Add `gains` to the cells' contents and scale the polynomials into bounds, in place."""
        cells = np.flatnonzero((gains != 0) & (self._sizes > 0))
        values[cells] += (gains[cells] / self._sizes[cells])[:, None]
        self.scaler.limit(values, self._means(values), slack)

    def _means(self, values: Array) -> Array:
        return np.einsum("ci,ci->c", self._weights, values)


class NonlinearContent:
    """The content ∫ g(u) for a nondecreasing g, such as an isotherm. Used as a `LinearContent`."""

    def __init__(
        self, stage: Discretization, bounds: Bounds, integrand: Callable[[fem.Function], Expr]
    ) -> None:
        space = stage.space
        self._u, self._nodes = new_function(space.cell), space.cell.dofmap.list
        degree = stage.measures.cell_degree
        self._kernel = cell_kernel(space.mesh, integrand(self._u), degree, "sum")
        self._bounds, self.scaler = bounds, Scaler(space.cell, bounds)
        self._all = np.arange(owned_cells(space.mesh))
        self.sources = [source for source in self._kernel.sources if source is not self._u]

    def update(self, snapshot: Snapshot) -> None:
        """Read the coefficients of a solve from its snapshot."""
        self._snapshot = snapshot

    def of(self, values: Array | float, cells: Any = None) -> Array:
        """The content of each cell, or of some."""
        cells = self._all if cells is None else cells
        self._u.x.array[self._nodes[cells]] = values
        return self._kernel.tabulate(self._snapshot, cells, live=[self._u])

    def at(self, value: float) -> Array:
        """The content of each cell if u is constant."""
        return self.of(value)

    def fit(self, values: Array, gains: Array, slack: float) -> None:
        """As for `LinearContent`. Scaling changes the content, so a root finder sets each mean."""
        from scipy.optimize.elementwise import find_root

        scaler, (lower, upper) = self.scaler, self._bounds
        means = values @ scaler.weights
        deviations, kept = values - means[:, None], np.clip(means, lower, upper)
        reach = scaler.reach(deviations, kept, slack)
        cells = np.flatnonzero(scaler.breaks(means, reach, slack) | (gains != 0))
        targets = self.of(values) + gains

        def polynomials(means: Array, cells: Any) -> Array:
            return scaler.scaled(deviations[cells], means, Reach(*(r[cells] for r in reach)))

        def misfit(means: Array, cells: Any) -> Array:
            cells = cells.astype(np.intp)
            return self.of(polynomials(means, cells), cells) - targets[cells]

        spread = (reach.down + reach.up)[cells] + slack
        low = kept[cells] - spread if np.isinf(lower) else np.full(len(cells), lower)
        high = kept[cells] + spread if np.isinf(upper) else np.full(len(cells), upper)
        at_low, at_high = misfit(low, cells), misfit(high, cells)
        found = np.where(at_low == at_high, kept[cells], np.where(at_low >= 0, low, high))
        if (inside := (at_low < 0) & (at_high > 0)).any():
            bracket, tolerances = (low[inside], high[inside]), {"xatol": 1e-6 * slack}
            found[inside] = find_root(
                misfit, bracket, args=(cells[inside],), tolerances=tolerances
            ).x
        values[cells] = polynomials(found, cells)


Content = LinearContent | NonlinearContent


class Limited(NamedTuple):
    """What the limiter needs to know of the rock, or of its fractures.

    Attributes:
        method: The steady equation.
        content: The content of its cells.
        u: The Function that a solve fills.
        trace: Its trace.
        reaction: A further source, as a function of u.
    """

    method: Discretization
    content: Content
    u: fem.Function
    trace: fem.Function
    reaction: Callable[[Expr], Expr] | None = None
