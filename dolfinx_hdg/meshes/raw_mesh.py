"""A mesh as a file holds it: plain arrays on one rank, not yet checked or distributed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from dolfinx.io.gmsh import PhysicalGroup
from dolfinx.mesh import CellType, cell_dim

UNTAGGED = np.iinfo(np.int32).min


class Elements(NamedTuple):
    """Cells, facets, edges or points of one shape and order.

    Attributes:
        shape: The reference cell.
        order: The degree of the geometry.
        nodes: A row of node indices an element, in DOLFINx's order. An element that is in several
            groups has a row for each.
        tags: The group of each row, or `UNTAGGED`.
    """

    shape: CellType
    order: int
    nodes: np.ndarray
    tags: np.ndarray

    @property
    def dim(self) -> int:
        """The topological dimension."""
        return cell_dim(self.shape)

    def select(self, rows: np.ndarray | slice) -> "Elements":
        """The elements in the given rows."""
        return self._replace(nodes=self.nodes[rows], tags=self.tags[rows])


@dataclass
class RawMesh:
    """Node coordinates, elements, group names, and the warnings due to the user."""

    points: np.ndarray
    elements: list[Elements]
    groups: dict[str, PhysicalGroup] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def joined(blocks: list[Elements]) -> Elements:
    """One block from several of the same shape and order."""
    return blocks[0]._replace(
        nodes=np.concatenate([block.nodes for block in blocks]),
        tags=np.concatenate([block.tags for block in blocks]),
    )
