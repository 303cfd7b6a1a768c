"""Have a file parsed in another process, and put its elements in DOLFINx's terms."""

import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import CellType

from dolfinx_hdg._parallel import child_environment
from dolfinx_hdg.meshes.parsers.parsed import DAMAGED, Block, Parsed, Request
from dolfinx_hdg.meshes.raw_mesh import Elements, reference_nodes

# The name, the module in `parsers` and the suffixes of each format.
_FORMATS = [
    ("Gmsh", "gmsh_file", (".msh", ".msh1", ".msh2", ".msh22", ".msh4", ".msh41")),
    ("XDMF", "xdmf", (".xdmf", ".xmf")),
    ("VTU", "vtk_file", (".vtu",)),
    ("legacy VTK", "vtk_file", (".vtk",)),
    ("Exodus", "exodus", (".e", ".exo", ".ex2", ".exii", ".g", ".gen")),
    ("Abaqus", "abaqus", (".inp",)),
    ("MED", "med", (".med", ".rmed")),
    ("DOLFIN XML", "dolfin_xml", (".xml", ".xml.gz")),
]
_PROGRAM = Path(__file__).with_name("parsers") / "__main__.py"
_MAX_ORDER = 3


def parse(path: Path, mesh_path: Path | None = None) -> Parsed:
    """The content of a file, which holds tags for the mesh in `mesh_path` if that is given."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file {path.absolute()}. Check the path.")
    known = [row for row in _FORMATS if path.name.lower().endswith(row[2])]
    if not known:
        names = ", ".join(f"{name} ({suffixes[0]})" for name, _, suffixes in _FORMATS)
        advice = "Export the mesh in one of them."
        if path.suffix.lower() == ".geo":
            advice = "Mesh a Gmsh script first, with `gmsh -2` or `gmsh -3`."
        raise ValueError(f"only {names} meshes are read. {advice}")

    with tempfile.TemporaryDirectory() as folder:
        reply = _run(Request(known[0][1], path, Path(folder), mesh_path))
    if isinstance(reply, ImportError):
        raise ImportError(
            f"Reading {known[0][0]} files needs the `mesh` extra ({reply}). Install it, with "
            "`pip install '.[mesh]'` in a clone of dolfinx_hdg, and any system library named here."
        )
    if isinstance(reply, Exception):
        raise reply
    return reply


def _run(request: Request) -> Parsed | Exception:
    environment = child_environment()
    # Each thread would reserve memory that counts against the parser's cap.
    environment |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    (request.folder / "request").write_bytes(pickle.dumps(request))
    status = subprocess.run(
        [sys.executable, "-P", str(_PROGRAM), str(request.folder)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
    ).returncode
    if status != 0:
        reason = signal.strsignal(-status) if status < 0 else f"status {status}"
        return ValueError(
            f"its parser stopped ({reason}). "
            "If it is damaged or truncated, copy or export it again."
        )
    with (request.folder / "reply").open("rb") as file:
        return pickle.load(file)


def as_elements(block: Block, tags: np.ndarray, ordering: str, cells: bool) -> Elements:
    """The block with its nodes in DOLFINx's order. Of what is not a cell, the vertices will do."""
    shape, nodes = CellType[block.shape], block.nodes
    corners = len(reference_nodes(shape, 1))
    if nodes.shape[1] < corners:
        raise ValueError(f"it holds a {shape.name} of {nodes.shape[1]} nodes. {DAMAGED}")
    nodes = nodes if cells else nodes[:, :corners]
    size = nodes.shape[1]
    kind = f"its cells of type {shape.name} with {size} nodes"
    highest = 2 if shape in (CellType.prism, CellType.pyramid) else _MAX_ORDER
    if (shape, ordering) == (CellType.hexahedron, "gmsh"):
        highest = 2
    orders = [k for k in range(1, highest + 1) if len(reference_nodes(shape, k)) == size]
    if size > len(reference_nodes(shape, highest)):
        raise ValueError(
            f"{kind} are of an order above {highest}. Mesh it again with a lower order"
            + (" (Mesh.ElementOrder)." if ordering == "gmsh" else ".")
        )
    if not orders:
        raise ValueError(
            f"{kind} are not complete Lagrange elements. Mesh it again with "
            + ("Mesh.SecondOrderIncomplete = 0." if ordering == "gmsh" else "first-order cells.")
        )
    permutation = (cell_perm_array if ordering == "gmsh" else cell_perm_vtk)(shape, size)
    return Elements(shape, orders[0], nodes[:, permutation], tags, block.data if cells else {})
