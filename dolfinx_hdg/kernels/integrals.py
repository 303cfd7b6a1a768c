"""Kernels for the local matrices and vectors of forms."""

import hashlib
import pickle
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, extract_elements
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.core.expr import Expr

from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.kernels.kernel import Kernel
from dolfinx_hdg.kernels.layout import Layout
from dolfinx_hdg.kernels.program import Program, Sweep, Writer
from dolfinx_hdg.kernels.regions import Regions
from dolfinx_hdg.kernels.rules import quadrature
from dolfinx_hdg.kernels.scalarize import Terms, UnsupportedTerm, expand, pull_back
from dolfinx_hdg.kernels.validation import check_terminals, check_traces, naming
from dolfinx_hdg.space import HDGSpace, skeleton_of


class _Piece(NamedTuple):
    integral: ufl.classes.Integral
    on_sides: bool
    region: int | None


def form_kernel(form: ufl.Form, space: HDGSpace, layout: Layout, rank: int) -> Kernel:
    """Compile a linear (rank 1) or bilinear (rank 2) form over all its fields at once.

    Argument part i is field i of the layout. Traces are ordered as their cell sees them.
    """
    regions, pieces = Regions(space), []
    for integral in form.integrals():
        with naming(integral.integrand()):
            on_sides = integral.integral_type() != "cell"
            pieces.append(_Piece(integral, on_sides, regions.number(integral)))
    integrands = [piece.integral.integrand() for piece in pieces]
    fingerprint = Fingerprint(integrands)
    try:
        check_terminals(fingerprint, space.mesh, skeleton_of(space))
    except UnsupportedTerm:
        for integrand in integrands:
            with naming(integrand):
                check_terminals(Fingerprint([integrand]), space.mesh, skeleton_of(space))

    options = [(p.on_sides, p.region, _as_text(p.integral.metadata())) for p in pieces]
    return Kernel(
        space.mesh,
        skeleton_of(space),
        fingerprint,
        repr((layout, rank, options)),
        lambda writer: _generate(writer, pieces, space, layout, rank),
        regions.masks,
    )


def _as_text(metadata: dict[str, Any]) -> str:
    plain = sorted((key, np.asarray(value).tolist()) for key, value in metadata.items())
    return hashlib.sha256(pickle.dumps(plain)).hexdigest()


def with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """The form with its estimated degrees written down, so that its derivatives share them."""
    return ufl.Form(
        [
            i.reconstruct(metadata=i.metadata() | {"quadrature_degree": _estimate(i)})
            if _wants_estimate(i)
            else i
            for i in form.integrals()
        ]
    )


def _estimate(integral: ufl.classes.Integral) -> int:
    degree = estimate_total_polynomial_degree(expand(integral.integrand()))
    return int(degree + np.max(compute_integrand_scaling_factor(integral)[1]))


def _generate(
    writer: Writer, pieces: list[_Piece], space: HDGSpace, layout: Layout, rank: int
) -> Program:
    expanded, estimates = [], defaultdict[tuple[bool, int | None], int](int)
    for integral, on_sides, region in pieces:
        with naming(integral.integrand()):
            expanded.append(expand(integral.integrand()))
            check_traces(expanded[-1], space.mesh, on_sides)
        if _wants_estimate(integral):
            estimates[on_sides, region] = max(estimates[on_sides, region], _estimate(integral))

    sweeps: dict[tuple[bool, str], tuple[Sweep, Expr, dict[int | None, Terms]]] = {}
    for (integral, on_sides, region), integrand in zip(pieces, expanded, strict=True):
        options = _rule_options(integral, estimates[on_sides, region])
        key = on_sides, _as_text(options)
        if key not in sweeps:
            rule = quadrature(space.mesh.basix_cell(), on_sides, options)
            sweeps[key] = Sweep(writer, rule), compute_integrand_scaling_factor(integral)[0], {}
        sweep, _, terms = sweeps[key]
        with naming(integral.integrand()):
            new = sweep.scalarizer.terms(pull_back(integrand))
            _check_rank(new, rank)
        terms[region] = sweep.scalarizer.sum(terms.get(region, {}), new)

    for sweep, scale, terms in sweeps.values():
        weight = sweep.scalarizer.terms(pull_back(ufl.as_ufl(scale)))
        weighted = {region: sweep.scalarizer.product(t, weight) for region, t in terms.items()}
        writer.add_integrals(sweep, weighted, layout, rank)
    return writer.finish((layout.size,) * rank)


def _wants_estimate(integral: ufl.classes.Integral) -> bool:
    return integral.metadata().get("quadrature_degree", -1) < 0


def _rule_options(integral: ufl.classes.Integral, estimate: int) -> dict[str, Any]:
    """The measure's metadata, completed. A quadrature element brings its own rule."""
    options = {"quadrature_rule": "default"} | integral.metadata()
    if _wants_estimate(integral):
        options["quadrature_degree"] = estimate
    for element in extract_elements(integral):
        if element.has_custom_quadrature:
            options["quadrature_points"], options["quadrature_weights"] = (
                element.custom_quadrature()
            )
            options["quadrature_rule"] = "custom"
    return options


def _check_rank(terms: Terms, rank: int) -> None:
    if any([factor.number for factor in factors] != list(range(rank)) for factors in terms):
        wanted = "one test and one trial function" if rank == 2 else "one test function alone"
        raise UnsupportedTerm(
            f"must hold {wanted} in each product. Move known terms to the linear form; "
            "for a nonlinear term use NonlinearProblem"
        )
