"""Find the regime of each facet: whether diffusion, flow, both or neither cross it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_vector
from dolfinx_hdg._messages import warn
from dolfinx_hdg._parallel import maximum, on_any_rank
from dolfinx_hdg._types import Array, Mask
from dolfinx_hdg.inputs.extremes import (
    DIFFUSION_ROUND_OFF,
    FLOW_ROUND_OFF,
    Extremes,
    Maxima,
    uneven_cells,
)
from dolfinx_hdg.inputs.idle_conditions import IdleConditions
from dolfinx_hdg.inputs.jumps import Jumps, NormalVelocity
from dolfinx_hdg.inputs.statement import Statement
from dolfinx_hdg.inputs.velocity_check import VelocityCheck, is_computed
from dolfinx_hdg.inputs.watch import Watch
from dolfinx_hdg.kernels import DerivedFunction, Snapshot
from dolfinx_hdg.method.conditions import Dirichlet, Membrane, Neumann, facets_of
from dolfinx_hdg.method.equation import is_advective
from dolfinx_hdg.method.regimes import IDLE, Regimes
from dolfinx_hdg.method.sides import Sides
from dolfinx_hdg.space import fracture_facets, skeleton_of

# If no flux crosses part of a facet, û is determined there by a term of this relative size.
_FAINT = 1e-11
# In a dead end, a computed velocity is only the round-off of the highest speed. So round-off is
# judged against at least this share of that speed.
_STILL = 1e-5
# Flow grazes a wall if |β·n| is below this share of |β|, as where straight facets cut a curve.
_GRAZING = 0.25


class _Facets(NamedTuple):
    """Sums over the sides of each facet."""

    speed: Array
    flow: Array
    penalty: Array
    diffusive_sides: Array
    inflow: Mask  # into some cell
    outflow: Mask  # out of some cell


class Survey(DerivedFunction):
    """The Function on the facet mesh from which the forms read each facet's `Regimes`.

    A regime depends on all cells of a facet, and an integral over a cell's boundary sees only that
    cell. So the regimes are found beforehand, and again whenever κ, β or θ change. These
    coefficients are checked at the same time. A facet is *idle* if no flux crosses it.

    Attributes:
        kappa: κ.
        diffusive_cells: Whether κ is not zero, for each owned cell.
        uneven_cells: Whether the first κ varied so much in the cell that the penalty may be short.
        revision: Counts the changes.
    """

    def __init__(self, part: Statement, sides: Sides, idle_conditions: IdleConditions) -> None:
        space, equation, conditions = part.space, part.equation, list(part.conditions.values())
        self._skeleton = skeleton = skeleton_of(space)
        numbers = skeleton.function_space(("DG", 0, (len(Regimes._fields),)), on_facets=True)
        super().__init__(numbers, new_vector(numbers), "regimes")
        self.kappa = equation.kappa
        self._is_advective = is_advective(equation)
        self._is_computed = is_computed(equation.beta)
        self._is_oriented = sides.scheme.stabilization == "oriented"
        self._without_data = skeleton.on_boundary.copy()
        for condition, facets in conditions:
            self._without_data &= ~facets | isinstance(condition, Neumann)

        self._fractures = fracture_facets(space)
        self._unbalanced = facets_of(conditions, Dirichlet, skeleton.on_boundary | self._fractures)
        # At junctions, walls and interior values, u may differ from û whatever κ is.
        breaks = facets_of(conditions, Dirichlet | Membrane, skeleton.side_counts > 2)
        self._breaks = (breaks | self._fractures) & ~skeleton.on_boundary

        self._extremes = Extremes(space, equation.kappa, sides)
        self._normal_velocity = NormalVelocity(space, sides, self._unbalanced)
        self._velocity_check = VelocityCheck(space, equation, is_network=part.aperture is not None)
        self._watch = Watch(space.mesh, self._extremes.sources)
        self._note = partial(idle_conditions.note, skeleton, part.conditions)
        self._has_warned_of_inflow = False
        self.revision = 0
        self.refresh()

    def regimes(self) -> Regimes[Expr]:
        """The components, by name."""
        return Regimes(*ufl.split(self))

    def refresh(self) -> None:
        """Survey the facets again if a coefficient has changed."""
        self._watch.if_changed(self._survey)

    def _survey(self, snapshot: Snapshot) -> None:
        side, total = self._extremes.find(snapshot), self._skeleton.sum_over_sides
        diffusive = side.diffusion > DIFFUSION_ROUND_OFF * side.size
        speed = total(side.speed)
        if self._is_computed:
            speed = np.maximum(
                speed, _STILL * maximum(self._skeleton.mesh.comm, speed.max(initial=0))
            )
        noise = FLOW_ROUND_OFF * speed[self._skeleton.facets]
        facet = _Facets(
            speed=speed,
            flow=total(np.maximum(side.inflow, side.outflow)),
            penalty=total(side.penalty * diffusive),
            diffusive_sides=total(diffusive),
            inflow=total(side.inflow > noise) > 0,
            outflow=total(side.outflow > noise) > 0,
        )
        jumps = None
        if self._is_advective or self._velocity_check.is_pending:
            jumps = self._normal_velocity.jumps(snapshot, FLOW_ROUND_OFF * speed)
        self._velocity_check.run(snapshot, side, jumps, facet.flow + facet.penalty)

        regimes = self._classify(side, diffusive, facet)
        grazed, inlets = self._inflow_beyond_diffusion(facet)
        if self._is_advective:
            self._weigh_sources_of_flow(regimes.idle_weight, side, facet, jumps)
        else:
            # So little diffusion cannot determine û, and the flow has no value to bring.
            regimes.idle_weight[:] += grazed * facet.flow
        if self._is_computed:
            # Beside a corner, the polynomial β·n of an outlet may dip below zero.
            regimes.idle_weight[:] += (self._lacks_data(facet) & facet.outflow) * facet.flow
        regimes.idle_weight[self._fractures] = 0  # The fracture's equation determines û.
        self._refuse_undetermined_traces(facet, regimes.idle_weight)
        self._warn_of_inlets(inlets, jumps)
        self._note(facet.diffusive_sides > 0, facet.inflow, facet.outflow)
        nodes = self.function_space.dofmap.list[:, 0]
        self.x.array.reshape(-1, len(regimes))[nodes] = np.stack(regimes, axis=1)
        self.diffusive_cells = side.size[:, 0] > 0
        if not self.revision:
            self.uneven_cells = uneven_cells(side)
        self.revision += 1

    def _classify(self, side: Maxima[Array], diffusive: Mask, facet: _Facets) -> Regimes[Array]:
        skeleton, total = self._skeleton, self._skeleton.sum_over_sides
        flow_noise, carried = FLOW_ROUND_OFF * facet.speed, facet.flow + facet.penalty
        idle = (facet.flow <= flow_noise) & (facet.penalty <= facet.flow)
        noise = DIFFUSION_ROUND_OFF * side.size
        diffusion_noise = total(noise * (~diffusive | skeleton.on_boundary[skeleton.facets]))
        diffusion_noise[idle] = IDLE

        partly_idle = -total(side.minus_carried) <= FLOW_ROUND_OFF * carried + flow_noise
        weight = np.where(partly_idle, _FAINT * carried, 0)
        if on_any_rank(skeleton.mesh.comm, idle.any()):
            # An idle facet's equation is homogeneous, so its weight need only dwarf round-off.
            scale = facet.speed + total(side.penalty) / DIFFUSION_ROUND_OFF
            weight[idle] = np.where(scale > 0, scale, 1.0)[idle]
        is_interface = ((facet.diffusive_sides == 1) & ~skeleton.on_boundary) | self._breaks
        return Regimes(diffusion_noise, flow_noise, is_interface.astype(float), weight)

    def _weigh_sources_of_flow(
        self, weight: Array, side: Maxima[Array], facet: _Facets, jumps: Jumps | None
    ) -> None:
        """Tie û to the cells where flow leaves a facet that no flow enters: nothing is upwind."""
        sources = self._without_data & facet.inflow & (facet.diffusive_sides > 0)
        if jumps:
            is_fed = self._skeleton.sum_over_sides(side.inflow < 0) > 0
            weight += np.where(is_fed, 0, jumps.largest + _FAINT * facet.flow * (jumps.largest > 0))
            leaks = self._lacks_data(facet)
            steep = leaks & (facet.flow > facet.speed / 2)
            if self._is_discretization_error(leaks, jumps) and self._is_discretization_error(
                steep, jumps
            ):
                sources |= leaks
        weight += sources * facet.flow

    def _is_discretization_error(self, leaks: Mask, jumps: Jumps) -> bool:
        """Whether the flow through these facets is as small as the velocity's jumps beside them."""
        sides = leaks[self._skeleton.facets]
        excess = np.abs(jumps.flows[sides]).sum() - 2 * jumps.defects[sides.any(axis=1)].sum()
        return self._skeleton.mesh.comm.allreduce(excess) <= 0

    def _lacks_data(self, facet: _Facets) -> Mask:
        return self._without_data & facet.inflow & (facet.diffusive_sides == 0)

    def _inflow_beyond_diffusion(self, facet: _Facets) -> tuple[Mask, Mask]:
        """Where inflow without data outweighs diffusion, and either grazes a facet or enters it."""
        weak = self._without_data & ~self._fractures & facet.inflow & (facet.diffusive_sides > 0)
        weak &= facet.flow > facet.penalty
        grazes = facet.outflow | (facet.flow < _GRAZING * facet.speed)
        # The steeper the inflow, the further its errors are carried into the domain.
        return weak & grazes, weak & ~grazes & (facet.flow**2 > facet.penalty * facet.speed)

    def _warn_of_inlets(self, inlets: Mask, jumps: Jumps | None) -> None:
        if self._has_warned_of_inflow or not (place := self._skeleton.place_of(inlets)):
            return
        if not (jumps and self._is_discretization_error(inlets, jumps)):
            self._has_warned_of_inflow = True
            warn(
                f"Flow enters the domain at {place}, but no condition says what it brings, and "
                "diffusion is too weak to determine that. The solution may be far off. Give a "
                "Dirichlet or TotalFlux condition there; TotalFlux(0) is clean inflow."
            )

    def _refuse_undetermined_traces(self, facet: _Facets, weight: Array) -> None:
        skeleton = self._skeleton
        skeleton.refuse(
            self._lacks_data(facet) & (weight < facet.flow),
            "Flow enters the domain at {place}, where there is no diffusion and no data. "
            "Give a Dirichlet or TotalFlux condition there. If this is a wall that a computed "
            "velocity crosses by its error, pass it through `conservative_velocity`.",
        )
        if self._is_oriented and not self._is_advective:
            is_sink = facet.outflow & ~facet.inflow & (facet.diffusive_sides == 0)
            skeleton.refuse(
                is_sink & ~self._unbalanced & (weight == 0),
                "β·n jumps at {place}: flow runs into that facet and does not leave it, and there "
                "is no diffusion. Pass form='advective' to the Equation, or pass the velocity "
                "through `conservative_velocity`.",
            )
