"""Decide where a kernel may round differently from the expression as it was written.

For speed, a kernel computes a / b as a * (1 / b), and lets the C compiler fuse a * b + c. Either
may change the last digit: 49 * (1 / 49) ≥ 1 is false. So neither is done in the operands of a
*sharp* function, which is one with a jump or a bounded domain, such as a comparison or a root.
"""

from collections import Counter

from dolfinx_hdg.kernels.graph import PRODUCT, QUOTIENT, Graph

# Adding −0 changes no value, but uses up the fused multiply-add, so the product is rounded.
_ROUNDED_PRODUCT = "{0} * {1} + minus_zero"
_ROUNDED_QUOTIENT = "{0} / {1}"


def spellings(graph: Graph, needed: set[int], inexact: frozenset[int]) -> dict[int, str]:
    """The C code of each needed node.

    Args:
        graph: The graph.
        needed: The nodes that the kernel computes.
        inexact: Nodes that carry round-off anyway, so that their operands need no such care.
    """
    nodes = {number: graph.nodes[number] for number in needed}
    sharp = (node for node in nodes.values() if node.is_sharp)
    watched = graph.needed_for((operand for node in sharp for operand in node.operands), inexact)
    users = Counter(operand for node in nodes.values() for operand in node.operands)

    def saves_division(number: int) -> bool:
        reciprocal = nodes[number].operands[2]
        leaves_loop = nodes[number].varies and not nodes[reciprocal].varies
        return reciprocal in graph.literals or users[reciprocal] > 1 or leaves_loop

    def spelling(number: int) -> str:
        node = nodes[number]
        if node.code == QUOTIENT and (number in watched or not saves_division(number)):
            return _ROUNDED_QUOTIENT
        is_negation = any(graph.literals.get(operand) == -1 for operand in node.operands)
        if node.code == PRODUCT and number in watched and not is_negation:
            return _ROUNDED_PRODUCT
        return node.code

    return {number: spelling(number) for number in needed}
