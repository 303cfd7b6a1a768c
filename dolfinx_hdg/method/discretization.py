"""An equation and its conditions, as the method sees them."""

from collections.abc import Callable
from dataclasses import dataclass

import ufl
from ufl import conditional, dot, grad
from ufl.core.expr import Expr

from dolfinx_hdg.method.conditions import Dirichlet, Placed
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.measures import Measures
from dolfinx_hdg.method.regimes import Regimes
from dolfinx_hdg.method.sides import Sides
from dolfinx_hdg.space import HDGSpace


@dataclass(frozen=True, eq=False)
class Discretization:
    """All that the forms and the reports on a solution are made of. Its data are UFL."""

    space: HDGSpace
    equation: Equation
    conditions: list[Placed]
    sides: Sides
    regimes: Regimes[Expr]
    measures: Measures

    @property
    def tau(self) -> Expr:
        """The stabilization τ."""
        return self.sides.tau(self.regimes)

    def excess_flux(self, u: Expr, u_hat: Expr) -> Expr:
        """σ̂·n − β·n u: what diffusion and the stabilization carry out of each cell."""
        return self.tau * (u - u_hat) - dot(self.sides.kappa * grad(u), self.sides.n)

    def numerical_flux(self, u: Expr, u_hat: Expr) -> Expr:
        """σ̂·n, out of each cell."""
        return self.sides.normal_velocity * u + self.excess_flux(u, u_hat)

    def lifting(self, r: Expr, u: Expr, u_hat: Expr) -> Expr:
        """The symmetry term ε κr·n (u − û), in which r is the gradient of a test function."""
        return self.sides.epsilon * dot(self.sides.kappa * r, self.sides.n) * (u - u_hat)

    def where_data_act(self, integrand: Expr) -> Expr:
        """The integrand on Γ⁻, where there is diffusion across the facet or inflow, else 0."""
        diffuses = self.sides.normal_diffusivity > self.regimes.diffusion_noise
        flows_in = self.sides.normal_velocity < -self.regimes.flow_noise
        return conditional(ufl.Or(diffuses, flows_in), integrand, 0)

    def over_sides(
        self, integrand: Callable[[Expr], Expr], u_hat: Expr, *, boundary_only: bool = False
    ) -> ufl.Form:
        """Integrate a function of the trace that cells see: Dirichlet data, or else û."""
        form = integrand(u_hat) * (self.measures.ds if boundary_only else self.measures.ds_cell)
        for condition, facets in self.conditions:
            if isinstance(condition, Dirichlet):
                change = integrand(condition.value) - integrand(u_hat)
                form += self.where_data_act(change) * self.measures.over(facets)
        return form
