"""Sort species into groups that are solved one after the other.

Species that depend on each other form a group, and each group is solved after those that it depends
on. The result is that of solving all at once, and the cost of a chain is linear in its length.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from dolfinx_hdg._functions import new_function
from dolfinx_hdg.inputs import kinetics
from dolfinx_hdg.inputs.capacity import capacities
from dolfinx_hdg.inputs.coefficients import as_coefficient
from dolfinx_hdg.inputs.discretize import discretize_all
from dolfinx_hdg.inputs.fractures import has_fractures, with_fractures
from dolfinx_hdg.inputs.statement import Statement, state
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.kernels.fingerprint import Fingerprint
from dolfinx_hdg.kernels.snapshot import Source
from dolfinx_hdg.limiting.bounds import checked_bounds
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.method.equation import Equation
from dolfinx_hdg.method.forms import forms
from dolfinx_hdg.method.scheme import Scheme
from dolfinx_hdg.method.species import Species, continued_below
from dolfinx_hdg.postprocess.projection import mean_of_sides
from dolfinx_hdg.problems.coupled_species import Group
from dolfinx_hdg.problems.floors import Floors
from dolfinx_hdg.problems.initial import initial_fields
from dolfinx_hdg.problems.lagging import lagged_of
from dolfinx_hdg.problems.quantity import Chemistry, Quantity, unknowns_of
from dolfinx_hdg.space import HDGSpace


class ReactionNetwork:
    """Builds the equations of all species, and solves their stages group by group.

    Args:
        space: The space.
        species: The species by name.
        reactions: Those in the rock, and those in any fractures.
        start: The time at the start.
        rate: The stepper's Constant.
        scheme: The scheme.
        options: The trace solvers' options.

    Attributes:
        quantities: One for each species, in the user's order.
        constants: The Constants that solves set, by name.
        sources: All data that solves and reports read.
    """

    def __init__(
        self,
        space: HDGSpace,
        species: Mapping[str, Species],
        reactions: tuple[kinetics.Reactions | None, kinetics.Reactions | None],
        start: float,
        rate: fem.Constant,
        scheme: Scheme | None,
        options: Options,
    ) -> None:
        self._space, self._species = space, kinetics.checked_species(species)
        self._bounds = {name: checked_bounds(its.bounds) for name, its in species.items()}
        self._unknowns = {}
        for name, its in species.items():
            has_fractures(space, its.fracture, f"the Species {name!r}")
            self._unknowns[name] = unknowns_of(
                initial_fields(space, its.initial, its.fracture, start)
            )
            self._unknowns[name][0].live.name = name
        parts = range(1 + (space.fracture_mesh is not None))
        self._c = [{name: its[part].u for name, its in self._unknowns.items()} for part in parts]
        self._reactions = [
            kinetics.sources_of(space, reactions[part], self._c[part], part > 0) for part in parts
        ]

        built, self._groups, self.constants = {}, [], {}
        for names in kinetics.solving_order({name: self._needs(name) for name in species}):
            floors, copies = Floors(self._c[0]), self._copies(names)
            for name in names:
                built[name] = self._quantity(name, floors, copies, rate, scheme)
            lagged = [pair for name, its in copies.items() for pair in lagged_of(built[name], its)]
            members = [built[name] for name in names]
            self._groups.append(Group(members, lagged, floors, rate, options))
            self._groups[-1].follow()
            self.constants[f"floors of {min(names)}"] = floors.constant
            floors.update()
            floors.warn_if_negative()
        self.quantities = [built[name] for name in species]

        in_forms = {id(source): source for group in self._groups for source in group.sources}
        others = {id(s): s for quantity in self.quantities for s in _sources_of(quantity)}
        self._others = [source for key, source in others.items() if key not in in_forms]
        self.sources = [*in_forms.values(), *self._others]
        self._seen: Snapshot | None = None

    def solve(self) -> Snapshot:
        """Solve a stage, and return its data. Collective."""
        snapshots = [group.solve() for group in self._groups]
        for quantity in self.quantities:
            if not quantity.moves:
                for stage, (u, trace, _) in zip(quantity.stages, quantity.unknowns, strict=True):
                    trace.x.array[:] = mean_of_sides(stage.space, u).x.array
        self._seen = Snapshot(self._others, self._seen)
        return Snapshot.joined([*snapshots, self._seen])

    def follow(self) -> None:
        """Set all lagged coefficients and Newton iterates to the species' present values."""
        for group in self._groups:
            group.follow()

    def _needs(self, name: str) -> set[str]:
        """The species on which this one's equation, storage or reactions depend."""
        species, c = self._species[name], self._c[0]
        needs = self._read_by_equation(name)
        if species.storage:
            stored = kinetics.read_by([kinetics.storage_of(self._space, name, species, c)], c)
            if bounded := sorted(other for other in stored - {name} if self._bounds[other]):
                raise ValueError(
                    f"`storage` of {name!r} depends on {bounded[0]!r}, which has bounds. Limiting "
                    f"that would change the mass of {name!r}. Leave out these bounds."
                )
            needs |= stored
        for sources, its in zip(self._reactions, self._c, strict=True):
            needs |= kinetics.read_by([sources.get(name)], its)
        return needs

    def _read_by_equation(self, name: str) -> set[str]:
        equation = kinetics.equation_of(name, self._species[name], self._c[0])
        return kinetics.read_by(vars(equation).values(), self._c[0])

    def _copies(self, names: list[str]) -> dict[str, list[fem.Function]]:
        """Lagged copies of u and any trace, for species in their own group's coefficients."""
        read = set().union(*map(self._read_by_equation, names))
        spaces = self._space.cell, self._space.trace
        return {
            name: list(
                map(new_function, spaces[: 1 if self._species[name].equation is None else 2])
            )
            for name in names
            if name in read
        }

    def _quantity(
        self,
        name: str,
        floors: Floors,
        copies: dict[str, list[fem.Function]],
        rate: fem.Constant,
        scheme: Scheme | None,
    ) -> Quantity:
        species = self._species[name]
        parts = with_fractures(self._statement(name, floors, copies), species.fracture)
        holds = capacities(parts, species.capacity, species.fracture)
        chemistry = [self._chemistry(name, number, part) for number, part in enumerate(parts)]
        if species.storage:
            storage = self._storage(name, floors)
            lives = {its[0].u: its[0].live for its in self._unknowns.values()}
            chemistry[0] = replace(
                chemistry[0], storage=storage, live_storage=ufl.replace(storage, lives)
            )
        data = discretize_all(parts, scheme), holds, self._unknowns[name], rate, self._bounds[name]
        return Quantity(name, *data, chemistry, moves=species.equation is not None)

    def _statement(
        self, name: str, floors: Floors, copies: dict[str, list[fem.Function]]
    ) -> Statement:
        """The rock's problem. A κ that depends on c enters the penalty at the traces too."""
        space, species, read = self._space, self._species[name], self._read_by_equation(name)
        floors.expect_positive(read)

        def equation(which: int) -> Equation:
            c = self._c[0] | {other: its[which] for other, its in copies.items()}
            raised = {other: floors.raised(other, c[other]) for other in sorted(read)}
            return kinetics.equation_of(name, species, c | raised)

        in_cells = equation(0)
        given = kinetics.equation_of(name, species, self._c[0])
        if given.form is None and kinetics.read_by([given.beta], self._c[0]):
            # A velocity that depends on c has a divergence by design, so no warning is due.
            in_cells = replace(in_cells, form="conservative")
        statement = state(space, in_cells, species.boundary)
        traces = {other: its[1] for other, its in copies.items() if its[1:]}
        if not kinetics.read_by([kappa := equation(-1).kappa], traces):
            return statement
        shapes = [statement.equation.kappa.ufl_shape]
        kappa = as_coefficient(space.mesh, kappa, "kappa", shapes, space.facet_mesh)
        return replace(statement, kappa_of_traces=kappa)

    def _chemistry(self, name: str, number: int, part: Statement) -> Chemistry:
        if (source := self._reactions[number].get(name)) is None:
            return Chemistry()
        source = source if part.aperture is None else part.aperture * source
        clipped = {}
        for other, u in self._c[number].items():
            if other != name and (bounds := self._bounds[other]):
                clipped[u] = u
                for sign, bound in bounds.sides():
                    clipped[u] = (ufl.min_value if sign > 0 else ufl.max_value)(clipped[u], bound)
        return Chemistry(source, ufl.replace(source, clipped))

    def _storage(self, name: str, floors: Floors) -> Expr:
        c, storage = (
            self._c[0],
            partial(kinetics.storage_of, self._space, name, self._species[name]),
        )
        given = storage(c)
        if name not in (read := kinetics.read_by([given], c)):
            raise ValueError(
                f"`storage` of {name!r} does not depend on c[{name!r}]. For no storage at all, "
                "give capacity=0 instead."
            )
        if kinetics.is_linear(given, list(c.values())):
            return given
        floors.expect_positive(read)
        others = c | {other: floors.raised(other, c[other]) for other in sorted(read - {name})}
        return continued_below(lambda own: storage(others | {name: own}), c[name], floors[name])


def _sources_of(quantity: Quantity) -> list[Source]:
    """The Functions and Constants that a quantity's budget, limiter and Solutions read."""
    integrals = (i for stage in quantity.stages for form in forms(stage) for i in form.integrals())
    found = Fingerprint(integral.integrand() for integral in integrals)
    readers = [field.meter for field in quantity.evolving] + [quantity.limiter]
    sources = [source for reader in readers if reader for source in reader.sources]
    return [*found.functions, *found.constants, *sources]
