"""The hybridizable interior-penalty method.

Find u in the cells and û on the facets such that, for all v and v̂,

    (κ∇u − βu, ∇v) + (γu, v) + ⟨σ̂·n, v − v̂⟩ − ε⟨κ∇v·n, u − û⟩ + ⟨β·n û, v̂⟩_∂Ω = (f, v),

where ⟨·,·⟩ runs over the boundary of every cell and σ̂·n = (−κ∇u + βu)·n + τ(u − û).
As it stands, this lets no diffusive flux through ∂Ω; each condition adds its terms on Γ⁻.
"""

from collections.abc import Callable, Iterable

import numpy as np
import ufl
from dolfinx import fem
from ufl import conditional, dot, grad
from ufl.core.expr import Expr

from dolfinx_hdg.method.boundary import Condition, Dirichlet, Neumann, Robin, TotalFlux, place
from dolfinx_hdg.method.equation import Equation, on_mesh, on_sides, total_flux
from dolfinx_hdg.method.functions_of_x import with_ufl_data
from dolfinx_hdg.method.regimes import Regimes
from dolfinx_hdg.method.scheme import EPSILON, Scheme
from dolfinx_hdg.method.stability import warn_if_unstable
from dolfinx_hdg.method.stabilization import Stabilization
from dolfinx_hdg.space import HDGSpace, require_space, skeleton_of

Boundary = Iterable[Condition] | Condition | None


class Discretization:
    """An equation and its boundary conditions, as the method sees them.

    Attributes:
        a: The bilinear form.
        L: The linear form.
    """

    def __init__(
        self, space: HDGSpace, equation: Equation, boundary: Boundary, scheme: Scheme | None
    ) -> None:
        scheme = Scheme() if scheme is None else scheme
        if not isinstance(scheme, Scheme):
            raise TypeError(f"`scheme` must be a Scheme, not {type(scheme).__name__}.")
        self.space, self.epsilon = require_space(space), EPSILON[scheme.variant]
        self.equation = on_mesh(equation, space.mesh)
        self.sides = on_sides(self.equation, space.mesh)
        self.n = ufl.FacetNormal(space.mesh)
        self.cell_degree, self.facet_degree = quadrature_degrees(space)
        self.dx = space.dx(degree=self.cell_degree)
        self.ds_cell = space.ds_cell(degree=self.facet_degree)
        self.ds = space.ds()(degree=self.facet_degree)

        conditions = place(boundary, skeleton_of(space))
        fed = np.zeros_like(skeleton_of(space).on_boundary)
        for condition, facets in conditions:
            fed |= facets & (not isinstance(condition, Neumann))
        self.stabilization = Stabilization(space, self.sides, scheme)
        self.regimes = Regimes(
            space,
            self.equation.kappa,
            self.sides,
            self.stabilization,
            scheme,
            fed,
            self.facet_degree,
        )
        self.tau = self.stabilization.tau(self.regimes.enters_diffusion)

        fields = ufl.MixedFunctionSpace(space.cell, space.trace)
        self._trial, self._test = ufl.TrialFunctions(fields), ufl.TestFunctions(fields)
        self._imposed: list[tuple[Expr, ufl.Measure]] = []
        self.a, self.L = self._interior_forms()
        for condition, facets in conditions:
            self._add_condition(condition, facets)
        if scheme.penalty is not None:
            warn_if_unstable(space, scheme, self._diffusion(), self.regimes.diffusive_cells)

    def numerical_flux(self, u: Expr, u_hat: Expr) -> Expr:
        """σ̂·n, out of each cell."""
        return dot(total_flux(self.sides, u), self.n) + self.tau * (u - u_hat)

    def over_sides(
        self, integrand: Callable[[Expr], Expr], u_hat: Expr, *, boundary_only: bool = False
    ) -> ufl.Form:
        """Integrate a function of the trace that cells see: Dirichlet data, or else û."""
        form = integrand(u_hat) * (self.ds if boundary_only else self.ds_cell)
        for g, ds in self._imposed:
            form += self._on_inflow(integrand(g) - integrand(u_hat)) * ds
        return form

    def _interior_forms(self) -> tuple[ufl.Form, ufl.Form]:
        (u, u_hat), (v, v_hat) = self._trial, self._test
        equation, dx, ds_cell, ds = self.equation, self.dx, self.ds_cell, self.ds

        a = (-dot(total_flux(equation, u), grad(v)) + equation.gamma * u * v) * dx
        a += self.numerical_flux(u, u_hat) * (v - v_hat) * ds_cell
        a -= self.epsilon * self._conormal(v) * (u - u_hat) * ds_cell
        a += self.stabilization.normal_velocity * u_hat * v_hat * ds
        # Where a facet carries nothing, û is the mean of its sides.
        a += self.regimes.idle_weight * (u_hat - u) * v_hat * ds_cell
        # Stock DOLFINx needs a linear form for each field.
        L = equation.f * v * dx + fem.Constant(self.space.mesh, 0.0) * v_hat * ds
        return a, L

    def _add_condition(self, condition: Condition, facets: np.ndarray) -> None:
        """Add ⟨q − β·n û, v̂⟩ on Γ⁻, where q is the total flux that the condition lets out."""
        (u, u_hat), (v, v_hat) = self._trial, self._test
        beta_n = self.stabilization.normal_velocity
        ds = self.space._measure(facets)(degree=self.facet_degree)

        match with_ufl_data(self.space, condition, facets):
            case Neumann(flux):
                left, right = None, -flux * v_hat
            case TotalFlux(flux):
                left, right = -beta_n * u_hat * v_hat, -flux * v_hat
            case Robin(coefficient, value):
                left, right = coefficient * u_hat * v_hat, coefficient * value * v_hat
            case Dirichlet(g):
                # The cell sees g in place of û, and û becomes the projection of g.
                weight = self.stabilization.diffusive_penalty + abs(beta_n)
                test = self.tau * v - self.epsilon * self._conormal(v) + weight * v_hat
                left = (self.numerical_flux(u, u_hat) - beta_n * u_hat) * v_hat + u_hat * test
                right = g * test
                self._imposed.append((g, ds))
        if left is not None:
            self.a += self._on_inflow(left) * ds
        self.L += self._on_inflow(right) * ds

    def _diffusion(self) -> ufl.Form:
        """The part of the bilinear form whose coercivity rests on the penalty."""
        (u, u_hat), (v, v_hat) = self._trial, self._test
        flux = -self._conormal(u) + self.stabilization.diffusive_penalty * (u - u_hat)
        on_facets = flux * (v - v_hat) - self.epsilon * self._conormal(v) * (u - u_hat)
        return dot(self.equation.kappa * grad(u), grad(v)) * self.dx + on_facets * self.ds_cell

    def _conormal(self, v: Expr) -> Expr:
        return dot(self.sides.kappa * grad(v), self.n)

    def _on_inflow(self, integrand: Expr) -> Expr:
        return conditional(self.regimes.receives_data, integrand, 0)


def interior_penalty_forms(
    space: HDGSpace, equation: Equation, boundary: Boundary = None, scheme: Scheme | None = None
) -> tuple[ufl.Form, ufl.Form, list[fem.DirichletBC]]:
    """The method as plain UFL over `ufl.MixedFunctionSpace(space.cell, space.trace)`.

    Args:
        space: The space.
        equation: The equation.
        boundary: Boundary conditions. Boundary with none has no diffusive flux.
        scheme: The variant and the stabilization. The default is `Scheme()`.

    Returns:
        The bilinear form, the linear form and a list for `bcs`. The forms themselves
        impose all of `boundary`, point by point, so the list is empty and yours to add to.
    """
    method = Discretization(space, equation, boundary, scheme)
    return method.a, method.L, []


def quadrature_degrees(space: HDGSpace) -> tuple[int, int]:
    """For cells and facets. Facets get a spare point, since β·n may vanish at one."""
    domain = space.mesh.ufl_domain()
    curvature = domain.ufl_coordinate_element().embedded_subdegree - 1
    on_facets = 2 * space.degree + 2 + 2 * curvature
    return on_facets - domain.is_piecewise_linear_simplex_domain(), on_facets
