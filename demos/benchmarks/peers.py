"""dolfinx_hdg beside NGSolve, OpenGeoSys and stock DOLFINx."""

import math
from contextlib import ExitStack, suppress

import network
from cases import CASES, Case
from hard_cases import HARD
from measure import Runner, measure, take_turns

MIXED = [Case("triangle", 106, 2, 1), Case("triangle", 82, 4, 1), Case("tetrahedron", 11, 2, 1)]
TWO_CORES = [case.scaled(4.4) for case in [*(CASES[n] for n in (0, 3, 5, 11)), *HARD[:3]]]
SMALL = [Case("triangle", 8, 2, 1), Case("triangle", 24, 2, 1)]
STEPPED = [
    Case("triangle", 106, 2, 1e-4),
    Case("triangle", 92, 3, 1e-2),
    Case("tetrahedron", 11, 2, 1e-3),
]


def agree(case, ours, theirs):
    return math.isclose(ours["norm"], theirs["norm"], rel_tol=case.tolerance)


def require_agreement(case, ours, theirs):
    if not agree(case, ours, theirs):
        raise RuntimeError(f"The answers differ on: {case.label}\n{ours}\n{theirs}")


def fastest_in_ngsolve(case, ours, **options):
    """Of its solvers that give the right answer, the fastest, and one run with that."""
    solvers = ["direct", "bddc", "gauss-seidel"]
    if case.dim == 3 and case.flow != "flat":
        solvers = ["bddc", "gauss-seidel", "direct"] if case.kappa >= 1 else solvers[::-1]
    runs = {}
    for solver in solvers:
        # A solver is stopped once it cannot win any more.
        limit = 2 + 1.3 * min((run["total"] for run in runs.values()), default=300)
        runner = Runner("with_ngsolve.solve", case, quiet=True, solver=solver, **options)
        with runner, suppress(RuntimeError):
            if agree(case, ours, trial := runner.run(limit)):
                runs[solver] = trial
    return min(runs.items(), key=lambda item: item[1]["total"])


def beside_ngsolve(case, function="with_dolfinx.solve", ranks=1, **options):
    """A row with our run, and with NGSolve's at its best."""
    with ExitStack() as stack:
        runners = [stack.enter_context(Runner(function, case, ranks=ranks))]
        solver, trial = fastest_in_ngsolve(case, runners[0].run(), threads=ranks, **options)
        options |= {"solver": solver, "threads": ranks}
        # Compiled integrands nearly always win. The run that warms up takes the compiler's time.
        for realcompile in (True, False):
            runner = Runner("with_ngsolve.solve", case, realcompile=realcompile, **options)
            runners.append(stack.enter_context(runner))
            ours, *theirs = take_turns(*runners)
            if theirs[0]["total"] < trial["total"]:
                break
    best = min(theirs, key=lambda run: run["total"]) | {
        "solver": {"direct": "Cholesky" if case.is_symmetric else "UMFPACK"}.get(solver, solver),
        "best assembly": min(run["best assembly"] for run in theirs),
        "memory": min(run["memory"] for run in (trial, *theirs)),
    }
    require_agreement(case, ours, best)
    return {"case": case.label, "ours": ours, "ngsolve": best}


def small_and_large(case):
    """Our runs on the case, and on ten times its cells."""
    with (
        Runner("with_dolfinx.solve", case) as small,
        Runner("with_dolfinx.solve", case.scaled(10)) as large,
    ):
        return dict(zip(("small", "large"), take_turns(small, large, rounds=3), strict=True))


def steady():
    for case in CASES:
        row = beside_ngsolve(case)
        stock = measure("with_dolfinx.solve_uncondensed", case, repeats=2)
        require_agreement(case, row["ours"], stock)
        yield row | {"stock": stock}


def hard():
    for case in HARD:
        yield beside_ngsolve(case) | small_and_large(case)


def two_cores():
    for case in TWO_CORES:
        yield beside_ngsolve(case, ranks=2)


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
        yield beside_ngsolve(case, "with_dolfinx.solve_mixed", is_mixed=True)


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
