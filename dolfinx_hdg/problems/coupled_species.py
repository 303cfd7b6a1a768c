"""Species that depend on each other, and so are solved as one system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_function
from dolfinx_hdg._messages import log
from dolfinx_hdg._parallel import maximum
from dolfinx_hdg.condensation.fields import Fields
from dolfinx_hdg.condensation.local import LocalProblem
from dolfinx_hdg.inputs.kinetics import is_linear, slopes_of
from dolfinx_hdg.kernels import Kernel, Snapshot, cell_kernel
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.method.measures import Term, integrate
from dolfinx_hdg.method.species import linearization_point
from dolfinx_hdg.problems.condensed import coupled_problem
from dolfinx_hdg.problems.floors import Floors
from dolfinx_hdg.problems.lagging import Lagged
from dolfinx_hdg.problems.quantity import Quantity
from dolfinx_hdg.problems.stepper import StepFailure

_ITERATIONS = 60
# Relative tolerances: for Newton's residual, and for the change of a lagged concentration.
_RESIDUAL, _CHANGE = 1e-13, 1e-7
# A residual that has stopped falling is the linear solver's error, up to this size.
_STAGNANT = 1e-10
# After so many iterations without progress, Newton's updates are halved, and a time step is given
# up for a shorter one.
_DAMP_AFTER, _GIVE_UP_AFTER = 2, 8
_ON_COEFFICIENTS = "An `equation` that depends on c converges best if κ stays above zero."
_ON_REACTIONS = (
    "`reactions` must be finite and smooth at slightly negative concentrations too: write "
    "c / (K + abs(c)) for c / (K + c), and c / (abs(c) + tiny) ** 0.5 for c ** 0.5."
)


class Group:
    """Solves one stage for a group of species: directly if it is linear, else by iteration.

    Newton's method is on the reactions and the storage. Coefficients of the equations that depend
    on the group's own concentrations lag by one iteration.

    Args:
        quantities: The species.
        lagged: The group's own concentrations, where its κ, β, γ or f depend on them.
        floors: The floors in their equations.
        rate: The stepper's Constant, which is zero in a steady solve.
        options: The trace solver's options.

    Attributes:
        sources: The data that the forms read.
    """

    def __init__(
        self,
        quantities: Sequence[Quantity],
        lagged: list[Lagged],
        floors: Floors,
        rate: fem.Constant,
        options: Options,
    ) -> None:
        # The condensation of fractures needs the species with traces first.
        self._quantities = sorted(quantities, key=lambda quantity: not quantity.moves)
        self._lagged, self._floors, self._rate = lagged, floors, rate
        self._iterates: list[tuple[fem.Function, fem.Function, fem.Function]] = []
        self._residuals: list[Kernel] = []
        spaces = [stage.space for stage in quantities[0].stages]
        self._comm, pairs = spaces[0].mesh.comm, [self._forms(part) for part in range(len(spaces))]
        self._fields = [
            [field for q in self._quantities for field in q.unknowns[part][: 1 + q.moves]]
            for part in range(len(spaces))
        ]
        self._local: list[LocalProblem] = []
        if self._quantities[0].moves:
            self._problem = coupled_problem(spaces[0], pairs, options)
            self.sources = self._problem.sources
        else:
            for space, (a, L) in zip(spaces, pairs, strict=True):
                self._local.append(LocalProblem(a, L, Fields(a, space, may_lack_traces=True)))
            self.sources = [source for problem in self._local for source in problem.sources]

    def solve(self) -> Snapshot:
        """Solve in place, from the species' present values. Returns the data used. Collective."""
        if self._iterates or self._lagged:
            snapshot = self._iterate()
        else:
            self._floors.update()
            snapshot = self._solve_linear()
        self._floors.warn_if_negative()
        return snapshot

    def follow(self) -> None:
        """Set the lagged coefficients and Newton's iterates to the species' present values."""
        for solved, copy in self._lagged:
            copy.x.array[:] = solved()
        for solved, latest, previous in self._iterates:
            latest.x.array[:] = previous.x.array[:] = solved.x.array

    def _iterate(self) -> Snapshot:
        self.follow()
        weight, last_residual, last_change = 1.0, np.inf, np.inf
        best, stalls = np.inf, 0
        for iteration in range(1, _ITERATIONS + 1):
            self._floors.update()
            try:
                snapshot = self._solve_linear()
            except (ValueError, RuntimeError) as error:
                if iteration == 1:
                    raise
                raise StepFailure(self._failure(f"broke down: {error}")) from error
            if iteration == 1 and self._floors.are_too_high():
                continue  # A species that was zero has only now shown its scale.
            residual, change = self._residual(), self._change()
            tolerance = _STAGNANT if residual > last_residual / 2 else _RESIDUAL
            if residual <= tolerance and change <= _CHANGE:
                log.debug("%s converged in %d iterations.", self._names(), iteration)
                return snapshot
            if not np.isfinite(residual):
                raise StepFailure(self._failure("met NaN or infinity."))
            stalls = stalls + 1 if residual > max(0.9 * best, _STAGNANT) else 0
            if stalls == _GIVE_UP_AFTER and self._rate.value > 0:
                break
            weight = max(weight / 2, 0.25) if change >= last_change else min(1.2 * weight, 1.0)
            best, last_residual, last_change = min(best, residual), residual, change
            self._advance(weight, 0.5 if stalls >= _DAMP_AFTER else 1.0)
        raise StepFailure(self._failure("did not converge."))

    def _advance(self, weight: float, damping: float) -> None:
        """Relax the lagged coefficients by `weight`, and Newton's iterates by `damping`."""
        for solved, copy in self._lagged:
            copy.x.array[:] += weight * (solved() - copy.x.array)
        for solved, latest, previous in self._iterates:
            previous.x.array[:] = latest.x.array
            latest.x.array[:] = damping * solved.x.array + (1 - damping) * latest.x.array

    def _solve_linear(self) -> Snapshot:
        if not self._local:
            return self._problem.solve([field for part in self._fields for field in part])
        pairs = zip(self._local, self._fields, strict=True)
        return Snapshot.joined(problem.solve(fields) for problem, fields in pairs)

    def _residual(self) -> float:
        """The relative L1 norm of the error of the linearization, for the worst species."""
        if not self._residuals:
            return 0.0
        local = sum(kernel.tabulate().sum(axis=0) for kernel in self._residuals)
        left_out, sizes = self._comm.allreduce(local).T
        return float((left_out / np.where(sizes == 0, 1, sizes)).max())

    def _change(self) -> float:
        """The largest relative change of a lagged concentration."""
        changes = [0.0]
        for solved, copy in self._lagged:
            arrays = (latest := solved()) - copy.x.array, latest
            change, size = (maximum(self._comm, np.abs(a).max(initial=0)) for a in arrays)
            changes.append(change / (size or 1))
        return max(changes)

    def _names(self) -> str:
        return f"The iteration for {', '.join(repr(q.name) for q in self._quantities)}"

    def _failure(self, what: str) -> str:
        advice = [_ON_REACTIONS] * any(quantity.reacts for quantity in self._quantities)
        return " ".join([self._names(), what, *advice, *[_ON_COEFFICIENTS] * bool(self._lagged)])

    def _forms(self, part: int) -> tuple[ufl.Form, ufl.Form]:
        """The forms of the rock or of the fractures, with reactions and storage linearized."""
        quantities = self._quantities
        stages, fields = (
            [q.linear_stages[part] for q in quantities],
            [q.unknowns[part].u for q in quantities],
        )
        firsts = np.cumsum([0, *(1 + q.moves for q in quantities)]).tolist()
        space, dx = stages[0].space, stages[0].measures.dx
        tests, trials = ([ufl.Argument(space.cell, n, f) for f in firsts[:-1]] for n in (0, 1))
        extras = [quantity.extra_sources[part] for quantity in quantities]
        points = self._points(fields, extras)
        at_points = dict(zip(fields, points, strict=True))

        a, L, checks = ufl.Form([]), ufl.Form([]), []
        for quantity, stage, first, v, extra in zip(
            quantities, stages, firsts, tests, extras, strict=False
        ):
            value, *slopes = (ufl.replace(e, at_points) for e in (extra, *slopes_of(extra, fields)))
            offset = value - _dot(slopes, points)
            left: list[Term] = [(-_dot(slopes, trials) * v, dx)]
            right: list[Term] = [(offset * v, dx)]
            if quantity.moves:
                its_a, its_L = forms(replace(stage, first_field=first))
                a, L = a + its_a, L + its_L
            else:
                left.append((stage.equation.gamma * ufl.Argument(space.cell, 1, first) * v, dx))
                right.append((stage.equation.f * v, dx))
            a, L = a + integrate(left), L + integrate(right)
            size = abs(extra) + sum(abs(slope * u) for slope, u in zip(slopes, fields, strict=True))
            checks.append([abs(extra - offset - _dot(slopes, fields)), size])
        if any(not isinstance(point, ufl.classes.Zero) for point in points):
            kernel = cell_kernel(
                space.mesh, ufl.as_matrix(checks), stages[0].measures.cell_degree, "sum"
            )
            self._residuals.append(kernel)
        return a, L

    def _points(self, fields: list[fem.Function], extras: list[Expr]) -> list[Expr]:
        """Where to linearize. Linear terms take zero, so that their factorization is reused."""
        if all(is_linear(extra, fields) for extra in extras):
            return [ufl.zero()] * len(fields)
        points = []
        for quantity, field in zip(self._quantities, fields, strict=True):
            latest, previous = (new_function(field.function_space) for _ in range(2))
            self._iterates.append((field, latest, previous))
            points.append(linearization_point(latest, previous, self._floors[str(quantity.name)]))
        return points


def _dot(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    return ufl.as_ufl(sum(a * b for a, b in zip(first, second, strict=True)))
