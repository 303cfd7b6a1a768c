"""The second stage: turn the expressions of each rule into one graph of scalars."""

from typing import Any, NamedTuple

import numpy as np

from dolfinx_hdg.kernels.graph import Graph
from dolfinx_hdg.kernels.leaves import Leaves, Terminals, Terms
from dolfinx_hdg.kernels.lowering import Lowered
from dolfinx_hdg.kernels.refusal import UnsupportedTerm, naming
from dolfinx_hdg.kernels.rules import Rule
from dolfinx_hdg.kernels.scalarize import Scalarizer


class Sweep(NamedTuple):
    """What one loop over the points of a rule computes.

    Attributes:
        rule: The points.
        graph: The scalars.
        results: For each region (`None` is everywhere), a node for each product of test and trial
            factors, or for each flat component of an expression.
        functions: The numbers of the Functions that the graph reads.
        inverse_jacobian: The nodes of its entries.
    """

    rule: Rule
    graph: Graph
    results: dict[int | None, dict[Any, int]]
    functions: set[int]
    inverse_jacobian: frozenset[int]


def scalarize_integrals(lowered: Lowered, terminals: Terminals, rank: int) -> Sweep:
    """The weight, at each point, of each product of test and trial factors."""
    scalarizer = _scalarizer(lowered, terminals)
    sums: dict[int | None, Terms] = {}
    for part in lowered.parts:
        with naming(part.written):
            terms = scalarizer.terms(part.pulled_back)
            _check_rank(terms, rank)
        sums[part.region] = scalarizer.sum(sums.get(part.region, {}), terms)
    weight = scalarizer.terms(lowered.weight)
    weighted = {region: scalarizer.product(terms, weight) for region, terms in sums.items()}
    return _sweep(lowered, scalarizer, weighted)


def scalarize_values(lowered: Lowered, terminals: Terminals) -> Sweep:
    """The components of an expression at each point, times any integration weight."""
    scalarizer, (part,) = _scalarizer(lowered, terminals), lowered.parts
    with naming(part.written):
        nodes = [scalarizer.value(part.pulled_back, c) for c in np.ndindex(part.written.ufl_shape)]
    weight = scalarizer.value(lowered.weight)
    weighted = (scalarizer.graph.multiply(node, weight) for node in nodes)
    return _sweep(lowered, scalarizer, {None: dict(enumerate(weighted))})


def _scalarizer(lowered: Lowered, terminals: Terminals) -> Scalarizer:
    graph = Graph()
    return Scalarizer(graph, Leaves(graph, lowered.rule, terminals))


def _sweep(
    lowered: Lowered, scalarizer: Scalarizer, results: dict[int | None, dict[Any, int]]
) -> Sweep:
    inverse = lowered.inverse_jacobian
    entries = frozenset(scalarizer.value(inverse, c) for c in np.ndindex(inverse.ufl_shape))
    return Sweep(lowered.rule, scalarizer.graph, results, scalarizer.leaves.used, entries)


def _check_rank(terms: Terms, rank: int) -> None:
    if any([factor.number for factor in factors] != list(range(rank)) for factors in terms):
        wanted = "one test and one trial function" if rank == 2 else "one test function alone"
        raise UnsupportedTerm(
            f"must hold {wanted} in each product. Move known terms to the linear form; "
            "for a nonlinear term use NonlinearProblem"
        )
