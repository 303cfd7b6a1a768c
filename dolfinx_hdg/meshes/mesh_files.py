"""Read a mesh file on one rank and distribute it."""

import os
import warnings
from pathlib import Path

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx.graph import adjacencylist
from dolfinx.io import distribute_entity_data
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import (
    GhostMode,
    Mesh,
    MeshTags,
    create_cell_partitioner,
    create_mesh,
    meshtags_from_entities,
)

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.meshes.gmsh_reader import read_gmsh
from dolfinx_hdg.meshes.raw_mesh import UNTAGGED, Elements, RawMesh
from dolfinx_hdg.meshes.tidying import ENTITY_NAMES, tidied
from dolfinx_hdg.meshes.xdmf_reader import read_xdmf

_READERS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh, ".xdmf": read_xdmf}
_TAGS_BY_CODIMENSION = ("cell_tags", "facet_tags", "ridge_tags", "peak_tags")


def read_mesh(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> MeshData:
    """Read a mesh and its tags from a Gmsh (`.msh`) or XDMF (`.xdmf`) file. Collective.

    The dimension is found from the file. A mixture of triangles and quadrilaterals is split into
    triangles, with a warning. Gmsh files need the `mesh` extra.

    Args:
        path: The file, which the first rank reads.
        comm: The ranks to distribute the mesh over, with a layer of ghost cells.

    Returns:
        The mesh, its tags (`None` for a dimension that has none) and the named groups.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is damaged, of another format, or holds unsupported cells.
    """
    with shared_errors(comm):
        path = Path(path)
        whole = _read(path) if comm.rank == 0 else None
    outline = comm.bcast(_without_rows(whole) if whole else None)
    raw = whole or outline

    mesh = _distributed_mesh(comm, raw.points, raw.elements[0])
    tags = dict.fromkeys(_TAGS_BY_CODIMENSION)
    for block in raw.elements:
        name = _TAGS_BY_CODIMENSION[mesh.topology.dim - block.dim]
        tags[name] = _distributed_tags(mesh, block, name, raw.notes)
    for note in raw.notes:
        warnings.warn(f"Reading {path}: {note}", stacklevel=2)
    return MeshData(mesh, physical_groups=raw.groups, **tags)


def _read(path: Path) -> RawMesh:
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file {path.absolute()}. Check the path.")
    try:
        if path.suffix.lower() not in _READERS:
            raise ValueError(
                "only Gmsh (.msh) and XDMF (.xdmf) meshes are read. Convert it with gmsh or meshio."
            )
        return tidied(_READERS[path.suffix.lower()](path))
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from error


def _without_rows(raw: RawMesh) -> RawMesh:
    """What the other ranks contribute: arrays of the right widths, and no rows."""
    empty = [block.select(slice(0)) for block in raw.elements]
    return RawMesh(raw.points[:0], empty, raw.groups, raw.notes)


def _distributed_mesh(comm: MPI.Comm, points: np.ndarray, cells: Elements) -> Mesh:
    element = basix.ufl.element(
        "Lagrange",
        cells.shape.name,
        cells.order,
        basix.LagrangeVariant.equispaced,
        shape=(points.shape[1],),
    )
    partitioner = create_cell_partitioner(GhostMode.shared_facet, 2) if comm.size > 1 else None
    return create_mesh(comm, cells.nodes, ufl.Mesh(element), points, partitioner)


def _distributed_tags(mesh: Mesh, block: Elements, name: str, notes: list[str]) -> MeshTags | None:
    block = block.select(block.tags != UNTAGGED)
    if (in_file := mesh.comm.bcast(len(block.tags))) == 0:
        return None
    block = block.select((block.nodes >= 0).all(axis=1))
    vertices, values = distribute_entity_data(mesh, block.dim, block.nodes, block.tags)
    mesh.topology.create_connectivity(block.dim, mesh.topology.dim)
    tags = meshtags_from_entities(mesh, block.dim, adjacencylist(vertices), values)
    tags.name = name

    owned = np.count_nonzero(tags.indices < mesh.topology.index_map(block.dim).size_local)
    if lost := in_file - mesh.comm.allreduce(int(owned)):
        notes.append(
            f"{lost} tagged {ENTITY_NAMES[block.dim]} are not part of any cell and were left out. "
            "To keep them, embed them in the domain before meshing it."
        )
    return tags
