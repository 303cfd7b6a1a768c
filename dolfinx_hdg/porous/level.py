"""Flow problems in which no condition sets the level of the pressure."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._types import Coefficient
from dolfinx_hdg.kernels import cell_kernel, side_kernel
from dolfinx_hdg.method.conditions import Dirichlet, Neumann, Placed, Robin, TotalFlux
from dolfinx_hdg.method.measures import quadrature_degrees
from dolfinx_hdg.space import HDGSpace, skeleton_of

#: Sources may miss the boundary's fluxes by this share, which quadrature can explain.
IMBALANCE = 1e-6


def is_set(placed: list[Placed]) -> bool:
    """Whether some condition sets the level."""
    return any(isinstance(condition, Dirichlet | Robin) for condition, _ in placed)


def excess_source(space: HDGSpace, source: Expr, placed: list[Placed]) -> fem.Constant:
    """The mean source that no boundary flux balances. More than quadrature explains is refused."""
    skeleton = skeleton_of(space)
    net, gross, volume = integrals(space, [source, abs(source), 1])
    for condition, facets in placed:
        if not isinstance(condition, Neumann | TotalFlux):
            continue
        both = ufl.as_vector([condition.flux, abs(condition.flux)])
        sides = side_kernel(skeleton, both, quadrature_degrees(space)[1], "sum").tabulate()
        outflow, size = space.mesh.comm.allreduce(sides[facets[skeleton.facets]].sum(axis=0))
        net, gross = net - outflow, gross + size
    if abs(net) > IMBALANCE * gross:
        raise ValueError(
            f"No condition sets the pressure, and sources, wells and boundary fluxes add up to "
            f"{net:.6g}, so there is no steady flow. Balance them, or add a Dirichlet condition."
        )
    return fem.Constant(space.mesh, net / volume)


def integrals(space: HDGSpace, integrands: list[Coefficient]) -> np.ndarray:
    """Some integrals over the domain, with the quadrature of the forms."""
    kernel = cell_kernel(space.mesh, ufl.as_vector(integrands), quadrature_degrees(space)[0], "sum")
    return space.mesh.comm.allreduce(kernel.tabulate().sum(axis=0))


def pin(space: HDGSpace) -> fem.DirichletBC:
    """A condition on one trace unknown. It sets the level, and takes no flux if all balances."""
    start, stop = space.trace.dofmap.index_map.local_range
    return fem.dirichletbc(0.0, np.zeros(int(start == 0 < stop), dtype=np.int32), space.trace)


def remove_mean(space: HDGSpace, pressure: fem.Function) -> None:
    """Shift the pressure so that its mean is zero."""
    total, volume = integrals(space, [pressure, 1])
    pressure.x.array[:] -= total / volume
