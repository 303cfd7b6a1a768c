"""Sparse LU factorization, by whichever package PETSc has."""

from petsc4py import PETSc

from dolfinx_hdg._parallel import on_any_rank

_OUT_OF_MEMORY = PETSc.PC.FailedReason.FACTOR_OUTMEMORY


def use_lu(pc: PETSc.PC, *, minimum_degree: bool = False) -> None:
    """Make a preconditioner an LU factorization with pivoting.

    Args:
        pc: The preconditioner.
        minimum_degree: Order by minimum degree. On small or planar graphs that costs a little
            fill, and takes a fraction of the time of nested dissection.
    """
    pc.setType("lu")
    for package in ("mumps", "superlu_dist"):
        if PETSc.Sys.hasExternalPackage(package):
            pc.setFactorSolverType(package)
            break
    if minimum_degree and pc.getFactorSolverType() == "mumps":
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(7, 0)


def use_unpivoted_lu(pc: PETSc.PC, ordering: str) -> None:
    """PETSc's own LU, for one rank. On planar graphs it is two or three times as fast to apply."""
    pc.setType("lu")
    pc.setFactorSolverType("petsc")
    pc.setFactorOrdering(ordering)
    pc.setFactorPivot(zeropivot=0.0)


def set_up(pc: PETSc.PC) -> bool:
    """Set a preconditioner up, and say whether that worked.

    MUMPS guesses how much room pivoting will take, and gives up if it guessed too little.
    """
    pc.setUp()
    for extra_percent in (200, 2000):
        if pc.getFailedReason() == _OUT_OF_MEMORY and pc.getFactorSolverType() == "mumps":
            pc.getFactorMatrix().setMumpsIcntl(14, extra_percent)
            pc.getOperators()[1].assemble()  # marks the factors as stale
            pc.setUp()
    return not on_any_rank(pc.comm.tompi4py(), pc.getFailedReason())
