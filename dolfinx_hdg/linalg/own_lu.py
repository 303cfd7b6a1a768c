"""The direct method: the package's own LU factors, and the checks that stand in for pivoting."""

from functools import cached_property

from petsc4py import PETSc

from dolfinx_hdg.condensation.lifetimes import Context
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.method import Method, System
from dolfinx_hdg.linalg.singularity import has_correct_digits, largest, probe
from dolfinx_hdg.linalg.sparse_lu import SparseLU
from dolfinx_hdg.linalg.vertices import Vertices

# LU without pivoting is refined until its residual is below this.
_ROUND_OFF = 1e-14
# A solution this much larger than its load may be that of a singular matrix.
_SUSPICIOUS = 1e10


class LazyLU(Context):
    """The context of a PETSc preconditioner: LU factors that are ordered when first needed."""

    def __init__(self, matrix: TraceMatrix, vertices: Vertices) -> None:
        self._matrix, self._vertices = matrix, vertices

    @cached_property
    def factors(self) -> SparseLU:
        """The factors. Collective."""
        return SparseLU(self._matrix, self._vertices.middles())

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """x = A⁻¹ b."""
        self.factors.solve(b.array_r, x.array_w)

    def outdate(self) -> None:
        """Forget the matrix's entries."""
        if "factors" in vars(self):
            self.factors.outdate()


class OwnLU(Method):
    """LU by nested dissection, without pivoting."""

    name = "LU by nested dissection"

    def __init__(self, system: System, lazy: LazyLU, *, for_one_load: bool) -> None:
        self._system, self._lazy, self._for_one_load = system, lazy, for_one_load

    @property
    def is_usable(self) -> bool:
        """Whether the ranks share few enough unknowns. Collective."""
        return self._lazy.factors.is_usable

    def configure(self) -> None:
        self._system.use_context("preonly", self._lazy)

    def set_up(self) -> str | None:
        system, factors = self._system, self._lazy.factors
        if not self.is_usable:
            return "the ranks share many unknowns"
        if self._for_one_load:
            return None
        factors.factor()
        growth = system.matrix.create_vector()
        factors.solve(probe(system.row_sizes), growth.array_w)
        if largest(growth) < _SUSPICIOUS or has_correct_digits(
            system.ksp.pc, system.ksp.getOperators()[0], system.row_sizes
        ):
            return None
        return "factors without pivoting give no correct digits"

    def solve(self, b: PETSc.Vec, x: PETSc.Vec) -> str | None:
        system = self._system
        if not self._for_one_load:
            return system.solve(b, x, _ROUND_OFF)
        growth = x.duplicate()
        growth.array_w[:] = probe(system.row_sizes)
        self._lazy.factors.solve_once(b.array_r, x.array_w, growth.array)
        if largest(growth) < _SUSPICIOUS and system.backward_error(b, x) < _ROUND_OFF:
            return None
        return "the answer needs refinement"

    def try_harder(self) -> bool:
        could, self._for_one_load = self._for_one_load and self.is_usable, False
        return could

    def clear(self) -> None:
        self._lazy.outdate()
