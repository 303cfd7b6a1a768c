"""What each facet carries: diffusion, flow, both or nothing."""

from functools import reduce
from itertools import combinations

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.core.expr import Expr

from dolfinx_hdg._cells import describe_cell
from dolfinx_hdg._parallel import on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.kernels import DerivedFunction, Snapshot, cell_kernel, side_kernel
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.scheme import THETA_RULE, Scheme, admits
from dolfinx_hdg.method.stabilization import Stabilization
from dolfinx_hdg.space import HDGSpace, skeleton_of

# The round-off of β·n relative to |β|, with room for thin cells, and of n·κn relative to κ.
FLOW_ROUND_OFF = 1e-10
DIFFUSION_ROUND_OFF = 1e-12

# Where part of a facet carries nothing, this weight, relative to the rest, settles û there.
_FAINT = 1e-11


class Regimes(DerivedFunction):
    """Four numbers on each facet, from which the forms tell Γ⁻, I⁻ and idle facets.

    Finding them takes both of a facet's cells, which a form cannot see. They follow changes of
    κ, β and θ, which are checked at the same time.

    Args:
        space: The space.
        kappa: κ inside cells.
        sides: The equation on the boundaries of cells.
        stabilization: The parts of τ.
        scheme: The scheme.
        fed: The facets whose condition says what flows in.
        degree: The quadrature degree of the forms.

    Attributes:
        diffusive_cells: Whether κ is not zero, for each owned cell.
    """

    def __init__(
        self,
        space: HDGSpace,
        kappa: Expr,
        sides: Equation,
        stabilization: Stabilization,
        scheme: Scheme,
        fed: NDArray[np.bool_],
        degree: int,
    ) -> None:
        super().__init__(fem.functionspace(space.facet_mesh, ("DG", 0, (4,))), name="regimes")
        self._space, self._scheme, self._fed = space, scheme, fed
        self._beta_n = beta_n = stabilization.normal_velocity
        self._kappa_n = stabilization.normal_diffusivity
        tau_kappa = stabilization.diffusive_penalty
        maxima = {
            "speed": ufl.sqrt(ufl.dot(sides.beta, sides.beta)),
            "flow": abs(beta_n),
            "inflow": -beta_n,
            "diffusion": self._kappa_n,
            "penalty": tau_kappa,
            "-carried": -tau_kappa - abs(beta_n),
            "-theta": -stabilization.theta,
            "size": _size(sides.kappa),
            "defect": _defect(sides.kappa),
        }
        self._names = list(maxima)
        expression = ufl.as_vector(list(maxima.values()))
        self._kernels = [side_kernel(skeleton_of(space), expression, degree, "max")]
        if _varies_within_cells(kappa):
            expression = ufl.as_vector([_size(kappa), _defect(kappa)])
            self._kernels.append(cell_kernel(space.mesh, expression, degree, "max"))
        self._snapshot: Snapshot | None = None
        self.refresh()

    @property
    def receives_data(self) -> Expr:
        """The condition that holds on Γ⁻: there is diffusion across the boundary, or inflow."""
        return ufl.Or(self._kappa_n > self[0], self._beta_n < -self[1])

    @property
    def enters_diffusion(self) -> Expr:
        """The condition that holds on I⁻, on the side without diffusion."""
        return ufl.And(self[2] > 0, ufl.And(self._kappa_n <= self[0], self._beta_n > 0))

    @property
    def idle_weight(self) -> Expr:
        """A weight that is positive where a facet carries nothing, and zero elsewhere."""
        return self[3]

    def refresh(self) -> None:
        """Survey the facets again if a coefficient has changed."""
        sources = [source for kernel in self._kernels for source in kernel.sources]
        snapshot = Snapshot(sources, self._snapshot)
        if not snapshot.differs(self._snapshot, sources, self._space.mesh):
            return
        on_sides, *in_cells = (kernel.tabulate(snapshot) for kernel in self._kernels)
        side = dict(zip(self._names, np.moveaxis(on_sides, -1, 0), strict=True))
        size, defect = _largest(side["size"]), _largest(side["defect"])
        for extra in in_cells:
            size, defect = np.maximum(size, extra[:, 0]), np.maximum(defect, extra[:, 1])
        self._check(side, size, defect)
        self.x.array.reshape(-1, 4)[self.function_space.dofmap.list[:, 0]] = self._classify(
            side, size
        )
        self.diffusive_cells = size > 0
        self._snapshot = snapshot

    def _classify(self, side: dict[str, Array], size: Array) -> Array:
        skeleton = skeleton_of(self._space)
        total = skeleton.sum_over_sides
        noise = DIFFUSION_ROUND_OFF * size[:, None]
        diffusive = side["diffusion"] > noise
        diffusive_sides = total(diffusive)
        speed = total(np.broadcast_to(_largest(side["speed"])[:, None], diffusive.shape))
        flow, penalty = total(side["flow"]), total(side["penalty"] * diffusive)

        flow_noise = FLOW_ROUND_OFF * speed
        idle = (flow <= flow_noise) & (penalty <= flow)
        skeleton.refuse(
            skeleton.on_boundary
            & ~self._fed
            & (diffusive_sides == 0)
            & (total(side["inflow"]) > flow_noise),
            "Flow enters the domain at {place}, where there is no diffusion and no data. "
            "Give a Dirichlet or TotalFlux condition there.",
        )

        interface = (diffusive_sides == 1) & ~skeleton.on_boundary
        kappa_noise = total(noise * (~diffusive | skeleton.on_boundary[skeleton.facets]))
        kappa_noise[idle] = np.finfo(float).max
        carried = flow + penalty
        weight = np.where(-total(side["-carried"]) <= FLOW_ROUND_OFF * carried, _FAINT * carried, 0)
        if on_any_rank(self._space.mesh.comm, idle.any()):
            # An idle facet's equation is homogeneous, so its weight need only dwarf round-off.
            scale = speed + total(side["penalty"]) / DIFFUSION_ROUND_OFF
            weight[idle] = np.where(scale > 0, scale, 1.0)[idle]
        return np.stack([kappa_noise, flow_noise, interface, weight], axis=1)

    def _check(self, side: dict[str, Array], size: Array, defect: Array) -> None:
        theta = -_largest(side["-theta"])
        faults = {
            "`kappa` is NaN or infinite at {}. Give finite values.": ~np.isfinite(size),
            "`beta` is NaN or infinite at {}. Give finite values.": ~np.isfinite(
                _largest(side["speed"])
            ),
            "`kappa` has a negative eigenvalue, or is not symmetric, at {}. It must be symmetric "
            "and positive semidefinite.": defect > DIFFUSION_ROUND_OFF * size,
            f"`theta` is not admissible at {{}}: {THETA_RULE}.": ~admits(self._scheme, theta),
            "`kappa` is not zero at {}, and degree 0 cannot represent diffusion. "
            "Use degree 1 or higher.": (size > 0) & (self._space.degree == 0),
        }
        with shared_errors(self._space.mesh.comm):
            for message, cells in faults.items():
                if cells.any():
                    raise ValueError(
                        message.format(describe_cell(self._space.mesh, cells.argmax()))
                    )


def _largest(on_sides: Array) -> Array:
    """Each cell's maximum over its sides. NumPy is slow to reduce along a short axis."""
    return reduce(np.maximum, on_sides.T)


def _varies_within_cells(kappa: Expr) -> bool:
    found = Fingerprint([kappa])
    return bool(found.geometry) or not all(f.is_cellwise_constant() for f in found.functions)


def _size(kappa: Expr) -> Expr:
    return (
        sum(abs(kappa[i]) for i in np.ndindex(kappa.ufl_shape)) if kappa.ufl_shape else abs(kappa)
    )


def _defect(kappa: Expr) -> Expr:
    """Positive unless κ is symmetric with no negative principal minor; in the units of κ."""
    if not kappa.ufl_shape:
        return -kappa
    dim, size = kappa.ufl_shape[0], _size(kappa)
    k = kappa / ufl.conditional(size > 0, size, 1)
    defects = [-ufl.det(k), *(-k[i, i] for i in range(dim))]
    for i, j in combinations(range(dim), 2):
        defects += [abs(k[i, j] - k[j, i]), k[i, j] * k[j, i] - k[i, i] * k[j, j]]
    return size * reduce(ufl.max_value, defects)
