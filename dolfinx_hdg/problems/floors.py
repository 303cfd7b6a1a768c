"""The least concentrations that isotherms and diffusivities are evaluated at."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import maximum

# As a share of a species' largest value. The second keeps powers of it from underflowing.
_SHARE, _LEAST = 1e-12, 1e-100


class Floors:
    """A tiny positive concentration for each species, as one group's equations see it.

    Args:
        functions: Every species' concentration in the rock, by name.

    Attributes:
        constant: The floors, in the alphabetical order of the names.
    """

    def __init__(self, functions: Mapping[str, fem.Function]) -> None:
        self._functions = dict(sorted(functions.items()))
        self._mesh = next(iter(functions.values())).function_space.mesh
        self.constant = fem.Constant(self._mesh, np.full(len(functions), _SHARE))
        self._in_use: set[str] = set()
        self._must_be_positive: set[str] = set()

    def __getitem__(self, name: str) -> Expr:
        self._in_use.add(name)
        return self.constant[list(self._functions).index(name)]

    def raised(self, name: str, concentration: Expr) -> Expr:
        """A concentration that is nowhere below its floor."""
        return ufl.max_value(concentration, self[name])

    def expect_positive(self, names: set[str]) -> None:
        """Have `update` warn if these are negative by more than an undershoot."""
        self._must_be_positive |= names

    def update(self) -> None:
        """Follow the concentrations. One that is zero everywhere keeps its floor. Collective."""
        for number, (name, function) in enumerate(self._functions.items()):
            if name not in self._in_use:
                continue
            values, comm = function.x.array, self._mesh.comm
            above, below = (maximum(comm, (sign * values).max(initial=0)) for sign in (1, -1))
            if above or below:
                self.constant.value[number] = max(_SHARE * max(above, below), _LEAST)
            if name in self._must_be_positive and below > 10 * above:
                self._must_be_positive.remove(name)
                warn(
                    f"{name!r} is negative, but a nonlinear `storage` and an `equation` that "
                    "depends on c are evaluated at positive concentrations only. Check the signs "
                    "of its data, or shift it, as from °C to kelvin."
                )
