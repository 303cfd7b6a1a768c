"""Pure Neumann flow problems, whose pressure is determined only up to a constant."""

from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.inputs.statement import Statement
from dolfinx_hdg.kernels import cell_kernel, side_kernel
from dolfinx_hdg.method.conditions import Dirichlet, Neumann, Robin, TotalFlux
from dolfinx_hdg.method.measures import quadrature_degrees
from dolfinx_hdg.space import HDGSpace, skeleton_of

#: Sources and boundary fluxes may differ by this fraction, which is put down to quadrature.
IMBALANCE = 1e-6


def is_set(parts: list[Statement]) -> bool:
    """Whether some condition fixes the constant in the pressure."""
    placed = (condition for part in parts for condition, _ in part.conditions.values())
    return any(isinstance(condition, Dirichlet | Robin) for condition in placed)


def balanced(parts: list[Statement]) -> list[Statement]:
    """Make the data compatible, by shifting the rock's source. Raises if they are far from it."""
    net, gross = sum(map(_net_and_gross, parts), np.zeros(2))
    if abs(net) > IMBALANCE * gross:
        raise ValueError(
            f"No condition sets the pressure, and sources, wells and boundary fluxes add up to "
            f"{net:.6g}, so there is no steady flow. Balance them, or add a Dirichlet condition."
        )
    rock, *others = parts
    excess = fem.Constant(rock.space.mesh, net / integrals(rock.space, [1])[0])
    return [replace(rock, equation=replace(rock.equation, f=rock.equation.f - excess)), *others]


def _net_and_gross(part: Statement) -> np.ndarray:
    space, skeleton, source = part.space, skeleton_of(part.space), part.equation.f
    totals = integrals(space, [source, abs(source)])
    for condition, facets in part.conditions.values():
        if isinstance(condition, Neumann | TotalFlux):
            both = ufl.as_vector([-condition.flux, abs(condition.flux)])
            sides = side_kernel(skeleton, both, quadrature_degrees(space)[1], "sum").tabulate()
            totals += space.mesh.comm.allreduce(sides[facets[skeleton.facets]].sum(axis=0))
    return totals


def integrals(space: HDGSpace, integrands: list[Coefficient]) -> np.ndarray:
    """Some integrals over the domain, with the quadrature of the forms."""
    kernel = cell_kernel(space.mesh, ufl.as_vector(integrands), quadrature_degrees(space)[0], "sum")
    return space.mesh.comm.allreduce(kernel.tabulate().sum(axis=0))


def pin(space: HDGSpace) -> fem.DirichletBC:
    """Fix one trace unknown, and so the constant. No flux passes there if the data balance."""
    start, stop = space.trace.dofmap.index_map.local_range
    return fem.dirichletbc(0.0, np.zeros(int(start == 0 < stop), dtype=np.int32), space.trace)


def remove_mean(space: HDGSpace, pressures: list[fem.Function]) -> None:
    """Shift the pressures so that the mean of the first, the rock's, is zero."""
    total, volume = integrals(space, [pressures[0], 1])
    for pressure in pressures:
        pressure.x.array[:] -= total / volume
