"""Values of coefficients and of functions of x at the same reference points of every cell."""

import ufl
from dolfinx.mesh import Mesh

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg._types import Array, Coefficient
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.functions_of_x import call_at, is_function_of_x
from dolfinx_hdg.inputs.points import in_3d
from dolfinx_hdg.kernels import evaluate


def sample(mesh: Mesh, value: Coefficient, points: Array, name: str) -> Array:
    """A scalar coefficient or function of x at reference points of each owned cell."""
    if not is_function_of_x(value):
        return evaluate(mesh, as_coefficient(mesh, value, name), points)
    x = evaluate(mesh, ufl.SpatialCoordinate(mesh), points)
    with shared_errors(mesh.comm):
        return call_at(value, in_3d(x), name)
