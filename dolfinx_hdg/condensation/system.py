"""A hybridized bilinear form, condensed onto its traces."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.constraints import constrained_traces
from dolfinx_hdg.condensation.elimination import CellFactors
from dolfinx_hdg.condensation.fields import Fields, whole_form
from dolfinx_hdg.condensation.lifetimes import release
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.kernels import Kernel, Snapshot, form_kernel
from dolfinx_hdg.space import HDGSpace, skeleton_of

_CONDENSE, _REDUCE, _RECOVER = map(PETSc.Log.Event, ("HDGCondense", "HDGReduce", "HDGRecover"))


class CondensedSystem:
    """The stages around a trace solve: `update`, `reduce` and, after the solve, `recover`.

    Attributes:
        fields: The form's fields.
        matrix: The Schur complement, with identity rows and columns for constrained traces.
        snapshot: The data that the last `update` saw.
        bcs: The conditions that it saw.
        revision: Counts the assemblies of the matrix.
    """

    def __init__(self, a: ufl.Form, space: HDGSpace) -> None:
        a = whole_form(a, "a")
        self.fields = Fields(a, space)
        release(space.mesh.comm)
        self.kernel = form_kernel(a, space, self.fields.layout, 2)
        with _CONDENSE:
            self.matrix = TraceMatrix(skeleton_of(space), self.fields.layout.block)
        self.snapshot: Snapshot | None = None
        self.bcs: Sequence[fem.DirichletBC] = []
        self.revision = 0
        self._mesh = space.mesh
        self._cells = CellFactors(self.fields)
        self._fixed, self._fixed_values = constrained_traces(self.fields, [])
        self._lifting: PETSc.Mat | None = None

    def load_kernel(self, L: Any) -> Kernel:
        """Compile a linear form over the same fields."""
        L = whole_form(L, "L")
        self.fields.check_tests(L)
        return form_kernel(L, self.fields.space, self.fields.layout, 1)

    def update(self, bcs: Sequence[fem.DirichletBC], L: Kernel | None = None) -> Snapshot:
        """Read the present data, and condense again if any that the matrix depends on is new."""
        release(self._mesh.comm)
        fixed, self._fixed_values = constrained_traces(self.fields, bcs)
        snapshot = Snapshot([*self.kernel.sources, *(L.sources if L else [])], self.snapshot)
        moved = on_any_rank(self._mesh.comm, not np.array_equal(fixed, self._fixed))
        if moved or snapshot.differs(self.snapshot, self.kernel.sources, self._mesh):
            self.snapshot, self._fixed = None, fixed  # so that a failure is not taken as current
            with _CONDENSE:
                self.matrix.zero()
                self._cells.condense(self.kernel, snapshot, self.matrix)
                self.matrix.finish()
                self._lifting = self._constrain() if bcs else None
            self.revision += 1
        self.snapshot, self.bcs = snapshot, bcs
        return snapshot

    def assemble_once(self, L: Kernel, b: PETSc.Vec) -> Snapshot:
        """`update` and `reduce` in one pass, for a system with no conditions and no other load."""
        snapshot = Snapshot([*self.kernel.sources, *L.sources])
        with _CONDENSE:
            self.matrix.zero()
            with accumulating(b) as local:
                self._cells.condense(self.kernel, snapshot, self.matrix, (L, local))
            self.matrix.finish()
        return snapshot

    def reduce(self, L: Kernel, snapshot: Snapshot, b: PETSc.Vec) -> None:
        """Fill a vector of traces with the condensed load, given the snapshot from `update`."""
        with _REDUCE:
            with accumulating(b) as local:
                self._cells.reduce(L, snapshot, local)
            self._lift(b, self._fixed_values)

    def reduce_given(self, cell_loads: Array, trace_loads: Array, b: PETSc.Vec) -> None:
        """The same for an assembled load, whose constrained entries hold the traces' values."""
        with _REDUCE:
            with accumulating(b) as local:
                local[: len(trace_loads)] = trace_loads
                self._cells.reduce_given(cell_loads, local)
            self._lift(b, trace_loads[self._fixed])

    def recover(self, x: PETSc.Vec) -> tuple[Array, Array]:
        """The unknowns of each owned cell and facet, from the traces and the load last reduced."""
        with _RECOVER:
            x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            with x.localForm() as local:
                interior = self._cells.recover(local.array_r)
        return interior, x.array_r.reshape(-1, self.matrix.block)

    def _lift(self, b: PETSc.Vec, values: Array) -> None:
        """Move the constrained traces to the right-hand side."""
        if self._lifting is not None:
            lifted = self._lifting.createVecRight()
            lifted.array[:] = -values
            self._lifting.multAdd(lifted, b, b)
            lifted.destroy()
            b.array[self._fixed] = values

    def _constrain(self) -> PETSc.Mat:
        """Make constrained rows and columns the identity's. Returns the columns as they were."""
        A, comm = self.matrix.petsc, self.matrix.petsc.comm
        start, stop = A.getOwnershipRange()
        rows = PETSc.IS().createStride(stop - start, start, 1, comm=comm)
        fixed = PETSc.IS().createGeneral((start + self._fixed).astype(PETSc.IntType), comm=comm)
        columns = A.createSubMatrix(rows, fixed)
        A.zeroRowsColumns(fixed, 1.0)
        rows.destroy()
        fixed.destroy()
        return columns


@contextmanager
def accumulating(vector: PETSc.Vec) -> Iterator[Array]:
    """Zero a vector with ghosts, lend out its local entries, then add ghosts to their owners."""
    with vector.localForm() as local:
        local.zeroEntries()
        yield local.array
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
