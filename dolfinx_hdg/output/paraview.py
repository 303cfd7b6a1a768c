"""Solutions as files for ParaView."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.output.atomic import output_path, replace_files
from dolfinx_hdg.output.vtu import vtu_file
from dolfinx_hdg.postprocess.solution import Solution


def write(path: str | os.PathLike[str], solution: Solution) -> None:
    """Write a solution for ParaView, with its jumps and its degree intact. Collective.

    `name.vtu` gets `u` and `flux` on the cells, and `name_trace.vtu` gets `trace` on the facets.
    If there are fractures, `name_fracture.vtu` gets their `u` and `flux`.
    Missing folders are made. If writing fails, earlier files of these names are left as they were.

    Args:
        path: A name that ends in `.vtu`.
        solution: The solution.
    """
    _check(solution)
    comm = solution.space.mesh.comm
    with shared_errors(comm):
        path = output_path(path, ".vtu")
    files = _files(path, solution)
    with shared_errors(comm):
        if comm.rank == 0:
            replace_files(files)


class TimeSeries:
    """Solutions at successive times, which ParaView can open at any moment of the run.

    `name.pvd` lists the cell data and `name_trace.pvd` the traces; `name_fracture.pvd` lists those
    of any fractures. Each step's files, as those of `write`, are in the folder `name_steps`. The
    first step replaces an earlier series of that name.

    Args:
        path: A name that ends in `.pvd`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = output_path(path, ".pvd").absolute()
        self._times: list[float] = []

    def write(self, solution: Solution) -> None:
        """Add a solution at `solution.time`, which must be later than the last. Collective."""
        _check(solution)
        comm = solution.space.mesh.comm
        with shared_errors(comm):
            times = [*self._times, self._next_time(solution)]
        steps = [Path(f"{self._path.stem}_steps", f"{step:06}.vtu") for step in range(len(times))]
        files = _files(self._path.parent / steps[-1], solution)
        with shared_errors(comm):
            if comm.rank == 0:
                # The lists come last, so that they never name a file that is not there yet.
                for part in _parts(solution):
                    listed = (_path_of(part, step) for step in steps)
                    files[_path_of(part, self._path)] = [_collection(times, listed)]
                replace_files(files)
        self._times = times

    def _next_time(self, solution: Solution) -> float:
        if solution.time is None:
            raise ValueError("A steady solution has no time. Save it with write(path, solution).")
        if not solution.time > (last := self._times[-1] if self._times else -math.inf):
            raise ValueError(
                f"Time {solution.time} is not after the last one written, {last}. "
                "Write each step once, and start a new TimeSeries for a new run."
            )
        return float(solution.time)


def _check(solution: Solution) -> None:
    if not isinstance(solution, Solution):
        raise TypeError(
            f"Expected a Solution, not {type(solution).__name__}. "
            "Write a plain Function with dolfinx.io.VTXWriter."
        )


def _files(path: Path, solution: Solution) -> dict[Path, Iterable[bytes]]:
    def content(part: str) -> list[bytes]:
        degree, time = solution.space.degree, solution.time
        if part == "_trace":
            return vtu_file({"trace": solution.trace}, degree, time)
        cells = solution.fracture if part and solution.fracture else solution
        # The flux is one degree higher than u.
        return vtu_file({"u": cells.u, "flux": cells.flux()}, degree + 1, time)

    return {_path_of(part, path): content(part) for part in _parts(solution)}


def _parts(solution: Solution) -> list[str]:
    """The endings of the names of a solution's files."""
    return ["", "_trace", *(["_fracture"] if solution.fracture else [])]


def _path_of(part: str, path: Path) -> Path:
    return path.with_stem(path.stem + part)


def _collection(times: list[float], files: Iterable[Path]) -> bytes:
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in zip(times, files, strict=True):
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=file.as_posix())
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
