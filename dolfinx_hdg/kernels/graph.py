"""Scalar expressions as a graph in which equal subexpressions are one node."""

from collections.abc import Iterable
from typing import NamedTuple


class Node(NamedTuple):
    """A C expression over vectors of lanes, with `{0}`, `{1}`, ... for its operands."""

    code: str
    operands: tuple[int, ...] = ()
    varies: bool = False  # from one quadrature point to the next
    is_condition: bool = False


class Graph:
    """Nodes, numbered so that operands come first."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}
        self._literals: dict[int, float] = {}
        self.zero = self.literal(0.0)
        self.one = self.literal(1.0)

    def leaf(self, code: str, *, varies: bool = False) -> int:
        """A value that the kernel loads."""
        return self._number(Node(code, varies=varies))

    def literal(self, value: float) -> int:
        """A number known when the kernel is compiled."""
        text = repr(value + 0.0).replace("inf", "INFINITY").replace("nan", "NAN")
        number = self.leaf(f"splat({text})")
        self._literals[number] = value
        return number

    def apply(self, code: str, *operands: int, is_condition: bool = False) -> int:
        """An operation that is never simplified."""
        varies = any(self.nodes[operand].varies for operand in operands)
        return self._number(Node(code, operands, varies, is_condition))

    def add(self, a: int, b: int) -> int:
        """a + b."""
        if a in self._literals and b in self._literals:
            return self.literal(self._literals[a] + self._literals[b])
        if self.zero in (a, b):
            return b if a == self.zero else a
        return self.apply("{0} + {1}", *sorted((a, b)))

    def multiply(self, a: int, b: int) -> int:
        """a b."""
        if a in self._literals and b in self._literals:
            return self.literal(self._literals[a] * self._literals[b])
        if self.zero in (a, b):
            return self.zero
        if self.one in (a, b):
            return b if a == self.one else a
        return self.apply("{0} * {1}", *sorted((a, b)))

    def reciprocal(self, a: int) -> int:
        """1 / a, so that all quotients by one value share a division."""
        if self._literals.get(a):
            return self.literal(1 / self._literals[a])
        return self.apply("1 / {0}", a)

    def power(self, base: int, exponent: int) -> int:
        """base ** exponent, without a call to `pow` for the usual exponents."""
        value = self._literals.get(exponent)
        if value == 0.5:
            return self.apply("root({0})", base)
        if value is None or value not in range(-16, 17):
            return self.apply("map2(pow, {0}, {1})", base, exponent)
        result = self.one
        for _ in range(abs(int(value))):
            result = self.multiply(result, base)
        return result if value >= 0 else self.reciprocal(result)

    def choose(self, condition: int, if_true: int, if_false: int) -> int:
        """The value of one branch. NaNs in the other do no harm."""
        if if_true == if_false:
            return if_true
        return self.apply("choose({0}, {1}, {2})", condition, if_true, if_false)

    def needed_for(self, results: Iterable[int]) -> set[int]:
        """The given nodes and all that they depend on."""
        needed = set(results)
        for number in range(max(needed, default=0), -1, -1):
            if number in needed:
                needed.update(self.nodes[number].operands)
        return needed

    def statement(self, number: int) -> str:
        """The C definition of a node, which is named after its number."""
        node = self.nodes[number]
        code = node.code.format(*(f"s{operand}" for operand in node.operands))
        return f"const {'mask' if node.is_condition else 'lanes'} s{number} = {code};"

    def _number(self, node: Node) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]
