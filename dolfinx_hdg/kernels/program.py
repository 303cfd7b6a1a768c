"""Generate the C source of a kernel."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.graph import Graph
from dolfinx_hdg.kernels.layout import Layout
from dolfinx_hdg.kernels.leaves import Leaves
from dolfinx_hdg.kernels.pool import Pool
from dolfinx_hdg.kernels.products import Product, ProductPlanner
from dolfinx_hdg.kernels.rules import Rule
from dolfinx_hdg.kernels.scalarize import Scalarizer

Reduction = Literal["sum", "max"] | None

#: For each region (`None` is everywhere), the node that it adds to each slot.
Contributions = dict[int | None, dict[int, int]]


@dataclass(frozen=True)
class Program:
    """A kernel before it is compiled. Sizes count vectors of lanes."""

    source: str
    tables: Array
    indices: NDArray[np.int32]
    shape: tuple[int, ...]
    work_size: int
    flops: int  # of the dense products, for one cell


class Sweep:
    """One loop over the points of a rule, which all terms with that rule share."""

    def __init__(self, writer: "Writer", rule: Rule) -> None:
        self.rule = rule
        self.graph = Graph()
        self.leaves = Leaves(
            self.graph, rule, writer.tables, writer.geometry, writer.functions, writer.constants
        )
        self.scalarizer = Scalarizer(self.graph, self.leaves)


class Writer:
    """Collects the sweeps of one kernel."""

    def __init__(
        self, coordinate_element: Any, functions: Sequence[Expr], constants: Sequence[Expr]
    ) -> None:
        self.geometry, self.functions, self.constants = coordinate_element, functions, constants
        self.tables = Pool("tables", np.float64)
        self._indices = Pool("indices", np.int32)
        self._definitions: set[str] = set()
        self._cell_functions: set[int] = set()
        self._body: list[str] = []
        self._work_size = self._flops = 0

    def add_integrals(
        self, sweep: Sweep, terms: dict[int | None, dict[Any, int]], layout: Layout, rank: int
    ) -> None:
        """Add to the tensor the terms of each region, already weighted for quadrature."""
        # Terms with equal weights share a slot.
        weights = {
            factors: tuple(of_region.get(factors) for of_region in terms.values())
            for factors in sorted(
                {factors for of_region in terms.values() for factors in of_region}
            )
        }
        numbers = {nodes: slot for slot, nodes in enumerate(dict.fromkeys(weights.values()))}
        slots = {factors: numbers[nodes] for factors, nodes in weights.items()}
        contributions = {
            region: {slots[factors]: node for factors, node in of_region.items()}
            for region, of_region in terms.items()
        }
        points, count = len(sweep.rule.weights), len(numbers)
        products = ProductPlanner(layout, sweep.rule, rank).plan(slots)
        calls = [self._call(product, points, count) for product in products]
        store = f"work[q * {count} + {{slot}}] {{operator}} {{value}};"
        self._add_loops(sweep, contributions, count, store, calls)

    def add_values(self, sweep: Sweep, nodes: list[int], reduction: Reduction) -> None:
        """Store the nodes' values at each point, or their sum or maximum over the points."""
        points, count = len(sweep.rule.weights), len(nodes)
        entry = f"tensor[f * {count} + {{slot}}]"
        store = {
            None: f"tensor[(f * {points} + q) * {count} + {{slot}}] = {{value}};",
            "sum": f"{entry} += {{value}};",
            "max": f"{entry} = q ? larger_or_nan({entry}, {{value}}) : {{value}};",
        }[reduction]
        self._add_loops(sweep, {None: dict(enumerate(nodes))}, count, store, [])

    def finish(self, shape: tuple[int, ...]) -> Program:
        """The whole kernel, whose local tensor has the given shape."""
        nodes = self.geometry.sub_elements[0].dim
        lines = [
            '#include "kernel.h"',
            *sorted(self._definitions),
            "void hdg_kernel(const hdg_inputs *in, int64_t first, double *out, double *scratch) {",
            "lanes *restrict tensor = (lanes *)out, *restrict work = (lanes *)scratch;",
            "const double *restrict tables = in->tables;",
            "const int32_t *restrict indices = in->indices;",
            f"memset(tensor, 0, {int(np.prod(shape))} * sizeof(lanes));",
            f"lanes w0[{3 * nodes}], relative[{3 * nodes}];",
            f"gather(w0, in, 0, first, 1, 0, {nodes}, 3);",
            f"recentre(relative, w0, {nodes});",
            *(self._gather(number, "1, 0") for number in sorted(self._cell_functions)),
            *self._body,
            "}\n",
        ]
        tables, indices = self.tables.array(), self._indices.array()
        return Program("\n".join(lines), tables, indices, shape, self._work_size, self._flops)

    def _gather(self, number: int, sides: str) -> str:
        element = self.functions[number - 1].ufl_element()
        block = self.functions[number - 1].function_space.dofmap.bs
        return (
            f"lanes w{number}[{element.dim}];\n"
            f"gather(w{number}, in, {number}, first, {sides}, {element.dim // block}, {block});"
        )

    def _call(self, p: Product, points: int, slots: int) -> str:
        _, row_tiles, _, num_left, height = p.left.shape
        _, column_tiles, _, num_right, width = p.right.shape
        self._definitions.add(f"DEFINE_PRODUCT({height}, {width}, {num_right})")
        self._work_size = max(self._work_size, points * (slots + num_left * width))
        self._flops += p.flops
        data = [
            *map(str, (points, slots, num_left, row_tiles, column_tiles)),
            *(self.tables.address(table, "f") for table in (p.left, p.right)),
            self._indices.address(p.slots),
            *(self._indices.address(offsets, "f") for offsets in (p.rows, p.columns)),
        ]
        return (
            f"product_{height}_{width}_{num_right}(&(product){{{', '.join(data)}}}, "
            f"work, work + {points * slots}, tensor);"
        )

    def _add_loops(
        self, sweep: Sweep, contributions: Contributions, slots: int, store: str, after: list[str]
    ) -> None:
        graph, rule = sweep.graph, sweep.rule
        sides, points, _ = rule.cell_points.shape
        self._work_size = max(self._work_size, points * slots)
        traces = {
            number
            for number in sweep.leaves.used
            if self.functions[number - 1].ufl_element().cell_type != rule.cell
        }
        self._cell_functions |= sweep.leaves.used - traces

        needed = {region: graph.needed_for(c.values()) for region, c in contributions.items()}
        users = Counter(node for nodes in needed.values() for node in nodes)
        steady = {node for node in users if not graph.nodes[node].varies}
        shared = {node for node in users if users[node] > 1} | needed.get(None, set())
        regions = [region for region in contributions if region is not None]

        lines = [f"for (int f = 0; f < {sides}; f++) {{"]
        for region in regions:
            lines.append(f"const mask in{region} = in_region(in, {region}, first, f);")
            lines.append(f"const int any{region} = any(in{region});")
        if None not in contributions:
            lines.append(f"if (!({' || '.join(f'any{region}' for region in regions)})) continue;")
        lines += [self._gather(number, f"{sides}, f") for number in sorted(traces)]
        lines += map(graph.statement, sorted(steady))
        lines.append(f"for (int q = 0; q < {points}; q++) {{")
        lines += map(graph.statement, sorted(shared - steady))
        everywhere = contributions.get(None, {})
        for slot in range(slots):
            value = f"s{everywhere[slot]}" if slot in everywhere else "splat(0)"
            lines.append(store.format(slot=slot, operator="=", value=value))
        for region in regions:
            lines.append(f"if (any{region}) {{")
            lines += map(graph.statement, sorted(needed[region] - shared - steady))
            for slot, node in contributions[region].items():
                value = f"choose(in{region}, s{node}, splat(0))"
                lines.append(store.format(slot=slot, operator="+=", value=value))
            lines.append("}")
        self._body += [*lines, "}", *after, "}"]
