"""The choices that pick one method from the family."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real

from dolfinx_hdg._types import Coefficient

#: The factor ε of the symmetry term.
EPSILON = {"symmetric": 1, "incomplete": 0, "nonsymmetric": -1}
STABILIZATIONS = ("oriented", "scharfetter-gummel", "additive")

THETA_RULE = "θ must be above 1/2 for 'additive' and at least 1 for 'scharfetter-gummel'"


@dataclass(frozen=True, eq=False)
class Scheme:
    """A variant of the interior-penalty method and its stabilization τ.

    Args:
        variant: "symmetric" (ε = 1), "incomplete" (ε = 0) or "nonsymmetric" (ε = −1).
        stabilization: "oriented", "scharfetter-gummel" or "additive".
        theta: The upwind parameter θ of the last two: a number or a field, 1 by default.
        penalty: The number α in τ_κ = α n·κn / h. The default is 2(k+1)(k+2), raised where
            stability needs it: in 3D, and for anisotropic κ on quadrilaterals.
    """

    variant: str = "symmetric"
    stabilization: str = "oriented"
    theta: Coefficient | None = None
    penalty: float | None = None

    def __post_init__(self) -> None:
        check_option("variant", self.variant, EPSILON)
        check_option("stabilization", self.stabilization, STABILIZATIONS)
        if self.theta is not None and self.stabilization == "oriented":
            raise ValueError(
                "The oriented stabilization takes no `theta`. Leave it out, or choose "
                "stabilization='scharfetter-gummel' or 'additive'."
            )
        if isinstance(self.theta, Real) and not admits(self, float(self.theta)):
            raise ValueError(f"`theta` is {self.theta}, but {THETA_RULE}.")
        penalty = self.penalty
        if penalty is not None and not (isinstance(penalty, Real) and 0 < penalty < math.inf):
            raise ValueError(f"`penalty` must be a positive number or None, not {penalty!r}.")


def admits(scheme: Scheme, theta: Coefficient) -> Coefficient:
    """Whether the scheme is coercive with this θ, or with each of an array of them."""
    # A field that was interpolated from 1 may fall short of it by round-off.
    return theta > 0.5 if scheme.stabilization == "additive" else theta >= 1 - 1e-12


def check_option(name: str, value: object, valid: Collection[object]) -> None:
    """Raise a ValueError that lists the valid options, unless the value is one of them."""
    if value not in tuple(valid):
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, valid))}.")
