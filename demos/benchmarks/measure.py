"""Run one function of one library in a process of its own, by default on one thread."""

import gc
import importlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# With more ranks than cores, waiting ranks must make way.
CROWDED = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "OMPI_MCA_rmaps_base_oversubscribe": "1"}


def resident_megabytes(field="VmRSS"):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def measure(function, case, *, repeats=3, ranks=1, limit=None, cold=False, **options):
    """The best of some runs of `module.function`, or None if it fails within a time limit.

    The result also holds the process's peak memory in its first run, in megabytes.
    """
    import geometry

    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job")
        job.write_bytes(pickle.dumps((function, (case, *geometry.arrays(case)), options, repeats)))
        command = [sys.executable, __file__, str(job)]
        if ranks > 1:
            command = ["mpiexec", "-n", str(ranks), *command]
        environment = os.environ | ENVIRONMENT | (CROWDED if ranks > os.cpu_count() else {})
        environment |= dict.fromkeys(ENVIRONMENT, str(options.get("threads", 1)))
        environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
        if cold:
            environment["XDG_CACHE_HOME"] = folder
        quiet = subprocess.DEVNULL if limit else None
        process = subprocess.Popen(
            command, env=environment, cwd=folder, stdout=quiet, stderr=quiet, process_group=0
        )
        try:
            process.wait(limit)
        except subprocess.TimeoutExpired:
            pass
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
        if process.wait() and not limit:
            raise RuntimeError(f"{function} failed on: {case.label}")
        return None if process.returncode else pickle.loads(Path(folder, "result").read_bytes())


def _work(job):
    name, arguments, options, repeats = pickle.loads(job.read_bytes())
    module, _, function = name.partition(".")
    function = getattr(importlib.import_module(module), function)
    results = []
    for _ in range(repeats):
        results.append(function(*arguments, **options))
        results[-1]["memory"] = results[0].get("memory") or resident_megabytes("VmHWM")
        gc.collect()
    best = min(results, key=lambda result: result.get("total", 0))
    if "assembly" in best:
        best["best assembly"] = min(r.get("best assembly", r["assembly"]) for r in results)
    draft = job.with_name(f"draft{os.getpid()}")
    draft.write_bytes(pickle.dumps(best))
    draft.replace(job.with_name("result"))


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
