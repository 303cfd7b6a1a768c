"""PETSc's reasons for stopping, in words."""

from functools import cache

from petsc4py import PETSc


def reason_of(solver: PETSc.KSP | PETSc.SNES) -> str:
    """Why and when a solver stopped."""
    code = solver.getConvergedReason()
    name = _reason_names(solver.ConvergedReason).get(code, code)
    return f"{name} after {solver.getIterationNumber()} iterations"


@cache
def _reason_names(reasons: type) -> dict[int, str]:
    return {code: name for name, code in vars(reasons).items() if name.isupper()}
