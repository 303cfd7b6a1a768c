"""The scaling limiter of Zhang and Shu: shrink a polynomial towards its mean until it fits."""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array, Mask
from dolfinx_hdg.limiting.bernstein import enclosure_of
from dolfinx_hdg.limiting.bounds import Bounds


class Reach(NamedTuple):
    """How far each polynomial goes below and above its mean, at most."""

    down: Array
    up: Array


class Scaler:
    """Limits rows of nodal values of a discontinuous Lagrange space. Creating one is collective.

    Attributes:
        weights: The weight of each node in the mean over the reference cell.
    """

    def __init__(self, space: fem.FunctionSpace, bounds: Bounds) -> None:
        element = space.ufl_element()
        self._bounds, self._enclosure, self.weights = bounds, None, np.ones(1)
        if element.dim > 1:
            with shared_errors(space.mesh.comm):
                self._enclosure = enclosure_of(element)
            points, weights = basix.make_quadrature(element.cell_type, element.degree)
            self.weights = weights @ element.tabulate(0, points)[0] / weights.sum()

    def reach(self, deviations: Array, means: Array, slack: float) -> Reach:
        """Bound the deviations from the means: sharply only where they would break a bound."""
        if not self._enclosure:
            return Reach(*np.zeros((2, len(means))))
        lower, upper = self._bounds
        down = self._enclosure.lowest(deviations, lower - means, slack)
        up = self._enclosure.lowest(-deviations, means - upper, slack)
        return Reach(-down, -up)

    def breaks(self, means: Array, reach: Reach, slack: float) -> Mask:
        """Whether each polynomial is out of bounds by more than the slack."""
        lower, upper = self._bounds
        return (means - reach.down < lower - slack) | (means + reach.up > upper + slack)

    def scaled(self, deviations: Array, means: Array, reach: Reach) -> Array:
        """The means, which must be in bounds, plus as much of the deviations as fits."""
        share = np.ones(len(means))
        rooms = means - self._bounds.lower, self._bounds.upper - means
        for room, needed in zip(rooms, reach, strict=True):
            np.divide(room, needed, out=share, where=room < share * needed)
        return means[:, None] + share[:, None] * deviations

    def limit(self, values: Array, means: Array, slack: float) -> None:
        """Scale the rows that break a bound, in place. A mean that is out of bounds is clipped."""
        deviations, kept = values - means[:, None], np.clip(means, *self._bounds)
        reach = self.reach(deviations, kept, slack)
        rows = np.flatnonzero(self.breaks(means, reach, slack))
        values[rows] = self.scaled(deviations[rows], kept[rows], Reach(*(r[rows] for r in reach)))
