"""Conditions that do not do what they say, since only diffusion and inflow let them act."""

import numpy as np
from dolfinx import fem

from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._skeleton import Skeleton
from dolfinx_hdg._types import Mask
from dolfinx_hdg.method.conditions import Condition, Membrane, Neumann, Placed, TotalFlux


class IdleConditions:
    """Keeps track of where conditions have acted, and warns of each fault once."""

    def __init__(self, skeleton: Skeleton, conditions: list[Placed]) -> None:
        self._skeleton = skeleton
        self._idle = {
            n: p for n, p in enumerate(conditions) if not isinstance(p.condition, Membrane)
        }
        self._walls = {n: p for n, p in self._idle.items() if isinstance(p.condition, TotalFlux)}

    def note(self, diffusive: Mask, inflow: Mask, outflow: Mask) -> None:
        """Take note of what each facet carries now. Collective."""
        for number, (condition, facets) in list(self._walls.items()):
            leaks = facets & outflow & ~diffusive
            if _is_zero_flux(condition) and (place := self._skeleton.place_of(leaks)):
                del self._walls[number]
                warn(
                    f"boundary[{number}] is TotalFlux(0), but mass leaves through it at {place}: "
                    "flow crosses it outwards, and there is no diffusion to hold u back. For a "
                    "closed wall, give a velocity along it, or some diffusion. For clean inflow, "
                    "name the inlet's facets alone."
                )
        for number, (_, facets) in list(self._idle.items()):
            if on_any_rank(self._skeleton.mesh.comm, (facets & (diffusive | inflow)).any()):
                del self._idle[number]

    def warn(self) -> None:
        """Warn of the conditions that have not acted so far."""
        idle, self._idle = self._idle, {}
        for number, (condition, _) in idle.items():
            if not _is_zero_flux(condition):
                warn(
                    f"boundary[{number}], a {type(condition).__name__} condition, acts nowhere: "
                    "its facets have neither diffusion across them nor inflow. Check its facets "
                    "and the sign of `beta`, or remove it."
                )


def _is_zero_flux(condition: Condition) -> bool:
    flux = condition.flux if isinstance(condition, Neumann | TotalFlux) else None
    return isinstance(flux, fem.Constant) and not np.any(flux.value)
