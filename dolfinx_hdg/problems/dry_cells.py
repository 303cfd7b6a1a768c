"""Warn if κ(u) vanishes with u in a `NonlinearProblem`, where that freezes the fronts."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import first_of, maximum
from dolfinx_hdg.inputs.extremes import DIFFUSION_ROUND_OFF
from dolfinx_hdg.inputs.kinetics import read_by
from dolfinx_hdg.inputs.survey import Survey
from dolfinx_hdg.kernels import cell_kernel
from dolfinx_hdg.kernels.snapshot import Source


class DryCells:
    """Warns once of cells in which κ(u) is zero, though it would not be for a larger u.

    Their penalty is zero too, so nothing diffuses into them.
    """

    def __init__(self, sources: Sequence[Source], unknowns: Sequence[fem.Function]) -> None:
        self._watched = []
        named = {str(number): unknown for number, unknown in enumerate(unknowns)}
        for survey in (source for source in sources if isinstance(source, Survey)):
            read = [named[name] for name in sorted(read_by([survey.kappa], named))]
            if read and not any(u.ufl_shape for u in read):
                mesh = read[0].function_space.mesh
                shift = fem.Constant(mesh, 0.0)
                wet = ufl.replace(survey.kappa, {u: abs(u) + shift for u in read})
                sizes = ufl.as_vector([ufl.inner(kappa, kappa) for kappa in (survey.kappa, wet)])
                self._watched.append((cell_kernel(mesh, sizes, 2, "max"), shift, read))

    def check(self) -> None:
        """Check the solution that the unknowns now hold. Collective."""
        for kernel, shift, read in self._watched:
            mesh = read[0].function_space.mesh
            largest = max(np.abs(u.x.array).max(initial=0) for u in read)
            shift.value = maximum(mesh.comm, largest) or 1.0
            now, wet = np.sqrt(kernel.tabulate()).T
            is_dry = now < DIFFUSION_ROUND_OFF * wet
            place = describe_cell(mesh, is_dry.argmax()) if is_dry.any() else None
            if place := first_of(mesh.comm, place):
                self._watched = []
                warn(
                    f"`kappa` depends on the unknown and vanishes with it, at {place}. Nothing can "
                    "diffuse into such a cell, so fronts stand still. Use ReactiveTransport with "
                    "Species(lambda c: Equation(kappa=...)), which moves them."
                )
                return
