# %% [markdown]
# # Mixed diffusion (LDG-H)
#
# Any hybridized form can be condensed. Here $q = -\kappa \nabla u$ is a second cell field, and
# $\hat q \cdot n = q \cdot n + \tau (u - \hat u)$. Both $u$ and $q$ converge with order $k + 1$,
# so a local problem on each cell gives a $u^*$ of order $k + 2$.

# %%
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, grad

import dolfinx_hdg as hdg
from convergence import boundary_values, l2_norm, print_orders


def data(domain):
    """κ, and the exact solution."""
    x = ufl.SpatialCoordinate(domain)
    return 1 + x[0] * x[1], ufl.exp(x[0]) * ufl.sin(3 * x[1] + 1)


def forms(space):
    kappa, exact = data(space.mesh)
    vectors = fem.functionspace(space.mesh, ("DG", space.degree, (space.mesh.geometry.dim,)))
    fields = ufl.MixedFunctionSpace(vectors, space.cell, space.trace)
    (q, u, u_hat), (r, v, v_hat) = ufl.TrialFunctions(fields), ufl.TestFunctions(fields)
    n = ufl.FacetNormal(space.mesh)
    degree = 2 * space.degree + 2
    dx, ds = space.dx(degree=degree), space.ds_cell(degree=degree)

    flux = dot(q, n) + kappa * (u - u_hat)
    a = (dot(q, r) / kappa - u * div(r)) * dx + u_hat * dot(r, n) * ds
    a += -dot(q, grad(v)) * dx + flux * (v - v_hat) * ds
    L = -div(kappa * grad(exact)) * v * dx
    return a, L, [boundary_values(space, space.trace, lambda domain: data(domain)[1])]


def post_process(space, q, u):
    """On each cell, the u* of degree k + 1 that has the flux q and the mean of u."""
    kappa, _ = data(space.mesh)
    richer, means = (fem.functionspace(space.mesh, ("DG", k)) for k in (space.degree + 1, 0))
    fields = ufl.MixedFunctionSpace(richer, means)
    (u_star, multiplier), (w, mean) = ufl.TrialFunctions(fields), ufl.TestFunctions(fields)
    a = (kappa * dot(grad(u_star), grad(w)) + multiplier * w + u_star * mean) * space.dx
    L = (u * mean - dot(q, grad(w))) * space.dx
    return hdg.LinearProblem(a, L, space).solve()[0]


def errors(n, degree):
    space = hdg.HDGSpace(mesh.create_unit_square(MPI.COMM_WORLD, n, n), degree)
    a, L, bcs = forms(space)
    q, u, _ = hdg.LinearProblem(a, L, space, bcs=bcs).solve()

    kappa, exact = data(space.mesh)
    differences = u - exact, q + kappa * grad(exact), post_process(space, q, u) - exact
    return np.array([l2_norm(difference, space) for difference in differences])


# %%
if __name__ == "__main__":
    for degree in (1, 2):
        print_orders(f"k = {degree}", ("u", "q", "u*"), {n: errors(n, degree) for n in (8, 16, 32)})
