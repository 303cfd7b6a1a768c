"""Find closed streamlines along which nothing diffuses or reacts.

The steady equation does not determine u there. Its matrix is invertible all the same, through the
method's own small dissipation, so only the flow itself can tell.
"""

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._parallel import on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import cell_kernel, side_kernel
from dolfinx_hdg.method.forms import Discretization
from dolfinx_hdg.method.regimes import FLOW_ROUND_OFF
from dolfinx_hdg.space import skeleton_of


def refuse_closed_streamlines(method: Discretization) -> None:
    """Raise a ValueError if flow circulates through cells with κ = 0 and γ + div β = 0."""
    mesh, skeleton = method.space.mesh, skeleton_of(method.space)
    beta, gamma = method.equation.beta, method.equation.gamma
    reacts = isinstance(gamma, fem.Constant) and gamma.value != 0
    if reacts or not on_any_rank(mesh.comm, not method.regimes.diffusive_cells.all()):
        return

    reference_velocity = ufl.JacobianInverse(mesh) * beta
    rate = ufl.sqrt(ufl.dot(reference_velocity, reference_velocity))
    integrand = ufl.as_vector([abs(gamma + ufl.div(beta)), rate, *beta])
    integrals = cell_kernel(mesh, integrand, method.cell_degree, "sum").tabulate()
    inert = (integrals[:, 0] <= FLOW_ROUND_OFF * integrals[:, 1]) & ~method.regimes.diffusive_cells
    beta_n = method.stabilization.normal_velocity
    flows = side_kernel(skeleton, beta_n, method.facet_degree, "sum").tabulate()
    open_sides = np.abs(flows) > FLOW_ROUND_OFF * np.abs(flows).sum(axis=1, keepdims=True)

    # Cells and facets are the nodes of one graph, whose edges follow the net flow.
    cells, sides = np.nonzero(open_sides & inert[:, None])
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    facets = skeleton.index_map.local_to_global(skeleton.facets[cells, sides])
    edges = np.stack([cells + cell_map.local_range[0], facets + cell_map.size_global])
    edges = np.where(flows[cells, sides] > 0, edges, edges[::-1])
    gathered = mesh.comm.gather((edges, integrals[:, 2:]))
    trapped = None
    if gathered:
        all_edges, velocities = zip(*gathered, strict=True)
        nodes = cell_map.size_global + skeleton.index_map.size_global
        trapped = _cell_on_a_loop(np.hstack(all_edges), np.vstack(velocities), nodes)
    trapped = mesh.comm.bcast(trapped)
    with shared_errors(mesh.comm):
        if trapped is not None and trapped in range(*cell_map.local_range):
            raise ValueError(
                "The problem is singular: a closed streamline passes through "
                f"{describe_cell(mesh, trapped - cell_map.local_range[0])}, with neither "
                "diffusion nor reaction on it. Add some, or follow u in time with TransientProblem."
            )


def _cell_on_a_loop(edges: np.ndarray, velocities: Array, nodes: int) -> int | None:
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(edges.shape[1], dtype=bool), tuple(edges)), (nodes, nodes))
    count, labels = connected_components(graph, connection="strong")
    labels = labels[: len(velocities)]
    on_cycle = np.bincount(labels, minlength=count)[labels] > 1
    labels, velocities = labels[on_cycle], velocities[on_cycle]
    directions = velocities / np.maximum(np.linalg.norm(velocities, axis=1, keepdims=True), 1e-300)

    # Tetrahedra can form cycles in a straight or helical flow. A closed streamline turns back.
    means = np.stack([np.bincount(labels, d, minlength=count) for d in directions.T], axis=1)
    for label in np.unique(labels[(directions * means[labels]).sum(axis=1) <= 0]):
        if not _share_a_direction(directions[labels == label]):
            return int(np.flatnonzero(on_cycle)[np.argmax(labels == label)])
    return None


def _share_a_direction(directions: Array) -> bool:
    from scipy.optimize import linprog

    sample = directions[:: 1 + len(directions) // 5000]
    cost, bound = np.zeros(sample.shape[1]), -np.ones(len(sample))
    return bool(linprog(cost, A_ub=-sample, b_ub=bound, bounds=(-1e6, 1e6)).success)
