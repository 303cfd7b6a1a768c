"""Recognise singular systems, on which solvers return garbage without complaint."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dolfinx_hdg._parallel import maximum, on_any_rank, shared_errors
from dolfinx_hdg._types import Array
from dolfinx_hdg.condensation.matrix import TraceMatrix
from dolfinx_hdg.linalg.block_operator import BlockProduct
from dolfinx_hdg.native import open_library, pointer

SINGULAR = (
    "The problem is singular: {}. Give it a Dirichlet or Robin condition, a reaction or an outlet "
    "in every connected part of the domain; in a form of your own, you may pass `nullspace`."
)

#: For when the checks of the level of u have passed, or do not apply.
UNEXPLAINED = (
    "The trace matrix is singular in double precision: {}. The cause is not known. Heed any "
    "warning before this, and check that the equation and its conditions determine the solution "
    "everywhere, as with a condition wherever flow enters. A form of your own may need `nullspace`."
)

# Relative to its terms, a sum below the first of these is round-off, and one above the second not.
_ROUND_OFF, _SIGNAL = 1e-13, 1e-11


class FloatingPart(ValueError):
    """In a part of the domain that is cut off from the rest, nothing fixes the level."""


def check_constants(
    product: BlockProduct, matrix: TraceMatrix, constants: Sequence[Array]
) -> Array:
    """Raise if adding a constant changes nothing, or if all equations add up to nothing.

    Args:
        product: Multiplies by the matrix.
        matrix: The matrix.
        constants: For each scalar component of the traces, its constant on one facet.

    Returns:
        The sum of the magnitudes in each owned row.
    """
    comm = matrix.comm
    images = [matrix.row_sums(constant) for constant in constants]
    row_sizes = sum((sizes for _, sizes in images[1:]), images[0][1])
    if on_any_rank(comm, not row_sizes.all()):
        raise ValueError(UNEXPLAINED.format("one of its rows is zero"))
    for sums, sizes in images:
        noise = _noise(comm, sums, sizes)
        fixes_level = np.abs(sums) > noise * sizes
        if not on_any_rank(comm, fixes_level.any()):
            raise ValueError(SINGULAR.format("its solution is determined only up to a constant"))
    if len(constants) == 1:
        _check_parts(product, matrix, fixes_level)
        _check_outlet(matrix, sums, sizes, noise)
    return row_sizes


def _noise(comm: MPI.Comm, sums: Array, sizes: Array) -> float:
    """The share of its terms up to which a row's sum is round-off.

    That grows with the degree and on thin cells. Unlike a faint reaction, it takes both signs.
    """
    shares = sums / np.where(sizes > 0, sizes, 1)
    shares[np.abs(shares) > _SIGNAL] = 0
    above, below = (maximum(comm, (sign * shares).max(initial=0)) for sign in (1, -1))
    return max(_ROUND_OFF, 10 * min(above, below))


def _check_parts(
    product: BlockProduct, matrix: TraceMatrix, fixes_level: NDArray[np.bool_]
) -> None:
    """Find parts whose level is free: no chain of couplings leads to a row with a nonzero sum."""
    comm = matrix.comm
    if not on_any_rank(comm, not fixes_level.all()):
        return
    with shared_errors(comm):
        spread = open_library("ordering.c").hdg_spread
    strengths, stack = (
        pointer(matrix.strengths(matrix.struct)),
        pointer(np.empty(matrix.owned, np.int32)),
    )
    fixed = fixes_level.reshape(-1, matrix.block).any(axis=1)
    marks, image = matrix.create_vector(), matrix.create_vector()
    while True:
        spread(matrix.struct, strengths, pointer(fixed), stack)
        if not on_any_rank(comm, not fixed.all()):
            return
        # Dependence on other ranks' facets shows in a product.
        marks.array[:] = np.repeat(fixed, matrix.block)
        product.mult(None, marks, image)
        reached = image.array_r.reshape(-1, matrix.block).any(axis=1) & ~fixed
        if not on_any_rank(comm, reached.any()):
            raise FloatingPart(
                SINGULAR.format("in part of the domain, nothing fixes the level of u")
            )
        fixed |= reached


def _check_outlet(matrix: TraceMatrix, sums: Array, sizes: Array, noise: float) -> None:
    comm = matrix.comm
    if abs(comm.allreduce(sums.sum())) <= noise * comm.allreduce(sizes.sum()):
        ones, columns = matrix.petsc.createVecs()
        ones.set(1.0)
        matrix.petsc.multTranspose(ones, columns)
        if largest(columns, sizes) <= noise:
            raise ValueError(SINGULAR.format("nothing that enters the domain can leave it"))


def probe(row_sizes: Array) -> Array:
    """A load that brings out any null vector, and otherwise has a solution of moderate size."""
    return row_sizes * np.random.default_rng(0).uniform(0.5, 1.5, len(row_sizes))


def has_correct_digits(pc: PETSc.PC, A: PETSc.Mat, row_sizes: Array) -> bool:
    """Whether a solve with LU factors has some, as one step of refinement shows."""
    (x, b), (correction, residual) = A.createVecs(), A.createVecs()
    b.array[:] = probe(row_sizes)
    pc.apply(b, x)
    A.mult(x, residual)
    residual.aypx(-1.0, b)
    pc.apply(residual, correction)
    return largest(correction) <= 1e-3 * largest(x) < np.inf


def largest(vector: PETSc.Vec, scale: Array | None = None) -> float:
    """The largest magnitude of a vector's entries, each divided by its scale; ∞ for NaN."""
    values = vector.array_r if scale is None else vector.array_r / scale
    local = np.maximum(values.max(initial=0), -values.min(initial=0))
    return maximum(vector.comm.tompi4py(), np.inf if np.isnan(local) else local)
