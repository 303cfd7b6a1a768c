"""The L2 error against a known solution, and residual error indicators."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array, Coefficient
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.functions_of_x import is_function_of_x
from dolfinx_hdg.kernels import Snapshot, cell_kernel, evaluate
from dolfinx_hdg.kernels.rules import interior_rule
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import cell_height, residual
from dolfinx_hdg.postprocess.fluxes import side_integrals
from dolfinx_hdg.postprocess.sampling import sample
from dolfinx_hdg.space import HDGSpace


def l2_error(space: HDGSpace, u: Expr, exact: Coefficient, degree: int) -> float:
    """‖u − exact‖, by a quadrature rule of the given degree."""
    mesh = space.mesh
    if is_function_of_x(exact):
        rule = interior_rule(mesh.basix_cell(), False, degree)
        both = ufl.as_vector([u, abs(ufl.JacobianDeterminant(mesh))])
        values, volumes = np.moveaxis(evaluate(mesh, both, rule.points), -1, 0)
        squares = (values - sample(mesh, exact, rule.points, "exact")) ** 2 * volumes @ rule.weights
    else:
        difference = u - as_coefficient(mesh, exact, "exact")
        squares = cell_kernel(mesh, difference**2, degree, "sum").tabulate()
    error = float(np.sqrt(mesh.comm.allreduce(squares.sum())))
    if not np.isfinite(error):
        raise ValueError("`exact` overflows or is undefined in the domain. Give finite values.")
    return error


def error_indicators(
    method: Discretization, u: Expr, trace: Expr, snapshot: Snapshot, extra: Expr | float
) -> Array:
    """For each cell, η = (‖f − div σ − γu‖² + ‖τ(u − û)‖² / h)^½ / rate.

    The rate at which the cell diffuses, flushes and reacts turns residuals into an estimate of
    the L2 error in every regime. As τ vanishes upstream of I⁻, the true jump there costs nothing.
    `extra` is a further source.
    """
    mesh, equation, order = method.space.mesh, method.equation, method.space.degree + 1
    K = ufl.JacobianInverse(mesh)
    velocity = K * equation.beta
    rate = order**2 * ufl.tr(K * equation.kappa * K.T) + abs(equation.gamma)
    rate += order * ufl.sqrt(ufl.dot(velocity, velocity))
    integrands = ufl.as_vector([(residual(equation, u) + extra) ** 2, rate, 1])
    inside = cell_kernel(mesh, integrands, method.measures.cell_degree, "sum")
    squares, rates, volumes = inside.tabulate(snapshot, live=[u, extra]).T

    height = cell_height(mesh)
    own_flux = -method.sides.conormal(ufl.grad(u))
    jumps = side_integrals(
        method, lambda seen: (method.excess_flux(u, seen) - own_flux) ** 2 / height, trace
    )
    squares = squares + np.maximum(jumps.tabulate(snapshot, live=[u, trace]), 0).sum(axis=1)
    return np.sqrt(squares) * volumes / np.where(rates > 0, rates, np.inf)
