"""A resistance r between a cell and its trace, as membranes and fractures have.

With j = u − û, s = −κ∇u·n and the inflow a = max(−β·n, 0), the wall's law is s = (a + 1/r) j: flow
carries the upstream value, and diffusion adds j/r. Each term here is the plain one at r = 0.
"""

from dataclasses import dataclass

import ufl
from ufl import conditional
from ufl.core.expr import Expr

#: A resistance this large or larger counts as infinite.
SEALED = 1e150


@dataclass(frozen=True, eq=False)
class Wall:
    """The terms of the numerical flux that a resistance changes.

    Attributes:
        resistance: r, which is zero on most sides.
        inflow: a.
    """

    resistance: Expr
    inflow: Expr

    def unless_sealed(self, value: Expr) -> Expr:
        """The value where diffusion can pass, else 0."""
        return conditional(self.resistance < SEALED, value, 0)

    def excess_flux(self, s: Expr, j: Expr, tau: Expr) -> Expr:
        """Replaces s + τj. The penalty and the wall act as resistances in series."""
        share = self.unless_sealed(1 / (1 + tau * self.resistance))
        return self.inflow * j + share * (s + (tau - self.inflow) * j)

    def jump(self, s: Expr, j: Expr, tau_kappa: Expr) -> Expr:
        """Replaces j in the symmetry term. It is the residual of the wall's law."""
        r, a = self.resistance, self.inflow
        return ((1 + a * r) * j - r * s) / (1 + (tau_kappa + a) * r)


def half_of(resistance: Expr, beta_n: Expr) -> Expr:
    """The r on each side of a membrane, such that its diffusive flux is jump / resistance.

    Flow between them makes their joint resistance r (2 + |β·n| r), so r is below one half.
    """
    r = resistance / (1 + ufl.sqrt(1 + abs(beta_n) * ufl.max_value(resistance, 0)))
    return conditional(resistance < SEALED, r, SEALED)
