"""The coarse unknowns: a mesh's vertices, or the strongly coupled groups of facets around each."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Array, Mask
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.block_operator import BlockProduct

Indices = NDArray[np.int64]

# A block is strong from this share of the larger of its two diagonal blocks on.
_STRONG = 0.02


@dataclass(frozen=True)
class Vertices:
    """Hat functions on the facets.

    Attributes:
        of_facets: The vertices of each owned facet.
        hats: The value of each of a facet's hat functions at each of its unknowns.
        numbers: The global number of each vertex. Those that this rank owns come first.
        owned: How many it owns.
        dim: The dimension of the mesh.
        has_walls: Whether u is known to jump across some facets.
    """

    of_facets: NDArray[np.int32]
    hats: Array
    numbers: Indices
    owned: int
    dim: int
    has_walls: bool


def split(vertices: Vertices, matrix: TraceMatrix, product: BlockProduct) -> Vertices:
    """Give each group of strongly coupled facets at a vertex a hat function of its own.

    One hat would tie together the two sides of a barrier, or permeable cells that merely touch.
    A *corner* is a vertex as one facet sees it, and a group's label is its lowest corner.
    """
    comm, corners = matrix.petsc.comm.tompi4py(), vertices.numbers[vertices.of_facets]
    rows, columns, is_remote = _strong_blocks(matrix, product)
    local = _shared_corners(corners, corners, rows[~is_remote], columns[~is_remote])
    theirs = product.at_remote_facets(corners).astype(np.int64)
    remote = _shared_corners(corners, theirs, rows[is_remote], columns[is_remote])

    # Facets that are coupled to nothing need no coarse level, so they stay together.
    is_alone = np.bincount(np.append(rows, columns[~is_remote]), minlength=matrix.owned) == 0
    alone = np.flatnonzero(np.repeat(is_alone, corners.shape[1]))
    _, first, which = np.unique(corners.flat[alone], return_index=True, return_inverse=True)
    groups = _components(np.hstack([local, [alone, alone[first][which]]]), corners.size)

    starts = np.cumsum([0, *comm.allgather(corners.size)])
    labels = starts[comm.rank] + np.unique(groups, return_index=True)[1]
    while True:
        offered = product.at_remote_facets(labels[groups].reshape(corners.shape)).astype(np.int64)
        before = labels.copy()
        np.minimum.at(labels, groups[remote[0]], offered.flat[remote[1]])
        if not on_any_rank(comm, (labels < before).any()):
            break

    # The rank that has the corner of a label numbers it.
    used = np.unique(labels)
    asked = comm.alltoall(np.split(used, np.searchsorted(used, starts[1:-1])))
    own = np.unique(np.concatenate(asked))
    offset = sum(comm.allgather(len(own))[: comm.rank])
    answers = np.concatenate(comm.alltoall([offset + np.searchsorted(own, a) for a in asked]))
    is_ghost = (answers < offset) | (answers >= offset + len(own))
    places = np.where(is_ghost, len(own) + np.cumsum(is_ghost) - 1, answers - offset)
    of_facets = places[np.searchsorted(used, labels)][groups].reshape(corners.shape)
    numbers = np.append(offset + np.arange(len(own)), answers[is_ghost])
    return replace(vertices, of_facets=of_facets.astype(np.int32), numbers=numbers, owned=len(own))


def _strong_blocks(matrix: TraceMatrix, product: BlockProduct) -> tuple[Indices, Indices, Mask]:
    """Their rows, their columns among the owned or the remote facets, and which of the two."""
    owned, columns = matrix.owned, matrix.neighbours.astype(np.int64)
    runs = np.repeat(np.arange(2 * owned), np.diff(matrix.starts[: 2 * owned + 1]))
    is_remote, strengths = runs >= owned, matrix.all_strengths()
    rows = runs - owned * is_remote
    is_diagonal = ~is_remote & (rows == columns)
    diagonal = strengths[is_diagonal]
    both = np.append(diagonal, product.at_remote_facets(diagonal[:, None]))
    larger = np.maximum(diagonal[rows], both[columns + owned * is_remote])
    strong = (strengths >= _STRONG * larger) & ~is_diagonal
    return rows[strong], columns[strong], is_remote[strong]


def _shared_corners(ours: Indices, theirs: Indices, rows: Indices, columns: Indices) -> Indices:
    """The pairs of corners at which some pairs of facets touch."""
    pair, mine, other = (ours[rows, :, None] == theirs[columns, None, :]).nonzero()
    return np.stack([rows[pair] * ours.shape[1] + mine, columns[pair] * ours.shape[1] + other])


def _components(edges: Indices, count: int) -> Indices:
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(edges.shape[1], dtype=bool), tuple(edges)), (count, count))
    return connected_components(graph, directed=False)[1]
