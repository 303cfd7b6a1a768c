"""dolfinx_hdg beside NGSolve, OpenGeoSys and stock DOLFINx."""

import math

import network
from cases import CASES, Case
from hard_cases import HARD
from measure import measure

MIXED = [Case("triangle", 106, 2, 1), Case("triangle", 82, 4, 1), Case("tetrahedron", 11, 2, 1)]
TWO_CORES = [case.scaled(4.1) for case in [*(CASES[n] for n in (0, 3, 5, 11)), *HARD[:3]]]
SMALL = [Case("triangle", 8, 2, 1), Case("triangle", 24, 2, 1)]
STEPPED = [
    Case("triangle", 106, 2, 1e-4),
    Case("triangle", 92, 3, 1e-2),
    Case("tetrahedron", 11, 2, 1e-3),
]


def agree(case, ours, theirs):
    return theirs is not None and math.isclose(ours["norm"], theirs["norm"], rel_tol=case.tolerance)


def require_agreement(case, ours, theirs):
    if not agree(case, ours, theirs):
        raise RuntimeError(f"The answers differ on: {case.label}\n{ours}\n{theirs}")


def ngsolve_at_its_best(case, ours, **options):
    """The fastest solver that gives the right answer, and the fastest assembly by itself."""
    solvers = ["direct", "bddc", "gauss-seidel"]
    if case.dim == 3 and case.flow != "flat":
        solvers = ["bddc", "gauss-seidel", "direct"] if case.kappa >= 1 else solvers[::-1]
    runs = {}
    for solver in solvers:
        # A solver is stopped once it cannot win any more.
        limit = 2 + 1.3 * min((run["total"] for run in runs.values()), default=300)
        trial = measure(
            "with_ngsolve.solve", case, repeats=1, limit=limit, solver=solver, **options
        )
        if agree(case, ours, trial):
            runs[solver] = trial
    solver = min(runs, key=lambda name: runs[name]["total"])

    # The first run with the C++ compiler includes that, and so never counts.
    compiled = measure(
        "with_ngsolve.solve", case, repeats=4, solver=solver, realcompile=True, **options
    )
    both = runs[solver], compiled
    best = min(both, key=lambda run: run["total"])
    require_agreement(case, ours, best)
    return best | {
        "solver": {"direct": "Cholesky" if case.is_symmetric else "UMFPACK"}.get(solver, solver),
        "best assembly": min(run["best assembly"] for run in both),
        "memory": min(run["memory"] for run in both),
    }


def steady():
    for case in CASES:
        ours = measure("with_dolfinx.solve", case)
        stock = measure("with_dolfinx.solve_uncondensed", case, repeats=2)
        require_agreement(case, ours, stock)
        yield {
            "case": case.label,
            "ours": ours,
            "ngsolve": ngsolve_at_its_best(case, ours),
            "stock": stock,
        }


def hard():
    for case in HARD:
        ours = measure("with_dolfinx.solve", case)
        yield {
            "case": case.label,
            "ours": ours,
            "ngsolve": ngsolve_at_its_best(case, ours),
            "large": measure("with_dolfinx.solve", case.scaled(10), repeats=2),
        }


def two_cores():
    for case in TWO_CORES:
        ours = measure("with_dolfinx.solve", case, ranks=2)
        yield {
            "case": case.label,
            "ours": ours,
            "ngsolve": ngsolve_at_its_best(case, ours, threads=2),
        }


def small():
    for case in SMALL:
        theirs = measure("with_ngsolve.solve_in_a_loop", case, count=50)
        ours, anew = (
            measure("with_dolfinx.solve_in_a_loop", case, count=50, anew=flag)
            for flag in (False, True)
        )
        require_agreement(case, ours, anew)
        require_agreement(case, ours, theirs)
        yield {"case": case.label, "ours": ours, "anew": anew, "ngsolve": theirs}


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
