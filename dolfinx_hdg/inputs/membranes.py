"""The resistance of all membranes, as one coefficient on the facets."""

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_function
from dolfinx_hdg.method.conditions import Membrane, Placed
from dolfinx_hdg.space import HDGSpace, skeleton_of


def membrane_resistance(space: HDGSpace, conditions: list[Placed]) -> Expr | None:
    """The resistance of the membrane on each facet, which is 0 on most. `None` if there is none."""
    membranes = [(c, facets) for c, facets in conditions if isinstance(c, Membrane)]
    if not membranes:
        return None
    numbers = new_function(skeleton_of(space).function_space(("DG", 0), on_facets=True))
    resistance = fem.Constant(space.mesh, 0.0)
    for number, (membrane, facets) in enumerate(membranes, 1):
        numbers.x.array[numbers.function_space.dofmap.list[facets, 0]] = number
        resistance = ufl.conditional(ufl.eq(numbers, number), membrane.resistance, resistance)
    return resistance
