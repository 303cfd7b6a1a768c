"""dolfinx_hdg beside NGSolve, OpenGeoSys and stock DOLFINx."""

import math

import network
from cases import CASES, Case
from measure import measure

MIXED = [Case("triangle", 106, 2, 1), Case("triangle", 82, 4, 1), Case("tetrahedron", 11, 2, 1)]
STEPPED = [
    Case("triangle", 106, 2, 1e-4),
    Case("triangle", 92, 3, 1e-2),
    Case("tetrahedron", 11, 2, 1e-3),
]


def agree(ours, theirs):
    """NGSolve's default quadrature is of lower order, which shows in the sixth digit."""
    return theirs is not None and math.isclose(ours["norm"], theirs["norm"], rel_tol=1e-5)


def require_agreement(case, ours, theirs):
    if not agree(ours, theirs):
        raise RuntimeError(f"The answers differ on: {case.label}\n{ours}\n{theirs}")


def ngsolve_at_its_best(case, ours, **options):
    """The fastest solver that gives the right answer, and the fastest assembly by itself."""
    solvers = ["umfpack", "bddc", "gauss-seidel"]
    if case.dim == 3:
        solvers = ["bddc", "gauss-seidel", "umfpack"] if case.kappa >= 1 else solvers[::-1]
    totals = {}
    for solver in solvers:
        # A solver is stopped once it cannot win any more.
        limit = 2 + 1.3 * min(totals.values(), default=300)
        trial = measure(
            "with_ngsolve.solve", case, repeats=1, limit=limit, solver=solver, **options
        )
        if agree(ours, trial):
            totals[solver] = trial["total"]
    solver = min(totals, key=totals.get)

    runs = [
        measure("with_ngsolve.solve", case, solver=solver, realcompile=flag, **options)
        for flag in (False, True)
    ]
    best = min(runs, key=lambda run: run["total"])
    require_agreement(case, ours, best)
    return best | {
        "solver": solver,
        "best assembly": min(run["best assembly"] for run in runs),
        "memory": min(run["memory"] for run in runs),
    }


def steady():
    for case in CASES:
        ours = measure("with_dolfinx.solve", case)
        stock = measure("with_dolfinx.solve_uncondensed", case)
        require_agreement(case, ours, stock)
        yield {
            "case": case.label,
            "ours": ours,
            "ngsolve": ngsolve_at_its_best(case, ours),
            "stock": stock,
        }


def mixed():
    for case in MIXED:
        ours = measure("with_dolfinx.solve_mixed", case)
        yield {
            "case": case.label,
            "ours": ours,
            "ngsolve": ngsolve_at_its_best(case, ours, is_mixed=True),
        }


def stepping():
    for case in STEPPED:
        ours, theirs = (
            measure(f"{library}.step", case, repeats=3 if case.dim == 2 else 1, dt=0.01, count=25)
            for library in ("with_dolfinx", "with_ngsolve")
        )
        require_agreement(case, ours, theirs)
        yield {"case": case.label, "ours": ours, "ngsolve": theirs}


def fractured():
    """Each library at its quickest mesh and step. Both are held to OpenGeoSys's converged curve."""
    import with_fractures
    import with_opengeosys

    converged = with_opengeosys.converged_curve()
    gap = float(abs(with_fractures.converged_curve() - converged).max())
    if gap > network.TOLERANCE / 5:
        raise RuntimeError(f"The converged curves differ by {gap:.1e}.")
    for name, library in (("dolfinx_hdg", with_fractures), ("OpenGeoSys", with_opengeosys)):
        run = network.fastest(library.solve, library.CANDIDATES, converged)
        yield {"case": name, "gap": gap} | {key: run[key] for key in ("total", "error", "settings")}
