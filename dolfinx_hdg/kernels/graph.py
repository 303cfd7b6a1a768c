"""Scalar expressions as a graph in which equal subexpressions are one node."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from dolfinx_hdg._types import Array

PRODUCT, QUOTIENT = "{0} * {1}", "{0} * {2}"


class Node(NamedTuple):
    """A C expression over vectors of lanes, with `{0}`, `{1}`, ... for its operands."""

    code: str
    operands: tuple[int, ...] = ()
    varies: bool = False  # from one quadrature point to the next
    is_condition: bool = False
    is_sharp: bool = False  # it has a jump or a bounded domain, so last digits matter
    table: int | None = None  # the number of the table whose address is `{table}`


class Graph:
    """Nodes, numbered so that operands come first.

    Attributes:
        tables: What the leaves read, each with the shape (sides or 1, points or 1, ...).
        literals: The value of each node that is a plain number.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.tables: list[Array] = []
        self.literals: dict[int, float] = {}
        self._numbers: dict[Node, int] = {}
        self._table_numbers: dict[tuple[object, ...], int] = {}
        self.zero = self.literal(0.0)
        self.one = self.literal(1.0)

    def leaf(self, code: str, table: Array | None = None) -> int:
        """A value that the kernel loads, with the help of a table if one is given."""
        if table is None:
            return self._number(Node(code))
        number = self._table_numbers.setdefault((table.shape, table.tobytes()), len(self.tables))
        if number == len(self.tables):
            self.tables.append(table)
        return self._number(Node(code, varies=table.shape[1] > 1, table=number))

    def literal(self, value: float) -> int:
        """A number known when the kernel is compiled."""
        text = repr(value + 0.0).replace("inf", "INFINITY").replace("nan", "NAN")
        number = self.leaf(f"splat({text})")
        self.literals[number] = value
        return number

    def apply(
        self, code: str, *operands: int, is_condition: bool = False, is_sharp: bool = False
    ) -> int:
        """An operation that is never simplified."""
        varies = any(self.nodes[operand].varies for operand in operands)
        return self._number(Node(code, operands, varies, is_condition, is_sharp))

    def add(self, a: int, b: int) -> int:
        """a + b."""
        if a in self.literals and b in self.literals:
            return self.literal(self.literals[a] + self.literals[b])
        if self.zero in (a, b):
            return b if a == self.zero else a
        return self.apply("{0} + {1}", *sorted((a, b)))

    def multiply(self, a: int, b: int) -> int:
        """a b."""
        if a in self.literals and b in self.literals:
            return self.literal(self.literals[a] * self.literals[b])
        if self.zero in (a, b):
            return self.zero
        if self.one in (a, b):
            return b if a == self.one else a
        return self.apply(PRODUCT, *sorted((a, b)))

    def divide(self, a: int, b: int) -> int:
        """a / b. Its third operand is 1 / b, so that all quotients by b can share a division."""
        if a == self.zero or b == self.one:
            return a
        divisor = self.literals.get(b)
        if divisor and a in self.literals:
            return self.literal(self.literals[a] / divisor)
        if divisor and math.isfinite(1 / divisor):
            return self.apply(QUOTIENT, a, b, self.literal(1 / divisor))
        reciprocal = self.apply("1 / {0}", b)
        return reciprocal if a == self.one else self.apply(QUOTIENT, a, b, reciprocal)

    def power(self, base: int, exponent: int) -> int:
        """base ** exponent, without a call to `pow` for the usual exponents."""
        value = self.literals.get(exponent)
        if value == 0.5:
            return self.apply("root({0})", base, is_sharp=True)
        if value is None or value not in range(-16, 17):
            return self.apply("map2(pow, {0}, {1})", base, exponent, is_sharp=True)
        result = self.one
        for _ in range(abs(int(value))):
            result = self.multiply(result, base)
        return result if value >= 0 else self.divide(self.one, result)

    def choose(self, condition: int, if_true: int, if_false: int) -> int:
        """The value of one branch. NaNs in the other do no harm."""
        if if_true == if_false:
            return if_true
        return self.apply("choose({0}, {1}, {2})", condition, if_true, if_false)

    def needed_for(self, results: Iterable[int], given: frozenset[int] = frozenset()) -> set[int]:
        """The results and all nodes that they depend on. The search stops at the `given` nodes."""
        needed = set(results)
        for number in range(max(needed, default=0), -1, -1):
            if number in needed and number not in given:
                needed.update(self.nodes[number].operands)
        return needed - given

    def _number(self, node: Node) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]
