"""The compiler: each stage is a function from one representation to the next."""

from collections.abc import Sequence

from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from dolfinx_hdg.kernels.layout import Layout
from dolfinx_hdg.kernels.leaves import Terminals
from dolfinx_hdg.kernels.loops import Reduction, plan_integrals, plan_values
from dolfinx_hdg.kernels.lowering import Piece, lower_expression, lower_integrals
from dolfinx_hdg.kernels.program import Program, write_program
from dolfinx_hdg.kernels.rules import Rule
from dolfinx_hdg.kernels.sweeps import scalarize_integrals, scalarize_values


def form_program(
    pieces: Sequence[Piece], mesh: Mesh, terminals: Terminals, layout: Layout, rank: int
) -> Program:
    """The program for a form's local vector or matrix."""
    by_rule = lower_integrals(pieces, mesh)
    sweeps = [scalarize_integrals(lowered, terminals, rank) for lowered in by_rule]
    loops = [plan_integrals(sweep, layout, rank) for sweep in sweeps]
    return write_program(loops, terminals, (layout.size,) * rank)


def expression_program(
    expression: Expr, mesh: Mesh, terminals: Terminals, rule: Rule, reduction: Reduction
) -> Program:
    """The program for an expression's values at a rule's points, or their integral or maximum."""
    lowered = lower_expression(expression, mesh, rule, weighted=reduction == "sum")
    sweep = scalarize_values(lowered, terminals)
    loop = plan_values(sweep, reduction)
    sides, points, _ = rule.cell_points.shape
    leading = (sides,) * rule.on_sides + (points,) * (reduction is None)
    return write_program([loop], terminals, leading + expression.ufl_shape)
