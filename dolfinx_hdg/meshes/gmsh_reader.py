"""Read a Gmsh file into arrays."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import basix
import numpy as np
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.mesh import CellType

from dolfinx_hdg.meshes import gmsh_process
from dolfinx_hdg.meshes.gmsh_text import prepared
from dolfinx_hdg.meshes.raw_mesh import UNTAGGED, Elements, RawMesh

_MAX_ORDER = 3
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")


def read_gmsh(path: Path) -> RawMesh:
    """The nodes, elements and physical groups of a `.msh` file."""
    file = prepared(path.read_bytes())
    with tempfile.TemporaryDirectory() as name:
        # gmsh reads a copy in an empty folder, since it would run a `.opt` file beside the mesh.
        folder = Path(name)
        (folder / "mesh.msh").write_bytes(file.content)
        _run_gmsh(folder, file.version)
        blocks = json.loads((folder / "index.json").read_text())
        with np.load(folder / "arrays.npz") as archive:
            arrays = dict(archive)

    # Node numbers may have gaps and come in any order.
    by_number = np.argsort(arrays["node_numbers"])
    numbers = arrays["node_numbers"][by_number]
    elements = []
    for index, block in enumerate(blocks):
        nodes = np.searchsorted(numbers, arrays[str(index)])
        shape, order = _shape(block["name"]), block["order"]
        nodes = _in_dolfinx_order(nodes, shape, order, block["name"])
        for tag in block["tags"] or [UNTAGGED]:
            elements.append(Elements(shape, order, nodes, np.full(len(nodes), tag, np.int32)))
    return RawMesh(arrays["points"][by_number], elements, file.groups, file.notes)


def _run_gmsh(folder: Path, version: int) -> None:
    # A gmsh built with MPI must not take itself for a rank of the user's job.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    result = subprocess.run(
        [sys.executable, "-P", gmsh_process.__file__, str(folder), str(version)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        env=environment,
    )
    reason = result.stderr.strip().replace(f"{folder}{os.sep}mesh.msh", "the file")
    if result.returncode == gmsh_process.CANNOT_LOAD_GMSH:
        raise ImportError(
            f"Reading a .msh file needs gmsh ({reason}). Install the `mesh` extra, with "
            "`pip install '.[mesh]'` in a clone of dolfinx_hdg, and any system library named here."
        )
    if result.returncode != 0:
        if result.returncode != gmsh_process.CANNOT_PARSE:
            reason = f"it stopped with status {result.returncode}"
        raise ValueError(
            f"gmsh could not parse it ({reason}). The file is damaged: copy or export it again."
        )


def _shape(gmsh_name: str) -> CellType:
    """The reference cell of an element that gmsh calls, for example, "Triangle 6"."""
    name = gmsh_name.split()[0].lower().replace("line", "interval")
    if name not in CellType.__members__:
        raise ValueError(f"it holds elements of type {gmsh_name!r}. Mesh it with simplices.")
    return CellType[name]


def _in_dolfinx_order(nodes: np.ndarray, shape: CellType, order: int, name: str) -> np.ndarray:
    if shape in (CellType.point, CellType.prism, CellType.pyramid):
        return nodes  # The last two are refused later, with the rest of their mixture named.
    if order > _MAX_ORDER:
        raise ValueError(
            f"its elements are of order {order}. Set Mesh.ElementOrder to {_MAX_ORDER} or less."
        )
    complete = basix.create_lattice(
        basix.CellType[shape.name], order, basix.LatticeType.equispaced, True
    )
    if nodes.shape[1] != len(complete):
        raise ValueError(
            f"its elements of type {name!r} lack interior nodes. "
            "Mesh it again with Mesh.SecondOrderIncomplete = 0."
        )
    return nodes[:, cell_perm_array(shape, nodes.shape[1])]
