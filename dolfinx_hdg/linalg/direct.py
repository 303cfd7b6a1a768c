"""Sparse LU factorization, by whichever package PETSc has."""

from petsc4py import PETSc

from dolfinx_hdg._messages import log
from dolfinx_hdg._parallel import on_any_rank
from dolfinx_hdg.linalg.options import Options

_PARALLEL_PACKAGES = ("mumps", "superlu_dist")
_SERIAL_PACKAGES = {"superlu": "superlu", "suitesparse": "umfpack"}

# MUMPS's codes, in INFOG(1), for a workspace that it guessed too small and for a failed allocation.
_TOO_LITTLE_ROOM = (-8, -9, -14, -15, -17, -20)
_NO_MEMORY = (-5, -7, -13, -19)


def use_lu(pc: PETSc.PC) -> None:
    """Make a preconditioner an LU factorization, with pivoting if PETSc has a package for that."""
    packages = {name: name for name in _PARALLEL_PACKAGES}
    packages |= _SERIAL_PACKAGES if pc.comm.size == 1 else {}
    package = next((packages[name] for name in packages if has_package(name)), None)
    if package is None and pc.comm.size > 1:
        pc.setType("redundant")  # each rank factors the whole matrix
        return
    pc.setType("lu")
    pc.setFactorSolverType(package or "petsc")
    if package is None:
        pc.setFactorOrdering("nd")
    pc.setFactorPivot(zeropivot=0.0)  # the default is absolute, and SI units fall below it


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package."""
    return PETSc.Sys.hasExternalPackage(name)


def is_direct(pc: PETSc.PC) -> bool:
    """Whether a preconditioner is a complete factorization."""
    return pc.getType() in ("lu", "cholesky", "redundant")


def set_up(pc: PETSc.PC) -> bool:
    """Set a preconditioner up, and say whether that worked.

    MUMPS guesses how much room pivoting will take, and gives up if it guessed too little.
    """
    if pc.getType() == "redundant":
        inner = {"pc_factor_zeropivot": 0.0, "pc_factor_shift_type": "none"}
        with Options(f"{pc.getOptionsPrefix() or ''}redundant_", inner).active():
            pc.setFromOptions()  # or else the inner solver reads none
            pc.setUp()
    else:
        pc.setUp()
    for extra_percent in (200, 2_000, 20_000):
        if lacked_room(pc):
            log.info("Pivoting outgrew MUMPS's workspace; trying with %d%% more.", extra_percent)
            _factor_anew(pc, extra_percent)
    if _mumps_status(pc) in _NO_MEMORY:
        raise MemoryError("MUMPS could not allocate the LU factors. Use more nodes or fewer cells.")
    return not on_any_rank(pc.comm.tompi4py(), pc.getFailedReason())


def _factor_anew(pc: PETSc.PC, extra_percent: int) -> None:
    """Factors that have failed stay so, whatever is changed, and must be replaced."""
    operators, ordering = pc.getOperators(), pc.getFactorMatrix().getMumpsIcntl(7)
    pc.reset()
    pc.setOperators(*operators)
    pc.setFactorSetUpSolverType()
    pc.getFactorMatrix().setMumpsIcntl(7, ordering)
    pc.getFactorMatrix().setMumpsIcntl(14, extra_percent)
    pc.setUp()


def lacked_room(pc: PETSc.PC) -> bool:
    """Whether MUMPS gave up because pivoting outgrew its workspace."""
    return _mumps_status(pc) in _TOO_LITTLE_ROOM


def _mumps_status(pc: PETSc.PC) -> int:
    """The same on all ranks."""
    if pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps":
        return pc.getFactorMatrix().getMumpsInfog(1)
    return 0
