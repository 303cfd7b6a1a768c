"""Kernels that evaluate or integrate expressions, cell by cell or side by side."""

import hashlib

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.core.expr import Expr

from dolfinx_hdg._skeleton import Skeleton
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.kernels.kernel import Kernel
from dolfinx_hdg.kernels.program import Program, Reduction, Sweep, Writer
from dolfinx_hdg.kernels.rules import Rule, quadrature
from dolfinx_hdg.kernels.scalarize import expand, pull_back
from dolfinx_hdg.kernels.validation import check_terminals, check_traces, naming


def evaluate(mesh: Mesh, expression: Expr, points: Array) -> Array:
    """An expression at reference points of each owned cell, as (cells, points, *shape)."""
    points = np.ascontiguousarray(points, dtype=np.float64)
    rule = Rule(mesh.basix_cell(), False, points, np.ones(len(points)))
    return _kernel(mesh, None, expression, rule, None).tabulate()


def cell_kernel(mesh: Mesh, expression: Expr, degree: int, reduction: Reduction) -> Kernel:
    """The integral ("sum") of an expression over each cell, or its maximum at the rule's points."""
    rule = quadrature(mesh.basix_cell(), False, {"quadrature_degree": degree})
    return _kernel(mesh, None, expression, rule, reduction)


def side_kernel(skeleton: Skeleton, expression: Expr, degree: int, reduction: Reduction) -> Kernel:
    """The same as `cell_kernel`, for each side of each cell."""
    rule = quadrature(skeleton.mesh.basix_cell(), True, {"quadrature_degree": degree})
    return _kernel(skeleton.mesh, skeleton, expression, rule, reduction)


def _kernel(
    mesh: Mesh, skeleton: Skeleton | None, expression: Expr, rule: Rule, reduction: Reduction
) -> Kernel:
    expression = ufl.as_ufl(expression)
    fingerprint = Fingerprint([expression])
    with naming(expression):
        check_terminals(fingerprint, mesh, skeleton)

    def generate(writer: Writer) -> Program:
        sweep = Sweep(writer, rule)
        with naming(expression):
            expanded = expand(expression)
            check_traces(expanded, mesh, rule.on_sides)
            if reduction == "sum":
                unit = 1 * ufl.Measure("ds" if rule.on_sides else "dx", domain=mesh)
                expanded = expanded * compute_integrand_scaling_factor(unit.integrals()[0])[0]
            pulled = pull_back(expanded)
            nodes = [sweep.scalarizer.value(pulled, c) for c in np.ndindex(expression.ufl_shape)]
        writer.add_values(sweep, nodes, reduction)
        sides, points, _ = rule.cell_points.shape
        leading = (sides,) * rule.on_sides + (points,) * (reduction is None)
        return writer.finish(leading + expression.ufl_shape)

    digest = hashlib.sha256(rule.points.tobytes() + rule.weights.tobytes()).hexdigest()
    return Kernel(mesh, skeleton, fingerprint, f"{rule.on_sides} {reduction} {digest}", generate)
