"""For the demos with forms of their own: boundary values, norms and tables of orders."""

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh

from common import say


def boundary_values(space, trace_space, expression_on):
    """A condition that makes a trace field the projection of `expression_on(mesh)` on the boundary.

    Interpolating would cost superconvergence, and would let a closed flow leak.
    """
    facet_mesh, dim = space.facet_mesh, space.facet_mesh.topology.dim
    points, weights = basix.make_quadrature(facet_mesh.basix_cell(), 2 * space.degree + 8)
    basis = trace_space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    projector = np.linalg.solve(basis.T * weights @ basis, basis.T * weights)

    outer = mesh.exterior_facet_indices(space.mesh.topology)
    facets = space.entity_maps[0].sub_topology_to_topology(outer, inverse=True)
    values = fem.Expression(expression_on(facet_mesh), points).eval(facet_mesh, facets)
    data, block = fem.Function(trace_space), trace_space.dofmap.bs
    nodes = trace_space.dofmap.list[facets]
    data.x.array.reshape(-1, block)[nodes] = projector @ values.reshape(-1, len(points), block)
    data.x.scatter_forward()
    return fem.dirichletbc(data, fem.locate_dofs_topological(trace_space, dim, facets))


def l2_norm(expression, space):
    square = ufl.inner(expression, expression) * space.dx(degree=2 * space.degree + 6)
    return space.mesh.comm.allreduce(fem.assemble_scalar(fem.form(square))) ** 0.5


def print_orders(title, names, errors):
    """Print errors, given by n for meshes that halve h, and the last orders."""
    say(f"{title:8}" + "".join(f"{name:>10}" for name in names))
    for n, values in errors.items():
        say(f"n = {n:<4}" + "".join(f"{value:10.2e}" for value in values))
    *_, coarse, fine = errors.values()
    say("order   " + "".join(f"{order:10.2f}" for order in np.log2(coarse / fine)))
