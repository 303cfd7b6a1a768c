"""Long loops, whose memory should stay flat: mpiexec -n 2 python loops.py [name ...]."""

import sys
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh

import dolfinx_hdg as hdg

WALLS, POISSON = [hdg.Dirichlet(0.0)], hdg.Equation(kappa=1.0, f=1.0)


def square(n):
    return hdg.HDGSpace(mesh.create_unit_square(MPI.COMM_WORLD, n, n), 2)


def transient(n):
    """Its velocity changes, so each stage assembles again."""
    space = square(n)
    t = fem.Constant(space.mesh, 0.0)
    return hdg.TransientProblem(space, hdg.Equation(1.0, (1 + t, 2.0), 0.0, 1.0), WALLS, time=t)


def steps(n):
    problem = transient(n)
    return lambda: problem.step(0.01)


def adaptive_steps(n):
    problem = transient(n // 2)
    return lambda: problem.run(problem.time + 0.01, progress=False)


def problems(n):
    return lambda: transient(n // 4).step(0.01)


def meshes(_):
    return lambda: hdg.solve(square(2), POISSON, WALLS)


def solves(n):
    space = square(n)
    return lambda: hdg.solve(space, POISSON, WALLS)


def kept(n):
    space, solutions = square(n), []
    boundary = hdg.Dirichlet(lambda x: x[0])
    return lambda: solutions.append(hdg.solve(space, POISSON, boundary))


def newton_solves(n):
    space = square(n)
    u, u_hat = fem.Function(space.cell), fem.Function(space.trace)
    a, L, _ = hdg.interior_penalty_forms(space, hdg.Equation(1 + u**2, f=10.0), WALLS)

    def once():
        u.x.array[:] *= 0.99
        hdg.NonlinearProblem(a - L, [u, u_hat], space).solve()

    return once


def flows(n):
    space = square(n // 2)
    x = ufl.SpatialCoordinate(space.mesh)
    return lambda: hdg.conservative_velocity(
        space, hdg.porous.darcy(space, 1.0, WALLS).velocity + x
    )


LOOPS = {
    loop.__name__: loop
    for loop in (steps, adaptive_steps, problems, meshes, solves, kept, newton_solves, flows)
}


def megabytes():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return MPI.COMM_WORLD.allreduce(pages, MPI.MAX) * 4096 / 1e6


if __name__ == "__main__":
    for name in sys.argv[1:] or LOOPS:
        once = LOOPS[name](40)
        for count in range(1000):
            once()
            if count == 49:
                start = megabytes()
        growth = megabytes() - start
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: {growth:+.1f} MB from the 50th to the 1000th", flush=True)
        del once
