"""Whether a penalty that the user chose keeps the method coercive."""

import numpy as np

from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Mask
from dolfinx_hdg.kernels import Field, Layout, form_kernel
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.method.forms import diffusive_form
from dolfinx_hdg.space import skeleton_of

# Eigenvalues cost far more than a solve, so they are computed for this many matrix entries only.
_SAMPLED_ENTRIES = 2_000_000


def warn_if_unstable(method: Discretization, diffusive_cells: Mask) -> None:
    """Warn if the diffusive form has a negative eigenvalue on some cell."""
    space, scheme = method.space, method.sides.scheme
    fields = Field(space.cell.ufl_element(), False), Field(space.trace.ufl_element(), True)
    layout = Layout(fields, skeleton_of(space).facets.shape[1])
    cells = np.flatnonzero(diffusive_cells)
    cells = cells[:: 1 + len(cells) * layout.size**2 // _SAMPLED_ENTRIES]
    matrices = form_kernel(diffusive_form(method), space, layout, 2).tabulate(cells=cells)
    eigenvalues = np.linalg.eigvalsh(matrices + matrices.transpose(0, 2, 1))
    if on_any_rank(space.mesh.comm, (eigenvalues[:, 0] < -1e-11 * eigenvalues[:, -1]).any()):
        warn(
            f"penalty={scheme.penalty} is too small: the {scheme.variant} method is not coercive "
            "on some cells, and its solution may be wrong. Raise the penalty, or leave it out."
        )
