"""Where the limiter may move mass: only through facets with flow or diffusion."""

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_hdg._types import Array, Mask
from dolfinx_hdg.inputs.extremes import FLOW_ROUND_OFF
from dolfinx_hdg.inputs.idle_conditions import is_zero_flux
from dolfinx_hdg.kernels import Snapshot, side_kernel
from dolfinx_hdg.method.conditions import Dirichlet, Neumann, Robin, facets_of
from dolfinx_hdg.method.discretization import Discretization
from dolfinx_hdg.postprocess.fluxes import outflows
from dolfinx_hdg.space import skeleton_of

# The error of a computed flux exceeds that of u by about this factor, in units of the penalty.
_FLUX_NOISE = 100


class Passages:
    """How easily mass passes each side, and which boundary facets are outlets or open.

    Args:
        method: The discretized equation.
        u: The Function that a solve fills.
        trace: Its trace.
        moves: False for a species that stays in place. Its sides count by their area.

    Attributes:
        conductances: ∫ |β·n| + τ_κ over each side. `update` sets this and the next four.
        flows: ∫ β·n over each side.
        discharges: For each block, the flow through it if it is an outlet, else 0. An *outlet* lets
            out β·n u and nothing else.
        noise: For each outlet, the error of its flux for a unit error of u.
        is_open: Whether each block has diffusion and a Dirichlet or Robin condition, so that any
            mass can pass through it.
        sources: The data that `update` and `fluxes` read.
    """

    def __init__(
        self, method: Discretization, u: fem.Function, trace: fem.Function, moves: bool
    ) -> None:
        self._method, self._fields = method, (u, trace)
        self._skeleton, sides = skeleton_of(method.space), method.sides
        beta_n, penalty = sides.normal_velocity, sides.diffusive_penalty
        diffuses = sides.normal_diffusivity > method.regimes.diffusion_noise
        penalty = ufl.conditional(diffuses, penalty, 0)
        if wall := sides.wall:
            penalty = wall.unless_sealed(penalty / (1 + penalty * wall.resistance))
        flow = ufl.conditional(abs(beta_n) > method.regimes.flow_noise, beta_n, 0)
        integrands = ufl.as_vector([flow, abs(flow), penalty, 0 if moves else 1])
        degree = method.measures.facet_degree
        self._kernel = side_kernel(self._skeleton, integrands, degree, "sum")
        self._outflows = outflows(method, u, trace, outer_only=True)
        self._seen: Snapshot | None = None
        self.sources = [*self._kernel.sources, *self._outflows.sources]

    def update(self, snapshot: Snapshot) -> bool:
        """Read the coefficients of a solve, and say whether they have changed. Collective."""
        is_new = snapshot.differs(self._seen, self._kernel.sources, self._skeleton.mesh)
        if is_new:
            self._survey(*self._kernel.components(snapshot))
        self._seen = snapshot
        return is_new

    def fluxes(self, snapshot: Snapshot) -> Array:
        """For each block, the flux through it if it is an outlet, else 0. Collective."""
        numbering, cells = self._skeleton.numbering, self._outlet_cells
        on_sides = self._outflows.tabulate(snapshot, cells, live=self._fields)
        sums = np.bincount(numbering.blocks[cells].ravel(), on_sides.ravel(), numbering.size)
        return numbering.sum_over_ranks(sums) * (self.discharges > 0)

    def _survey(self, flows: Array, speeds: Array, penalties: Array, areas: Array) -> None:
        skeleton, conditions = self._skeleton, self._method.conditions
        numbering, nowhere = skeleton.numbering, np.zeros_like(skeleton.on_boundary)
        self.flows, self.conductances = flows, speeds + penalties + areas

        def has(facets: Mask) -> Mask:
            return numbering.sum_over_sides(facets[skeleton.facets]) > 0

        flow, speed, penalty = map(numbering.sum_over_sides, (flows, speeds, penalties))
        with_flux = [
            p for p in conditions if not (isinstance(p[0], Neumann) and is_zero_flux(p[0]))
        ]
        has_data = has(facets_of(with_flux, object, nowhere)) & (penalty > 0)
        is_outlet = has(skeleton.on_boundary) & ~has_data & (flow > (1 - FLOW_ROUND_OFF) * speed)
        self.discharges = flow * is_outlet
        self.noise = (flow + _FLUX_NOISE * penalty) * is_outlet
        self.is_open = has_data & has(facets_of(conditions, Dirichlet | Robin, nowhere))
        self._outlet_cells = np.flatnonzero(is_outlet[numbering.blocks].any(axis=1))
