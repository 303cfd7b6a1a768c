"""Plan the dense products that turn weights at quadrature points into a local tensor."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.layout import Layout
from dolfinx_hdg.kernels.leaves import Factor
from dolfinx_hdg.kernels.rules import Rule
from dolfinx_hdg.native import PROCESSOR

Slots = dict[tuple[Factor, ...], int]
Group = tuple[Factor, ...]


@dataclass(frozen=True)
class Product:
    """The data of `add_product` in `kernel.h`. Tables and positions are given for each side."""

    left: Array  # (sides, row tiles, points, factors, rows of a tile)
    right: Array  # (sides, column tiles, points, factors, columns of a tile)
    slots: NDArray[np.int64]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]

    @property
    def tile(self) -> tuple[int, int, int]:
        """The rows and columns of a tile, and the number of right factors."""
        return self.left.shape[4], self.right.shape[4], self.right.shape[3]

    @property
    def flops(self) -> int:
        """Floating-point operations for one cell, padding included."""
        num_left = self.left.shape[3]
        return 2 * (self.right.size * num_left + self.left.size * self.columns.shape[1])


class ProductPlanner:
    """Chooses, for each block, the cheapest way to group its terms."""

    def __init__(self, layout: Layout, rule: Rule, rank: int) -> None:
        self._layout, self._rule = layout, rule
        self._strides = (layout.size, 1) if rank == 2 else (1,)
        self._bases: dict[Factor, tuple[Array, NDArray[np.int64]]] = {}

    def plan(self, slots: Slots) -> list[Product]:
        """Products that cover all terms, given the slot in which each term's weight stands."""
        self._bases = {factor: self._tabulate(factor) for factor in set().union(*slots)}
        blocks: dict[tuple[object, ...], Slots] = defaultdict(dict)
        for factors, slot in slots.items():
            if all(self._bases[factor][0].any() for factor in factors):
                blocks[tuple((f.field, f.component) for f in factors)][factors] = slot
        products: list[Product] = []
        for block in blocks.values():
            options = (
                [self._product(left, right, block) for left, right in grouping]
                for grouping in dict.fromkeys(_groupings(list(block)))
            )
            products += min(options, key=lambda option: sum(p.flops for p in option))
        return products

    def _tabulate(self, factor: Factor) -> tuple[Array, NDArray[np.int64]]:
        """A factor's table, and each of its functions' offset into the tensor on each side."""
        layout = self._layout
        field = layout.fields[factor.field]
        table, first, step = self._rule.tabulate(field.element, factor.component, factor.directions)
        unknowns = layout.span(factor.field).start + first + step * np.arange(table.shape[2])
        sides = np.arange(len(table))[:, None]
        unknowns = unknowns + (layout.interior + layout.block * sides) * field.is_trace
        return table, unknowns * self._strides[factor.number]

    def _nonzero(self, group: Group) -> tuple[Array, NDArray[np.int64]]:
        """A group's tables and offsets, without the basis functions that vanish on each side."""
        if not group:
            sides, points, _ = self._rule.cell_points.shape
            return np.ones((sides, points, 1, 1)), np.zeros((sides, 1), dtype=np.int64)
        tables = np.stack([self._bases[factor][0] for factor in group], axis=2)
        alive = tables.any(axis=(1, 2))
        kept = np.argsort(~alive, axis=1, kind="stable")[:, : alive.sum(axis=1).max()]
        offsets = np.take_along_axis(self._bases[group[0]][1], kept, axis=1)
        return np.take_along_axis(tables, kept[:, None, None], axis=3), offsets

    def _product(self, left: Group, right: Group, slots: Slots) -> Product:
        (left_tables, rows), (right_tables, columns) = self._nonzero(left), self._nonzero(right)
        height, width = _tile_shape(rows.shape[1], columns.shape[1])
        left_tables, rows = _cut(left_tables, rows, height)
        right_tables, columns = _cut(right_tables, columns, width)
        partners: list[Group] = [(factor,) for factor in right] or [()]
        table = [[slots[tuple(sorted((a, *b)))] for b in partners] for a in left]
        return Product(left_tables, right_tables, np.array(table), rows, columns)


def _groupings(terms: list[Group]) -> Iterator[tuple[tuple[Group, Group], ...]]:
    """Ways to split a block into products of a left and a right group of factors.

    Either the test or the trial function can go on the left. On sides it pays to put the one
    without derivatives there, since most nodal basis functions vanish on a given side.
    """
    if len(terms[0]) == 1:
        yield ((tuple(factor for (factor,) in terms), ()),)
        return
    for main, values_first in itertools.product((0, 1), (False, True)):
        partners: dict[Factor, list[Factor]] = defaultdict(list)
        for term in sorted(terms):
            a, b = term[main], term[1 - main]
            if values_first and a.directions and not b.directions:
                a, b = b, a
            partners[a].append(b)
        groups: dict[Group, list[Factor]] = defaultdict(list)
        for factor, right in partners.items():
            groups[tuple(right)].append(factor)
        yield tuple((tuple(left), right) for right, left in groups.items())


def _tile_shape(rows: int, columns: int) -> tuple[int, int]:
    """The tile that fits the registers and takes the fewest cycles, padding included."""

    def cycles(shape: tuple[int, int]) -> float:
        height, width = shape
        # Below eight independent sums, the latency of a multiplication sets the pace.
        per_step = max(height * width, 8) + (height + width) / 2
        return -(-rows // height) * -(-columns // width) * per_step

    shapes = itertools.product(range(1, 9), range(1, 7))
    return min(((h, w) for h, w in shapes if h * w + w + 2 <= PROCESSOR.registers), key=cycles)


def _cut(tables: Array, offsets: NDArray[np.int64], size: int) -> tuple[Array, NDArray[np.int64]]:
    """Cut tables into tiles of functions. Padding adds zero to the last function's entries."""
    padding = (0, -offsets.shape[1] % size)
    tables = np.pad(tables, [(0, 0)] * 3 + [padding])
    tiles = tables.reshape(*tables.shape[:3], -1, size).transpose(0, 3, 1, 2, 4)
    return tiles, np.pad(offsets, [(0, 0), padding], mode="edge")
