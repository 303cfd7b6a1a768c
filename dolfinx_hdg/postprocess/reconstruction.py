"""The total flux as a Raviart–Thomas Function.

Its normal component has the moments of σ̂·n on each facet. Inside each cell it has the moments

    (σ, r) = (−κ∇u + βu, r) + ε⟨κr·n, u − û⟩,

so that, by the cell's equation, div σ is the projection of f − γu.
"""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy.linalg import block_diag, orth
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import Field, Layout, Snapshot, form_kernel
from dolfinx_hdg.kernels.rules import quadrature
from dolfinx_hdg.method.equation import total_flux
from dolfinx_hdg.method.forms import Discretization
from dolfinx_hdg.postprocess.projection import average
from dolfinx_hdg.space import HDGSpace, skeleton_of


def flux_space(space: HDGSpace) -> fem.FunctionSpace:
    """The Raviart–Thomas space whose divergences have the degree of u.

    The cells of a surface or a network have no common orientation, and more than two may share a
    facet. There the space is discontinuous, and its Functions are tangent to each cell.
    """
    mesh = space.mesh
    element, _, _ = _reference(mesh.basix_cell(), space.degree, space.trace.ufl_element())
    if mesh.topology.dim < mesh.geometry.dim:
        element = _tangential(element.basix_element)
    return fem.functionspace(mesh, element)


def _tangential(element: Any) -> Any:
    """The same reference basis, mapped by Piola's transform and shared with no other cell."""
    cell, degree = element.cell_type, element.degree
    if cell != basix.CellType.interval:
        return basix.ufl.element(element.family, cell, degree, discontinuous=True)
    # Basix has no Raviart–Thomas element on intervals. Here all nodes count as interior.
    points = [[np.zeros((0, 1))] * 2, [element.points]]
    values = [[np.zeros((0, 1, 0, 1))] * 2, [np.eye(degree + 1)[:, None, :, None]]]
    piola, l2 = basix.MapType.contravariantPiola, basix.SobolevSpace.L2
    return basix.ufl.custom_element(
        cell, [1], element.wcoeffs, points, values, 0, piola, l2, True, degree, degree
    )


def reconstruct_flux(
    method: Discretization, u: Expr, trace: Expr, snapshot: Snapshot, target: fem.FunctionSpace
) -> fem.Function:
    """The flux, in a space from `flux_space`."""
    space, mesh = method.space, method.space.mesh
    on_facets = space.trace.ufl_element()
    _, in_cells, from_moments = _reference(mesh.basix_cell(), space.degree, on_facets)
    spaces = ufl.MixedFunctionSpace(ufl.FunctionSpace(mesh.ufl_domain(), in_cells), space.trace)
    reference_r, v_hat = ufl.TestFunctions(spaces)

    # With these maps the moments are those of the reference cell, whatever the cell's shape.
    sign = ufl.sign(ufl.JacobianDeterminant(mesh))
    r, v_hat = sign * ufl.JacobianInverse(mesh).T * reference_r, sign * v_hat
    lifting = method.epsilon * ufl.dot(method.sides.kappa * r, method.n)
    moments = ufl.dot(total_flux(method.equation, u), r) * method.dx + method.over_sides(
        lambda seen: method.numerical_flux(u, seen) * v_hat + lifting * (u - seen), trace
    )
    layout = Layout(
        (Field(in_cells, False), Field(on_facets, True)), skeleton_of(space).facets.shape[1]
    )
    local = form_kernel(moments, space, layout, 1).tabulate(snapshot) @ from_moments.T
    return _join(target, local)


def _join(space: fem.FunctionSpace, local: Array) -> fem.Function:
    """The Function with these reference coefficients, on which neighbours agree up to round-off."""
    if space.element.needs_dof_transformations:
        space.mesh.topology.create_entity_permutations()
        orientations = space.mesh.topology.get_cell_permutation_info()[: len(local)]
        if len(local):
            space.element.Tt_inv_apply(local.ravel(), orientations, 1)
    flux = average(space, space.dofmap.list[: len(local)], local)
    flux.name = "flux"
    return flux


@cache
def _reference(cell: basix.CellType, degree: int, on_facets: Any) -> tuple[Any, Any, Array]:
    """The flux's element, that of r, and the matrix from moments to coefficients."""
    dim = basix.geometry(cell).shape[1]
    if dim == 1:
        element = basix.ufl.element("P", cell, degree + 1, shape=(1,))
    else:
        element = basix.ufl.element(basix.ElementFamily.RT, cell, degree + 1)
    legendre = basix.LagrangeVariant.legendre
    in_cells = basix.ufl.element("DG", cell, degree, lagrange_variant=legendre, shape=(dim,))
    inside, sides = (
        quadrature(cell, s, {"quadrature_degree": 2 * degree + 2}) for s in (False, True)
    )

    # Component i of r ranges over the i-th derivatives of the cell's polynomials.
    weighted = inside.tabulate(in_cells, 0, ())[0][0].T * inside.weights
    select, moments = [], []
    for i in range(dim):
        span = orth(weighted @ inside.tabulate(in_cells, 0, (i,))[0][0], rcond=1e-10).T
        select.append(np.kron(span, np.eye(dim)[i]))
        moments.append(span @ weighted @ inside.tabulate(element, i, ())[0][0])

    normals = basix.cell.facet_outward_normals(cell)
    if dim > 1:
        tangents = basix.cell.facet_jacobians(cell)
        normals = normals * np.sqrt(np.linalg.det(tangents.mT @ tangents))[:, None]
    normal = sum(sides.tabulate(element, i, ())[0] * normals[:, i, None, None] for i in range(dim))
    moments += list(sides.tabulate(on_facets, 0, ())[0].mT * sides.weights @ normal)
    chosen = block_diag(np.vstack(select), np.eye(len(normals) * on_facets.dim))
    return element, in_cells, np.linalg.solve(np.vstack(moments), chosen)
