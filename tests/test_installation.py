"""The platform check, the C compiler and the cache, each in processes of their own."""

import os
import signal
import subprocess
import sys
import time

import pytest

from dolfinx_hdg.native.processor import identify

SOLVE = """
from mpi4py import MPI
import dolfinx, dolfinx_hdg as hdg
space = hdg.HDGSpace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), 1)
print(round(hdg.solve(space, hdg.Equation(gamma=2.0, f=6.0)).at(0.3)[0], 9))
"""


def start(code, cache, **environment):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)} | environment
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", code], env=environment, start_new_session=True, **options
    )


def output(process):
    return process.communicate(timeout=200)[0].strip()


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("import sys; sys.modules['dolfinx'] = None", "needs DOLFINx"),
        ("import dolfinx; dolfinx.__version__ = '0.9.0'", "does not support DOLFINx 0.9.0"),
        ("from petsc4py import PETSc; PETSc.ScalarType = complex", "complex128 scalars"),
    ],
)
def test_import_says_what_to_install(tmp_path, sabotage, message):
    text = output(start(f"from mpi4py import MPI; {sabotage}; import dolfinx_hdg", tmp_path))
    assert message in text
    assert "conda install" in text
    assert "[binary]" in text


@pytest.mark.parametrize(
    ("compiler", "message"), [("no-such-cc", "cannot run"), ("false", "failed")]
)
def test_missing_or_broken_compiler(tmp_path, compiler, message):
    last_line = output(start(SOLVE, tmp_path, CC=compiler)).splitlines()[-1]
    assert message in last_line
    assert "Install GCC or Clang" in last_line


def test_cache_survives_a_kill_a_race_and_damage(tmp_path):
    stalling, started = tmp_path / "stalling-cc", tmp_path / "started"
    stalling.write_text(f"#!/bin/sh\ntouch '{started}'\nsleep 100\n")
    stalling.chmod(0o755)
    victim = start(SOLVE, tmp_path, CC=str(stalling))
    while not started.exists() and victim.poll() is None:
        time.sleep(0.05)
    os.killpg(victim.pid, signal.SIGKILL)
    output(victim)
    assert started.exists()

    rivals = [start(SOLVE, tmp_path) for _ in range(2)]
    assert [output(rival) for rival in rivals] == ["3.0", "3.0"]
    assert output(start(SOLVE, tmp_path, CC="no-such-cc")) == "3.0"

    for pattern in ("*.so", "*.program"):
        victim = min((tmp_path / "dolfinx_hdg").glob(pattern))
        victim.write_bytes(victim.read_bytes()[:1000])
    assert output(start(SOLVE, tmp_path)) == "3.0"


def test_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert output(start(SOLVE, tmp_path / "file")) == "3.0"


def test_another_processor_compiles_its_own_code(tmp_path):
    assert output(start(SOLVE, tmp_path)) == "3.0"
    pretend = (
        "import dataclasses, dolfinx_hdg.native.compiler as c;"
        "c.PROCESSOR = dataclasses.replace(c.PROCESSOR, identity='another')"
    )
    assert "needs a C compiler" in output(start(pretend + SOLVE, tmp_path, CC="no-such-cc"))


def test_processors_are_told_apart_by_their_instructions_alone():
    wide, narrow = (f"cpu MHz : 2\nflags : fpu avx {more}\n\n" for more in ("avx512f", "avx2"))
    assert (identify(wide).lanes, identify(narrow).lanes) == (8, 4)
    assert identify(wide).identity != identify(narrow).identity
    assert identify(wide) == identify(wide.replace("MHz : 2", "MHz : 3"))
    assert identify("").flags == ()


def test_portable_code_for_an_unknown_processor(tmp_path):
    hide_cpuinfo = """
import pathlib
real = pathlib.Path.open
pathlib.Path.open = lambda p, *a, **k: real(p / "none" if p.name == "cpuinfo" else p, *a, **k)
from mpi4py import MPI
import dolfinx, dolfinx_hdg as hdg
space = hdg.HDGSpace(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 41, 41), 3)
solution = hdg.solve(space, hdg.Equation(0.1, (1, 2), 2.0, 6.0), [hdg.Dirichlet(3.0)])
print(hdg.native.PROCESSOR.lanes, solution.l2_error(3.0) < 1e-10)
"""
    assert output(start(hide_cpuinfo, tmp_path)) == "2 True"
