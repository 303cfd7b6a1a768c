"""The stabilization τ on the boundary of each cell."""

import ufl
from dolfinx import fem
from dolfinx.mesh import CellType
from ufl import conditional, max_value
from ufl.core.expr import Expr

from dolfinx_hdg.method.coefficients import as_coefficient
from dolfinx_hdg.method.equation import Equation, cell_height, from_inside
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.space import HDGSpace

# Beyond this Péclet number, τ_κ B(Pe) is below the round-off of β·n.
_LARGE_PECLET = 50


class Stabilization:
    """The quantities of which τ is made.

    Args:
        space: The space.
        equation: The equation as cells see it on their boundaries.
        scheme: The scheme.

    Attributes:
        normal_velocity: β·n.
        normal_diffusivity: n·κn.
        diffusive_penalty: τ_κ = α n·κn / h.
        theta: θ.
    """

    def __init__(self, space: HDGSpace, equation: Equation, scheme: Scheme) -> None:
        mesh, kappa = space.mesh, equation.kappa
        n = ufl.FacetNormal(mesh)
        alpha = default_penalty(space, kappa)
        if scheme.penalty is not None:
            alpha = fem.Constant(mesh, float(scheme.penalty))
        theta = 1.0 if scheme.theta is None else scheme.theta
        self._name = scheme.stabilization
        self.theta = from_inside(as_coefficient(mesh, theta, "theta", [()], space.facet_mesh), mesh)
        self.normal_velocity = ufl.dot(equation.beta, n)
        self.normal_diffusivity = ufl.dot(n, kappa * n) if kappa.ufl_shape else kappa
        self.diffusive_penalty = alpha * max_value(self.normal_diffusivity, 0) / cell_height(mesh)

    def tau(self, enters_diffusion: Expr) -> Expr:
        """τ, given the condition that holds on the hyperbolic side of the interface I⁻."""
        tau_kappa, beta_n = self.diffusive_penalty, self.normal_velocity
        if self._name == "oriented":
            # τ_κ B(β·n / τ_κ), as B(−s) = B(s) + s. It vanishes on I⁻ by itself.
            return _fitted(tau_kappa, abs(beta_n)) + max_value(-beta_n, 0)
        upwind = self.theta * abs(beta_n)
        diffusive = tau_kappa if self._name == "additive" else _fitted(tau_kappa, upwind)
        return conditional(enters_diffusion, 0, diffusive + upwind)


def default_penalty(space: HDGSpace, kappa: Expr) -> Expr:
    """An α above the largest that cell eigenvalues show coercivity to need."""
    cell = space.mesh.topology.cell_type
    factor = {CellType.tetrahedron: 3, CellType.hexahedron: 4}.get(cell, 2)
    if cell == CellType.quadrilateral and kappa.ufl_shape:
        # From 2 for an isotropic κ to 3 for one of rank one.
        size, dim = ufl.tr(kappa), kappa.ufl_shape[0]
        shape = kappa / conditional(size > 0, size, 1)
        factor += (dim * ufl.inner(shape, shape) - 1) / (dim - 1)
    return factor * (space.degree + 1) * (space.degree + 2)


def _fitted(tau_kappa: Expr, speed: Expr) -> Expr:
    """τ_κ B(s) for s = speed / τ_κ from 0 to ∞, where B(s) = s / (eˢ − 1)."""
    resolved = speed < _LARGE_PECLET * tau_kappa
    s = conditional(resolved, speed, 0) / conditional(resolved, tau_kappa, 1)
    # The series avoids the cancellation in eˢ − 1; it is exact to round-off below 0.1.
    series = 1 - s / 2 + s**2 * (1 / 12 - s**2 * (1 / 720 - s**2 * (1 / 30240 - s**2 / 1209600)))
    large = max_value(s, 0.1)
    bernoulli = conditional(s < 0.1, series, large / (ufl.exp(large) - 1))
    return conditional(resolved, tau_kappa * bernoulli, 0)
