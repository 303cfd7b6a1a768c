"""A linear problem for the package's own drivers, which need access to its parts."""

from collections.abc import Sequence

import ufl
from dolfinx import fem

from dolfinx_hdg.condensation.junctions import NetworkSystem
from dolfinx_hdg.condensation.system import CondensedSystem
from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.linalg.options import Options
from dolfinx_hdg.linalg.solver import Use
from dolfinx_hdg.problems.trace_solver import NullVectors, trace_solver
from dolfinx_hdg.space import HDGSpace


class CondensedProblem:
    """A condensed system with its load and its solver.

    Attributes:
        system: The system.
        solver: Its solver.
        b: The condensed load.
        x: The traces.
        sources: All data that the forms read.
    """

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form,
        space: HDGSpace,
        options: Options,
        nullspace: NullVectors | None = None,
        network: NetworkSystem | None = None,
        *,
        are_species: bool = False,
        use: Use = Use.MANY_LOADS,
    ) -> None:
        self.system, self._network = CondensedSystem(a, space, network), network
        fields = self.system.fields
        self._options, self._load = options, fields.load_kernel(L)
        self.sources = [*self.system.sources, *self._load.sources]
        self.sources += network.load.sources if network else []
        self.b, self.x = fields.create_vector(), fields.create_vector()
        self.solver = trace_solver(
            self.system, options, nullspace, are_species=are_species, use=use
        )

    def functions(self) -> list[fem.Function]:
        """One new Function for each field. Those of the fractures come last."""
        in_fractures = self._network.fields.functions() if self._network else []
        return [*self.system.fields.functions(), *in_fractures]

    def solve(self, u: Sequence[fem.Function], bcs: Sequence[fem.DirichletBC] = ()) -> Snapshot:
        """Fill one Function for each field, and return the data that went into them."""
        system = self.system
        snapshot = system.update(bcs, self._load)
        system.reduce(self._load, snapshot, self.b)
        self.solver.solve(self.b, self.x, system.revision)
        count = len(system.fields.spaces)
        system.fields.write(*system.recover(self.x), u[:count])
        if self._network:
            self._network.write(self.x, u[count:])
        self._options.warn_of_unread()
        return snapshot


def coupled_problem(
    space: HDGSpace, forms: list[tuple[ufl.Form, ufl.Form]], options: Options
) -> CondensedProblem:
    """The problem with the forms of the rock and, if there is a second pair, of its fractures."""
    network = NetworkSystem(*forms[1], space) if forms[1:] else None
    return CondensedProblem(*forms[0], space, options, network=network, are_species=True)
