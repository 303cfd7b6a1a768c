"""From a UFL expression to scalar nodes, with test and trial functions factored out."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr

from dolfinx_hdg.kernels.graph import Graph


class Factor(NamedTuple):
    """A derivative of one component of a test or trial function, on the reference cell."""

    number: int  # 0 for a test function, 1 for a trial function
    field: int
    component: int
    directions: tuple[int, ...]


#: A sum of products of factors, each with the node of its weight. Plain values have the key ().
Terms = dict[tuple[Factor, ...], int]

#: Gives the terms of a terminal's component, differentiated along some reference directions.
Leaves = Callable[[Expr, tuple[int, ...], tuple[int, ...]], Terms]

_COMPARISONS = {"==", "!=", "<", ">", "<=", ">="}
_CODE = {
    classes.Abs: "magnitude({0})",
    classes.Sqrt: "root({0})",
    classes.Exp: "exponential({0})",
    classes.Ln: "map1(log, {0})",
    classes.MinValue: "smaller({0}, {1})",
    classes.MaxValue: "larger({0}, {1})",
    classes.Atan2: "map2(atan2, {0}, {1})",
    classes.BesselJ: "map2(bessel_j, {0}, {1})",
    classes.BesselY: "map2(bessel_y, {0}, {1})",
    classes.AndCondition: "{0} & {1}",
    classes.OrCondition: "{0} | {1}",
    classes.NotCondition: "~{0}",
}


class UnsupportedTerm(ValueError):
    """An expression that no kernel can be made of."""


def expand(expression: Expr) -> Expr:
    """Write out tensor algebra and derivatives."""
    return apply_derivatives(remove_complex_nodes(apply_algebra_lowering(expression)))


def pull_back(expanded: Expr) -> Expr:
    """Express everything by values on the reference cell and by the Jacobian."""
    expression = apply_function_pullbacks(expanded)
    for _ in range(2):  # derivatives of geometry bring in more geometry
        kept = (classes.Jacobian, classes.CellCoordinate)
        expression = apply_derivatives(apply_geometry_lowering(expression, kept))
    return remove_complex_nodes(expression)


class Scalarizer:
    """Evaluates components of pulled-back expressions into a graph."""

    def __init__(self, graph: Graph, leaves: Leaves) -> None:
        self._graph = graph
        self._leaves = leaves
        self._known: dict[tuple[Any, ...], tuple[Terms, Expr]] = {}

    def terms(
        self, e: Expr, component: tuple[int, ...] = (), indices: dict[int, int] | None = None
    ) -> Terms:
        """One component of an expression, for the given values of its free indices."""
        indices = indices or {}
        free = () if isinstance(e, classes.Condition) else e.ufl_free_indices
        key = (id(e), component, *(indices[index] for index in free))
        if key not in self._known:
            terms = self._evaluate(e, component, indices)
            # Holding the expression keeps its id from being reused.
            self._known[key] = {k: v for k, v in terms.items() if v != self._graph.zero}, e
        return self._known[key][0]

    def value(
        self, e: Expr, component: tuple[int, ...] = (), indices: dict[int, int] | None = None
    ) -> int:
        """The node of a component in which no test or trial function may appear."""
        terms = self.terms(e, component, indices)
        if any(terms):
            raise UnsupportedTerm(
                "is not linear in its test and trial functions. Write a nonlinear term with "
                "Functions, and solve it with NonlinearProblem"
            )
        return terms.get((), self._graph.zero)

    def sum(self, *addends: Terms) -> Terms:
        """Add up terms."""
        total: Terms = {}
        for terms in addends:
            for key, node in terms.items():
                total[key] = self._graph.add(total.get(key, self._graph.zero), node)
        return total

    def product(self, a: Terms, b: Terms) -> Terms:
        """Multiply terms out."""
        multiply = self._graph.multiply
        return self.sum(
            *({tuple(sorted(i + j)): multiply(a[i], b[j])} for i in a for j in b),
        )

    def _evaluate(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Terms:
        graph, operands = self._graph, e.ufl_operands
        match e:
            case classes.Zero():
                return {}
            case classes.RealValue():
                return {(): graph.literal(float(e))}
            case classes.Identity() | classes.PermutationSymbol():
                return {(): graph.literal(float(e[component]))}
            case classes.Terminal() | classes.ReferenceValue() | classes.ReferenceGrad():
                return self._leaf(e, component)
            case classes.Variable():
                return self.terms(operands[0], component, indices)
            case classes.Indexed():
                fixed = tuple(
                    int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                )
                return self.terms(operands[0], fixed, indices)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self.terms(operands[0], (), indices | bound)
            case classes.ListTensor():
                return self.terms(operands[component[0]], component[1:], indices)
            case classes.IndexSum():
                choices = ({e.index().count(): value} for value in range(e.dimension()))
                return self.sum(*(self.terms(operands[0], component, indices | c) for c in choices))
            case classes.Sum():
                return self.sum(*(self.terms(operand, component, indices) for operand in operands))
            case classes.Product():
                return self.product(*(self.terms(operand, (), indices) for operand in operands))
            case classes.Division():
                reciprocal = graph.reciprocal(self.value(operands[1], (), indices))
                return self.product(self.terms(operands[0], component, indices), {(): reciprocal})
            case classes.Conditional():
                condition = self.value(operands[0], (), indices)
                a, b = (self.terms(branch, component, indices) for branch in operands[1:])
                return {
                    key: graph.choose(condition, a.get(key, graph.zero), b.get(key, graph.zero))
                    for key in a | b
                }
        return {(): self._function(e, component, indices)}

    def _function(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> int:
        """A nonlinear function of plain values."""
        if type(e) in _CODE:
            code = _CODE[type(e)]
        elif isinstance(e, classes.MathFunction):
            code = f"map1({e._name}, {{0}})"
        elif isinstance(e, classes.BinaryCondition) and e._name in _COMPARISONS:
            code = f"{{0}} {e._name} {{1}}"
        elif isinstance(e, classes.Power):
            return self._graph.power(*(self.value(o, (), indices) for o in e.ufl_operands))
        elif isinstance(e, classes.Restricted):
            raise UnsupportedTerm("uses '+' or '-'. Couple cells through a trace field instead")
        else:
            raise UnsupportedTerm(f"uses {type(e).__name__}, which kernels do not support")
        values = (self.value(operand, component, indices) for operand in e.ufl_operands)
        return self._graph.apply(code, *values, is_condition=isinstance(e, classes.Condition))

    def _leaf(self, e: Expr, component: tuple[int, ...]) -> Terms:
        directions: tuple[int, ...] = ()
        while isinstance(e, classes.ReferenceGrad):
            e, directions, component = (
                e.ufl_operands[0],
                directions + component[-1:],
                component[:-1],
            )
        if isinstance(e, classes.ReferenceValue):
            e = e.ufl_operands[0]
        return self._leaves(e, component, tuple(sorted(directions)))
