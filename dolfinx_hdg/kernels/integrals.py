"""Kernels for the local matrices and vectors of forms."""

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.kernels.elements import identity
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.kernels.kernel import Kernel
from dolfinx_hdg.kernels.layout import Layout
from dolfinx_hdg.kernels.leaves import Terminals
from dolfinx_hdg.kernels.lowering import Piece, estimated_degree, lacks_degree
from dolfinx_hdg.kernels.pipeline import form_program
from dolfinx_hdg.kernels.refusal import UnsupportedTerm, naming
from dolfinx_hdg.kernels.regions import Regions
from dolfinx_hdg.kernels.store import compiled
from dolfinx_hdg.kernels.validation import check_facet_terminals, check_terminals
from dolfinx_hdg.space import HDGSpace, skeleton_of


def form_kernel(form: ufl.Form, space: HDGSpace, layout: Layout, rank: int) -> Kernel:
    """Compile a linear (rank 1) or bilinear (rank 2) form over all its fields at once.

    Argument part i is field i of the layout. Traces are ordered as their cell sees them.
    """
    mesh = space.mesh
    with shared_errors(mesh.comm):
        regions, pieces = Regions(space, form), []
        for integral in form.integrals():
            with naming(integral.integrand()):
                pieces.append(Piece(integral, regions.number(integral)))
        found = _checked_fingerprint([piece.integral.integrand() for piece in pieces], space)
        terminals = Terminals.of(mesh, found)
        fields = [(identity(field.element), field.is_trace) for field in layout.fields]
        measures = [(p.on_sides, p.region, _exactly(p.integral.metadata())) for p in pieces]
        code = compiled(
            "a bilinear form" if rank == 2 else "a linear form",
            f"{identity(terminals.geometry)} {mesh.geometry.dim} {rank} {fields} {layout.sides} "
            f"{measures} {found.text}",
            lambda: form_program(pieces, mesh, terminals, layout, rank),
        )
    return Kernel(code, mesh, skeleton_of(space), terminals, regions.masks)


def with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """The form with explicit quadrature degrees, so that its derivatives use the same rules."""
    return ufl.Form(
        [
            i.reconstruct(metadata=i.metadata() | {"quadrature_degree": estimated_degree(i)})
            if lacks_degree(i)
            else i
            for i in form.integrals()
        ]
    )


def _checked_fingerprint(integrands: list[Expr], space: HDGSpace) -> Fingerprint:
    def checked(some: list[Expr]) -> Fingerprint:
        found = Fingerprint(some)
        check_terminals(found, space.mesh, space.facet_mesh)
        check_facet_terminals(found, space.facet_mesh)
        return found

    try:
        return checked(integrands)
    except UnsupportedTerm:
        for integrand in integrands:
            with naming(integrand):
                checked([integrand])
        raise


def _exactly(metadata: dict[str, Any]) -> list[tuple[str, Any]]:
    """The metadata for a cache key. Arrays become lists, whose `repr` drops no digit."""
    return sorted((key, np.asarray(value).tolist()) for key, value in metadata.items())
