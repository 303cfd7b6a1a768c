"""The exchange between rock and fractures, and the fractures' part in fluxes and indicators."""

from collections.abc import Iterable
from operator import methodcaller

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_function
from dolfinx_hdg._skeleton import Facets
from dolfinx_hdg._types import Array, Coefficient
from dolfinx_hdg.inputs.ends import owners_of_ends
from dolfinx_hdg.inputs.fractures import on_network
from dolfinx_hdg.kernels import Field, Layout, Snapshot, form_kernel, side_kernel
from dolfinx_hdg.method.conditions import Dirichlet, Placed, facets_of
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.equation import cell_height
from dolfinx_hdg.method.measures import Measures
from dolfinx_hdg.postprocess.fluxes import crossings, side_weights
from dolfinx_hdg.space import HDGSpace, fracture_space_of, network_of, skeleton_of


def wall_source(rock: Discretization, u: Expr, trace: Expr, snapshot: Snapshot) -> fem.Function:
    """What enters the fractures through both walls, as a source on the network."""
    space, network = rock.space, network_of(rock.space)
    skeleton, element = skeleton_of(space), space.trace.ufl_element()
    form = rock.numerical_flux(u, trace) * ufl.TestFunction(space.trace)
    form *= rock.measures.over(network.facets)
    layout = Layout((Field(element, True),), skeleton.facets.shape[1])
    local = form_kernel(form, space, layout, 1).tabulate(snapshot, live=[u, trace])
    local = local.reshape(*skeleton.facets.shape, element.dim)
    loads = skeleton.numbering.sum_over_sides(local, methodcaller("node_orders", element))

    fractures = fracture_space_of(space)
    source, cells = new_function(fractures.cell), fractures.cell
    mass = ufl.TrialFunction(cells) * ufl.TestFunction(cells) * Measures(fractures).dx
    masses = form_kernel(mass, fractures, Layout((Field(cells.ufl_element(), False),), 0), 2)
    values = np.linalg.solve(masses.tabulate(), loads[network.blocks, :, None])
    source.x.array[cells.dofmap.list[: len(values)]] = values[..., 0]
    return source


def into_fractures(space: HDGSpace, on_sides: Array) -> Array:
    """For each fracture cell, the sum of a value over the rock's sides there. Collective."""
    return skeleton_of(space).numbering.sum_over_sides(on_sides)[network_of(space).blocks]


def section_weights(
    space: HDGSpace,
    conditions: Iterable[Placed],
    facets: Facets | None,
    direction: Coefficient | None,
) -> list[Array]:
    """The weight of each side's outflow in the flux through some facets.

    Returns:
        Those of the rock's sides and, if there are fractures, those of the network's.
    """
    skeleton, conditions = skeleton_of(space), list(conditions)
    outer = facets_of(conditions, Dirichlet, skeleton.on_boundary)
    chosen = outer if facets is None else skeleton.select(facets, interior=True)
    weights = [side_weights(space, outer, chosen, direction)]
    if space.fracture_mesh is None:
        return weights

    network, fractures = network_of(space), fracture_space_of(space)
    ridges, owners = skeleton_of(fractures), owners_of_ends(space, conditions)
    # An end between two facets counts to one, so that fluxes through parts add up.
    own = np.flatnonzero((chosen & outer)[: skeleton.index_map.size_local])
    numbers = np.concatenate(space.mesh.comm.allgather(own + skeleton.index_map.local_range[0]))
    ends = np.isin(owners, numbers)
    if direction is None:
        return [*weights, ends[ridges.facets].astype(float)]
    crossing = network.touching(chosen & ~outer) & (owners < 0) & ~ridges.on_boundary
    shares = np.where(ridges.on_boundary, ends, (ends | crossing) / 2)[ridges.facets]
    shares[chosen[network.rock_facets]] = 0
    return [
        *weights,
        shares * crossings(fractures, on_network(space, direction, "`direction`, with fractures,")),
    ]


def wall_errors(space: HDGSpace, indicators: Array) -> Array:
    """For each cell of the rock, its share of the squared errors of the fractures beside it.

    An error in a fracture spreads into these cells, so it counts with their height.
    """
    skeleton, network = skeleton_of(space), network_of(space)
    squares = np.zeros(skeleton.numbering.size)
    squares[network.blocks] = indicators**2
    squares = skeleton.numbering.sum_over_ranks(squares)[skeleton.numbering.blocks]
    heights = side_kernel(skeleton, cell_height(space.mesh), 1, "max").tabulate()
    return (squares * heights).sum(axis=1) / 2
