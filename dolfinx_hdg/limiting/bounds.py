"""The `bounds` argument, and its checks."""

import math
from numbers import Real
from typing import Any, NamedTuple

from dolfinx_hdg._numbers import as_list

#: A lower and an upper bound, of which either may be `None`.
GivenBounds = tuple[float | None, float | None] | None


class Bounds(NamedTuple):
    """A lower and an upper bound, of which one may be infinite."""

    lower: float
    upper: float

    def sides(self) -> list[tuple[float, float]]:
        """A pair (sign, bound) for each finite bound. The sign is 1 above, and −1 below."""
        return [
            (s, bound) for s, bound in ((1, self.upper), (-1, self.lower)) if math.isfinite(bound)
        ]

    def __str__(self) -> str:
        return "({}, {})".format(*(f"{b:g}" if math.isfinite(b) else None for b in self))


def checked_bounds(given: Any) -> Bounds | None:
    """The bounds, or `None` if there is none."""
    if given is None:
        return None
    pair = as_list(given)
    if len(pair) != 2 or not all(isinstance(bound, Real | None) for bound in pair):
        raise TypeError(f"`bounds` must be two numbers, as in (0, 1) or (0, None), not {given!r}.")
    limits = zip(pair, (-math.inf, math.inf), strict=True)
    bounds = Bounds(*(float(missing if bound is None else bound) for bound, missing in limits))
    if not bounds.lower < bounds.upper:
        raise ValueError(f"`bounds` is {given!r}. The lower bound must be below the upper one.")
    return bounds if bounds.sides() else None
