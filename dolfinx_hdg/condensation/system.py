"""A hybridized bilinear form, condensed onto its traces."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.constraints import constrained_traces
from dolfinx_hdg.condensation.elimination import CellFactors
from dolfinx_hdg.condensation.fields import Fields, whole_form
from dolfinx_hdg.condensation.junctions import NetworkSystem
from dolfinx_hdg.condensation.lifetimes import release
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.kernels import Kernel, Snapshot, form_kernel
from dolfinx_hdg.space import HDGSpace

_CONDENSE, _REDUCE, _RECOVER = map(PETSc.Log.Event, ("HDGCondense", "HDGReduce", "HDGRecover"))


class TraceSystem:
    """What both kinds of condensed system have.

    Attributes:
        fields: The form's fields.
        kernel: The form's kernel.
        matrix: The Schur complement.
        revision: Counts the changes of the matrix.
    """

    def __init__(self, a: ufl.Form, space: HDGSpace, *, for_one_load: bool) -> None:
        a = whole_form(a, "a")
        self.fields = Fields(a, space)
        release(space.mesh.comm)
        self.kernel = form_kernel(a, space, self.fields.layout, 2)
        with _CONDENSE:
            self.matrix = TraceMatrix(self.fields.numbering, self.fields.layout.block)
        self.revision = 0
        self._cells = CellFactors(self.fields, for_one_load=for_one_load)

    def recover(self, x: PETSc.Vec) -> tuple[Array, Array]:
        """The unknowns of each owned cell and block, from the traces and the load last reduced."""
        with _RECOVER:
            x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            with x.localForm() as local:
                interior = self._cells.recover(local.array_r)
        return interior, x.array_r.reshape(-1, self.matrix.block)


class SingleUseSystem(TraceSystem):
    """A system with one load and no `bcs`, assembled in one pass that keeps few cell factors.

    Attributes:
        b: The condensed load.
        snapshot: The data that went into the system.
    """

    def __init__(self, a: ufl.Form, L: ufl.Form, space: HDGSpace) -> None:
        super().__init__(a, space, for_one_load=True)
        load, self.b = self.fields.load_kernel(L), self.fields.create_vector()
        self.snapshot = Snapshot([*self.kernel.sources, *load.sources])
        with _CONDENSE:
            self.matrix.zero()
            with accumulating(self.b) as local:
                self._cells.condense(self.kernel, self.snapshot, self.matrix, (load, local))
            self.matrix.finish()


class CondensedSystem(TraceSystem):
    """A system for any number of loads and conditions: `update`, `reduce`, solve and `recover`.

    Its matrix has the identity's rows and columns for constrained traces.

    Args:
        a: The bilinear form.
        space: The space.
        network: The problem on its fractures, whose matrix and load are added.

    Attributes:
        snapshot: The data that the last update saw.
        sources: The data that the matrix depends on.
    """

    def __init__(self, a: ufl.Form, space: HDGSpace, network: NetworkSystem | None = None) -> None:
        super().__init__(a, space, for_one_load=False)
        self._network = network
        self.sources = [*self.kernel.sources, *(network.kernel.sources if network else [])]
        self.snapshot: Snapshot | None = None
        self._mesh = space.mesh
        self._fixed, self._fixed_values = constrained_traces(self.fields, [])
        self._lifting: PETSc.Mat | None = None

    def update(self, bcs: Sequence[fem.DirichletBC], L: Kernel | None = None) -> Snapshot:
        """Read the present data, and condense again if any that the matrix depends on is new."""
        fixed, values = constrained_traces(self.fields, bcs)
        moved = on_any_rank(self._mesh.comm, not np.array_equal(fixed, self._fixed))
        revision = self.revision
        snapshot = self.update_cells(L, anew=moved and self._lifting is not None)
        if bcs and self._lifting is None:
            with _CONDENSE:
                self._fixed = fixed
                self._lifting = self._constrain()
            self.revision = revision + 1
        self._fixed_values = values
        return snapshot

    def update_cells(self, L: Kernel | None, *, anew: bool = False) -> Snapshot:
        """The part of `update` that `recover` needs, in which conditions have no say."""
        release(self._mesh.comm)
        loads = filter(None, (L, self._network.load if self._network else None))
        sources = [*self.sources, *(source for load in loads for source in load.sources)]
        snapshot = Snapshot(sources, self.snapshot)
        if anew or snapshot.differs(self.snapshot, self.sources, self._mesh):
            self.snapshot = None  # so that a failure is not taken as current
            self._fixed, self._lifting = self._fixed[:0], None
            with _CONDENSE:
                self.matrix.zero()
                self._cells.condense(self.kernel, snapshot, self.matrix)
                if self._network:
                    self._network.add_to_matrix(snapshot, self.matrix)
                self.matrix.finish()
            self.revision += 1
        self.snapshot = snapshot
        return snapshot

    def reduce(self, L: Kernel, snapshot: Snapshot, b: PETSc.Vec) -> None:
        """Fill a vector of traces with the condensed load, given the snapshot from `update`."""
        with _REDUCE:
            self.reduce_cells(L, snapshot, b)
            self._lift(b, self._fixed_values)

    def reduce_cells(self, L: Kernel, snapshot: Snapshot, b: PETSc.Vec) -> None:
        """The part of `reduce` that `recover` needs, given the snapshot from `update_cells`."""
        with accumulating(b) as local:
            self._cells.reduce(L, snapshot, local)
            if self._network:
                self._network.add_to_load(snapshot, local)

    def reduce_given(self, cell_loads: Array, trace_loads: Array, b: PETSc.Vec) -> None:
        """The same for an assembled load, whose constrained entries hold the traces' values."""
        with _REDUCE:
            with accumulating(b) as local:
                local[: len(trace_loads)] = trace_loads
                self._cells.reduce_given(cell_loads, local)
            self._lift(b, trace_loads[self._fixed])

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
