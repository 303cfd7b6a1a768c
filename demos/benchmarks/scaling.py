"""dolfinx_hdg by itself: against the machine, with more cells and with more ranks."""

from functools import partial

from cases import CASES, Case
from measure import Runner, measure, take_turns
from peers import STEPPED, small_and_large

PARALLEL = [
    Case("triangle", 290, 3, 1),
    Case("triangle", 237, 5, 1e-6),
    Case("hexahedron", 20, 3, 1e-2),
]


def growth():
    for case in CASES:
        yield {"case": case.label} | small_and_large(case)


def bandwidth():
    peak = measure("machine.rates", CASES[0])["bytes"]
    for case in (CASES[n].scaled(10) for n in (0, 4, 11, 13, 15)):
        rates = measure("with_dolfinx.memory_rates", case, repeats=1)
        yield {"case": case.label, "peak": peak, **rates}


def largest():
    for case in (Case("triangle", 920, 3, 1e-2), Case("tetrahedron", 52, 2, 1e-2)):
        yield {"case": case.label, "ours": measure("with_dolfinx.solve", case, repeats=1)}


def kernels():
    peak = measure("machine.rates", CASES[0])["flops"]
    for case in {(case.cell, case.degree): case for case in reversed(CASES)}.values():
        cold = measure("with_dolfinx.solve", case, repeats=1, cold=True)
        warm = measure("with_dolfinx.solve", case)
        again = measure("with_dolfinx.solve_again", case)
        yield {
            "case": case.label,
            "peak": peak,
            "rate": measure("with_dolfinx.kernel_rate", case)["rate"],
            "compile": cold["total"] - warm["total"],
            "again": again["total"] / again["first"],
        }


def ranks():
    rates = [measure("machine.rates", CASES[0], ranks=count)["bytes"] for count in (1, 2)]
    for case in PARALLEL:
        yield {
            "case": case.label,
            "bandwidth": rates,
            "runs": [
                measure("with_dolfinx.solve", case, repeats=2, ranks=count) for count in (1, 2)
            ],
            "crowded": [measure("with_dolfinx.solve", case, repeats=1, ranks=n) for n in (4, 8)],
        }


def long_run():
    case = Case("triangle", 48, 2, 1e-3)
    yield {
        "case": case.label,
        "ours": measure("with_dolfinx.step", case, repeats=1, dt=1e-3, count=1000),
    }


def bounded():
    """Steps with and without bounds. A front, unlike the smooth problem, keeps the limiter busy."""
    for case in STEPPED:
        for front in (False, True):
            steps = partial(Runner, "with_dolfinx.step", case, dt=0.01, count=12, front=front)
            with steps(bounds=None) as without, steps(bounds=(0, 1)) as within:
                free, limited = take_turns(without, within, rounds=3)
            yield {"case": case.label + ", a front" * front, "ours": free, "bounded": limited}


def chain():
    case = STEPPED[0]
    one, ten = (
        measure("with_dolfinx.chain", case, repeats=2, length=length, dt=0.01, count=10)
        for length in (1, 10)
    )
    yield {"case": case.label, "ours": one, "ten": ten}
