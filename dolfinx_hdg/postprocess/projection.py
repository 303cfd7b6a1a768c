"""Data as Functions of the discrete spaces."""

import numpy as np
from dolfinx import fem, la

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array, Coefficient
from dolfinx_hdg.kernels.rules import Rule, quadrature
from dolfinx_hdg.postprocess.sampling import sample
from dolfinx_hdg.space import HDGSpace, skeleton_of


def project(space: HDGSpace, value: Coefficient, name: str) -> fem.Function:
    """A coefficient or function of x, projected cell by cell, so that it may jump at facets."""
    mesh = space.mesh
    rule = quadrature(mesh.basix_cell(), False, {"quadrature_degree": 2 * space.degree + 4})
    values = sample(mesh, value, rule.points, name)
    with shared_errors(mesh.comm):
        if not np.isfinite(values).all():
            raise ValueError(f"`{name}` is NaN or infinite in the domain. Give finite values.")
    u = fem.Function(space.cell)
    u.x.array[space.cell.dofmap.list[: len(values)]] = values @ rule.projector(
        space.cell.ufl_element()
    )
    u.x.scatter_forward()
    return u


def mean_of_sides(space: HDGSpace, u: fem.Function) -> fem.Function:
    """The trace that is the mean of a cell field's values on the two sides of each facet."""
    nodes = space.trace.ufl_element().basix_element.points
    rule = Rule(space.mesh.basix_cell(), True, nodes, np.ones(len(nodes)))
    targets = skeleton_of(space).side_nodes(space.trace)
    local = u.x.array[space.cell.dofmap.list[: len(targets)]]
    on_sides = np.einsum("sqi,ci->csq", rule.tabulate(u.ufl_element(), 0, ())[0], local)
    return average(space.trace, targets, on_sides)


def average(space: fem.FunctionSpace, entries: np.ndarray, values: Array) -> fem.Function:
    """The Function each of whose entries is the mean of the values given for it on any rank."""
    total, count = fem.Function(space), fem.Function(space)
    for function, weights in ((total, values.ravel()), (count, None)):
        function.x.array[:] = np.bincount(entries.ravel(), weights, len(function.x.array))
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.scatter_forward()
    total.x.array[:] /= count.x.array
    return total
