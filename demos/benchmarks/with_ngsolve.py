"""The same methods in NGSolve, with its own static condensation."""

import time
import timeit
from itertools import combinations

import netgen.meshing
import ngsolve as ngs
import numpy as np
from ngsolve import IfPos, grad

ngs.ngsglobals.msg_level = 0
ngs.SetNumThreads(1)
ngs.SetHeapSize(100_000_000)

# From DOLFINx's vertex order to Netgen's, and the facets in DOLFINx's.
CYCLIC = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
FACETS = {
    "triangle": list(combinations(range(3), 2)),
    "tetrahedron": list(combinations(range(4), 3)),
    "quadrilateral": [(0, 1), (0, 2), (1, 3), (2, 3)],
    "hexahedron": [
        (0, 1, 3, 2),
        (0, 1, 5, 4),
        (0, 2, 6, 4),
        (1, 3, 7, 5),
        (2, 3, 7, 6),
        (4, 5, 7, 6),
    ],
}
PENALTY = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 4}


def make_mesh(case, points, cells):
    facets = cells[:, FACETS[case.cell]].reshape(-1, len(FACETS[case.cell][0]))
    _, first, count = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
    mesh = netgen.meshing.Mesh(dim=case.dim)
    mesh.AddPoints(np.ascontiguousarray(points))
    cells = cells[:, CYCLIC.get(case.cell, slice(None))]
    for dim, elements in ((case.dim, cells), (case.dim - 1, facets[first[count == 1]])):
        region = mesh.AddRegion("all", dim=dim)
        mesh.AddElements(dim, region, np.ascontiguousarray(elements, dtype=np.int32), base=0)
    return ngs.Mesh(mesh)


def interior_penalty(case, mesh, realcompile, rate=0):
    """The forms, and the boundary values. With the oriented τ, outflow ignores its data."""
    k, x = case.degree, (ngs.x, ngs.y, ngs.z)
    kappa, beta, gamma, f, g = case.coefficients(x, ngs.atan2, IfPos)
    if case.flow == "degenerate":
        by_cell = ngs.GridFunction(ngs.L2(mesh, order=0))
        by_cell.Set(IfPos(ngs.y, kappa, 0))
        kappa = by_cell
    space = ngs.L2(mesh, order=k) * ngs.FacetFESpace(mesh, order=k, dirichlet="all")
    (u, u_hat), (v, v_hat) = space.TnT()
    beta, n = ngs.CF(beta), ngs.specialcf.normal(case.dim)
    beta_n = beta * n

    inside = -u * beta * grad(v) + (gamma + rate) * u * v
    tau = IfPos(beta_n, 0, -beta_n)
    on_facets = beta_n * u * (v - v_hat)
    if case.kappa:
        tau_kappa = PENALTY[case.cell] * (k + 1) * (k + 2) * kappa / ngs.specialcf.mesh_size
        s = IfPos(beta_n, beta_n, -beta_n) / (tau_kappa + 1e-300) + 1e-8
        s = IfPos(s - 50, 50, s)
        tau += tau_kappa * s / (ngs.exp(s) - 1)
        inside += kappa * grad(u) * grad(v)
        on_facets -= kappa * (grad(u) * n * (v - v_hat) + grad(v) * n * (u - u_hat))
    on_facets += tau * (u - u_hat) * (v - v_hat)
    return space, [*compiled([inside, on_facets], realcompile), (f * v).Compile()], g


def mixed(case, mesh, realcompile):
    """LDG-H for −Δu = 1."""
    k = case.degree
    space = ngs.L2(mesh, order=k) * ngs.VectorL2(mesh, order=k)
    space *= ngs.FacetFESpace(mesh, order=k, dirichlet="all")
    (u, q, u_hat), (v, r, v_hat) = space.TnT()
    n = ngs.specialcf.normal(case.dim)
    inside = q * r - u * ngs.div(r) - q * grad(v)
    on_facets = u_hat * r * n + (q * n + u - u_hat) * (v - v_hat)
    return space, [*compiled([inside, on_facets], realcompile), 1 * v], 0.0


def compiled(integrands, realcompile):
    return [f.Compile(realcompile=realcompile, wait=True, maxderiv=0) for f in integrands]


def assemble(space, integrands, solution, with_bddc=False):
    """The condensed matrix, the condensed load, and BDDC, which is built along with the matrix."""
    inside, on_facets, load = integrands
    a = ngs.BilinearForm(space, condense=True)
    a += inside * ngs.dx + on_facets * ngs.dx(element_boundary=True)
    bddc = ngs.Preconditioner(a, "bddc", inverse="umfpack") if with_bddc else None
    a.Assemble()
    b = ngs.LinearForm(load * ngs.dx).Assemble().vec
    b.data += a.harmonic_extension_trans * b
    b.data -= a.mat * solution.vec
    return a, b, bddc


def iterate(a, b, space, bddc):
    if bddc is None:
        blocks = space.CreateSmoothingBlocks(blocktype="facet", condense=True)
    preconditioner = a.mat.CreateBlockSmoother(blocks, GS=True) if bddc is None else bddc.mat
    gmres = ngs.GMRESSolver(a.mat, preconditioner, tol=1e-10, maxiter=300)
    x = gmres.Solve(b)
    if gmres.iterations >= 300:
        raise RuntimeError("GMRES did not converge")
    return x


def factor(a, space):
    return a.mat.Inverse(space.FreeDofs(coupling=True), inverse="umfpack")


_kept = {}


def solve(case, points, cells, solver="umfpack", realcompile=False, is_mixed=False):
    mesh = _kept.get("mesh") or make_mesh(case, points, cells)
    start = time.perf_counter()
    space, integrands, g = _kept.get("forms") or (mixed if is_mixed else interior_penalty)(
        case, mesh, realcompile
    )
    if realcompile:
        # The C++ compiler takes half a minute, so later runs keep the forms and skip this stage.
        _kept.update(mesh=mesh, forms=(space, integrands, g))
    solution = ngs.GridFunction(space)
    if case.flow == "degenerate":
        solution.components[-1].Set(g, ngs.BND)
    prepared = time.perf_counter()

    a, b, bddc = assemble(space, integrands, solution, solver == "bddc")
    assembled = time.perf_counter()
    x = solution.vec
    x.data += factor(a, space) * b if solver == "umfpack" else iterate(a, b, space, bddc)
    solved = time.perf_counter()
    x.data += a.harmonic_extension * x
    x.data += a.inner_solve * b
    end = time.perf_counter()

    result = {
        "total": end - start,
        "set-up": prepared - start,
        "assembly": assembled - prepared,
        "solve": solved - assembled,
        "recovery": end - solved,
        "norm": norm(case, mesh, solution),
    }
    if solver == "bddc":
        del a, b, bddc
        result["best assembly"] = timeit.timeit(
            lambda: assemble(space, integrands, solution), number=1
        )
    return result


def norm(case, mesh, solution):
    return ngs.Integrate(solution.components[0] ** 2, mesh, order=2 * case.degree) ** 0.5


def step(case, points, cells, dt, count):
    """Backward Euler with one factorization. The second `count` steps are timed."""
    mesh = make_mesh(case, points, cells)
    space, integrands, _ = interior_penalty(case, mesh, False, rate=1 / dt)
    solution = ngs.GridFunction(space)
    a, _, _ = assemble(space, integrands, solution)
    source, inverse = ngs.LinearForm(integrands[2] * ngs.dx).Assemble().vec, factor(a, space)
    cells_only = ngs.L2(mesh, order=case.degree)
    u, v = cells_only.TnT()
    # On simplices, the basis is orthogonal.
    mass = ngs.BilinearForm(u * v / dt * ngs.dx, diagonal=True).Assemble().mat
    x, b = solution.vec, source.CreateVector()
    old, stored = x.Range(0, cells_only.ndof), b.Range(0, cells_only.ndof)
    for number in range(2 * count):
        if number == count:
            start = time.perf_counter()
        b.data = source
        stored.data += mass * old
        b.data += a.harmonic_extension_trans * b
        x.data = inverse * b
        x.data += a.harmonic_extension * x
        x.data += a.inner_solve * b
    return {"total": (time.perf_counter() - start) / count, "norm": norm(case, mesh, solution)}
