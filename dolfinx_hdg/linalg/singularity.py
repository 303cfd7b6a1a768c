"""Recognise singular systems, on which solvers return garbage without complaint."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.matrix import TraceMatrix

SINGULAR = (
    "The problem is singular: {}. Give it a Dirichlet or Robin condition, a reaction or an outlet "
    "in every connected part of the domain; in a form of your own, you may pass `nullspace`."
)

# A sum this much smaller than its terms is round-off.
_CANCELLATION = 2e-14


def check_constants(matrix: TraceMatrix, constants: Sequence[Array]) -> None:
    """Raise if adding a constant changes nothing, or if all equations add up to nothing.

    Args:
        matrix: The matrix.
        constants: For each scalar component of the traces, its constant on one facet.
    """
    comm = matrix.petsc.comm.tompi4py()
    for constant in constants:
        sums, sizes = matrix.row_sums(constant)
        if not on_any_rank(comm, (np.abs(sums) > _CANCELLATION * sizes).any()):
            raise ValueError(SINGULAR.format("its solution is determined only up to a constant"))
        if len(constants) > 1:
            continue
        if abs(comm.allreduce(sums.sum())) <= _CANCELLATION * comm.allreduce(sizes.sum()):
            ones, columns = matrix.petsc.createVecs()
            ones.set(1.0)
            matrix.petsc.multTranspose(ones, columns)
            if not on_any_rank(comm, (np.abs(columns.array) > _CANCELLATION * sizes).any()):
                raise ValueError(SINGULAR.format("nothing that enters the domain can leave it"))


def check_factors(pc: PETSc.PC, row_sizes: Array) -> None:
    """Raise if a solve with LU factors has no correct digits, as one step of refinement shows."""
    A = pc.getOperators()[1]
    (x, b), (correction, residual) = A.createVecs(), A.createVecs()
    b.array[:] = row_sizes * np.random.default_rng(0).uniform(0.5, 1.5, len(row_sizes))
    pc.apply(b, x)
    A.mult(x, residual)
    residual.aypx(-1.0, b)
    pc.apply(residual, correction)
    if not largest(correction) <= 1e-3 * largest(x) < np.inf:
        raise ValueError(SINGULAR.format("its matrix cannot be inverted in double precision"))


def largest(vector: PETSc.Vec, scale: Array | float = 1.0) -> float:
    """The largest magnitude of a vector's entries, each divided by its scale; ∞ for NaN."""
    local = np.abs(vector.array_r / scale).max(initial=0)
    return vector.comm.tompi4py().allreduce(np.inf if np.isnan(local) else float(local), MPI.MAX)
