"""The solver of the coarse level: LU, or algebraic multigrid where that is faster and works."""

import numpy as np
from petsc4py import PETSc

from dolfinx_hdg.linalg import direct
from dolfinx_hdg.linalg.options import Options

#: Up to these sizes LU is the faster, in 2D and in 3D.
LU_SIZE = {2: 40_000, 3: 4_000}

# The default Chebyshev smoother diverges as soon as advection matters.
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 1000,
    "pc_mg_multiplicative_cycles": 2,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_zeropivot": 0.0,
    "mg_coarse_sub_pc_factor_zeropivot": 0.0,
}


def coarse_solver(A: PETSc.Mat, dim: int) -> PETSc.PC | None:
    """An approximate inverse of the coarse matrix, or `None` if it is singular."""
    is_small, pc = A.size[0] <= LU_SIZE[dim], _create(A)
    if not is_small:
        with Options(pc.getOptionsPrefix(), _MULTIGRID).active():
            pc.setFromOptions()
            if direct.set_up(pc) and _contracts(pc, A):
                return pc
    elif dim == 2 and A.comm.size == 1:
        direct.use_unpivoted_lu(pc, "nd")
        if direct.set_up(pc):
            return pc
    pc.destroy()
    pc = _create(A)
    direct.use_lu(pc, minimum_degree=is_small or dim == 2)
    return pc if direct.set_up(pc) else None


def _create(A: PETSc.Mat) -> PETSc.PC:
    pc = PETSc.PC().create(A.comm)
    pc.setOptionsPrefix("hdg_coarse_level_")
    pc.setOperators(A)
    return pc


def _contracts(pc: PETSc.PC, A: PETSc.Mat) -> bool:
    """Whether repeated cycles shrink an error fast. With too much advection they amplify it."""
    error, residual = A.createVecs()
    step = error.duplicate()
    error.array[:] = np.random.default_rng(0).uniform(0, 1, error.local_size)
    for _ in range(2):
        before = error.norm()
        A.mult(error, residual)
        pc.apply(residual, step)
        error.axpy(-1.0, step)
        if not error.norm() <= 0.3 * before:
            return False
    return True
