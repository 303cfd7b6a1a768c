"""Reorder cell data between a restart file and a distributed mesh.

Cells are matched by their corners, so neither the partition nor the numbering matters.
"""

from typing import Any

from mpi4py.util import pkl5

import basix
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dolfinx_hdg._cells import positions
from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.rules import Rule
from dolfinx_hdg.space import HDGSpace

# Corners match within this fraction of their cell's shortest edge, plus round-off.
_CLOSE = 1e-6


class OtherMesh(ValueError):
    """The file's cells are not those of the mesh."""


class CellOrder:
    """Gathers rows of cell data on the first rank, which holds the file, and scatters them back.

    Attributes:
        places: For each kind of array, a point of the reference cell for each entry of a row.
    """

    def __init__(self, space: HDGSpace) -> None:
        mesh, cell = space.mesh, space.mesh.basix_cell()
        self._comm, self._cell = pkl5.Intracomm(mesh.comm), cell
        self._corners = positions(mesh, basix.geometry(cell))[..., : mesh.geometry.dim]
        nodes = space.trace.ufl_element().basix_element.points
        on_sides = Rule(cell, True, nodes, np.ones(len(nodes))).cell_points
        middles = basix.geometry(cell)[basix.topology(cell)[-2]].mean(axis=1)
        self.places = {
            "nodes": space.cell.ufl_element().basix_element.points,
            # Moved towards their facet's middle, since facets share the nodes on their boundaries.
            "side nodes": ((on_sides + middles[:, None]) / 2).reshape(-1, middles.shape[1]),
            "sides": middles,
            "cells": middles.mean(axis=0, keepdims=True),
        }

    def corners(self) -> Array | None:
        """The corners of all cells, in the order in which `gather` puts them. Collective."""
        return self.gather(self._corners)

    def gather(self, rows: Array) -> Array | None:
        """The rows of all ranks' owned cells, on the first. Collective."""
        pieces = self._comm.gather(rows)
        return np.concatenate(pieces) if pieces else None

    def match(self, stored: Array | None) -> None:
        """Find each cell among those of a file, given their corners. Collective."""
        ours, self._counts = self.corners(), self._comm.allgather(len(self._corners))
        with shared_errors(self._comm):
            if ours is not None and stored is not None:
                self._rows, orders = _matched(ours, stored)
                self._orders, self._which = np.unique(orders, axis=0, return_inverse=True)

    def scatter(self, stored: Array | None, kind: str) -> Array:
        """The rows of this rank's cells, from a file's array of some kind. Collective."""
        pieces = None
        if stored is not None:
            rows = stored.reshape(len(stored), -1)[self._rows]
            entries = np.array([self._entries(self.places[kind], o) for o in self._orders])
            rows = np.take_along_axis(rows, entries[self._which.ravel()], axis=1)
            pieces = np.split(rows, np.cumsum(self._counts)[:-1])
        return self._comm.scatter(pieces)

    def _entries(self, places: Array, order: NDArray[Any]) -> NDArray[np.intp]:
        """The column of each of our entries in a stored row, given the corners' permutation."""
        linear = basix.create_element(basix.ElementFamily.P, self._cell, 1)
        theirs = linear.tabulate(0, places)[0, :, :, 0] @ basix.geometry(self._cell)[order]
        return KDTree(places).query(theirs)[1]


def _matched(ours: Array, stored: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The stored row of each of our cells, and the stored number of each of its corners."""
    if ours.shape != stored.shape:
        raise OtherMesh(f"it has {len(stored):,} cells, and this one has {len(ours):,}")
    rows = KDTree(stored.mean(axis=1)).query(ours.mean(axis=1))[1]
    theirs, corners = stored[rows], range(ours.shape[1])
    orders = np.empty(ours.shape[:2], dtype=np.intp)
    gaps, shortest = np.zeros(len(ours)), np.full(len(ours), np.inf)
    for corner in corners:
        distances = np.linalg.norm(theirs - ours[:, corner, None], axis=2)
        orders[:, corner] = distances.argmin(axis=1)
        nearest, second = np.partition(distances, 1, axis=1).T[:2]
        gaps, shortest = np.maximum(gaps, nearest), np.minimum(shortest, second)
    differs = gaps > _CLOSE * shortest + 10 * np.spacing(np.abs(ours).max())
    if differs.any():
        middle = ", ".join(f"{x:.6g}" for x in ours[differs.argmax()].mean(axis=0))
        raise OtherMesh(f"it has no cell like the one at x = ({middle})")
    return rows, orders
