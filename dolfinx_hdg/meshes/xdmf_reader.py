"""Read an XDMF file, as DOLFINx or meshio writes it, into arrays."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
from dolfinx.io import XDMFFile
from dolfinx.mesh import Mesh, MeshTags, cell_dim, entities_to_geometry

from dolfinx_hdg.meshes.raw_mesh import UNTAGGED, Elements, RawMesh


def read_xdmf(path: Path) -> RawMesh:
    """The file's grid of highest dimension, and the tags that it and the other grids carry."""
    grids = _grids(path)
    encoding = _encoding(path, grids)
    try:
        with XDMFFile(MPI.COMM_SELF, path, "r", encoding=encoding) as file:
            return _read_grids(file, grids)
    except RuntimeError as error:
        raise ValueError(
            f"DOLFINx could not parse it ({error}). If it or its .h5 file is damaged or truncated, "
            "copy or export both again."
        ) from error


def _grids(path: Path) -> list[ElementTree.Element]:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(
            f"it is truncated or is not an XDMF file ({error}). Copy or export it again."
        ) from error
    grids = root.findall("Domain/Grid[@Name][Topology]")
    if root.tag != "Xdmf" or not any(grid.find("Geometry") is not None for grid in grids):
        raise ValueError(
            "it holds no named XDMF grid with a topology and a geometry. "
            "Write it with dolfinx.io.XDMFFile.write_mesh, or with meshio."
        )
    if root.find("Domain/Grid/Topology[@TopologyType='Mixed']") is not None:
        raise ValueError(
            "its topology is 'Mixed', which DOLFINx cannot read. "
            "Write one cell type to a grid, or read the Gmsh file that it came from."
        )
    return grids


def _encoding(path: Path, grids: list[ElementTree.Element]) -> XDMFFile.Encoding:
    """HDF5 or ASCII. DOLFINx opens the .h5 file of the same stem, whichever the XML names."""
    items = [item for grid in grids for item in grid.iterfind(".//DataItem[@Format='HDF']")]
    heavy = path.with_suffix(".h5")
    for name in {Path((item.text or "").strip().rpartition(":")[0]).name for item in items}:
        if name != heavy.name:
            raise ValueError(
                f"its data are in {name}, but DOLFINx looks for them in {heavy.name}. "
                f"Rename the file to {Path(name).stem}.xdmf and keep {name} beside it."
            )
        if not heavy.is_file():
            raise FileNotFoundError(f"{path} needs its data file {heavy}. Put it back beside it.")
    return XDMFFile.Encoding.HDF5 if items else XDMFFile.Encoding.ASCII


def _read_grids(file: XDMFFile, grids: list[ElementTree.Element]) -> RawMesh:
    def dim(grid: ElementTree.Element) -> int:
        return cell_dim(file.read_cell_type(grid.get("Name"), "/Xdmf/Domain")[0])

    main = max((grid for grid in grids if grid.find("Geometry") is not None), key=dim)
    name = main.get("Name")
    nodes = file.read_topology_data(name, "/Xdmf/Domain")
    if nodes.size == 0:
        raise ValueError("it holds no cells. Generate the mesh before saving it.")
    if nodes.min() < 0 or nodes.max() >= len(file.read_geometry_data(name, "/Xdmf/Domain")):
        raise ValueError("its cells refer to nodes that it does not hold. Export it again.")
    mesh = file.read_mesh(name=name)
    if mesh.ufl_domain().ufl_coordinate_element().is_custom_element:
        raise ValueError("its second-order cells lack interior nodes. Export complete ones.")
    cells = mesh.geometry.dofmaps[0]
    shape, order = mesh.topology.cell_type, mesh.geometry.cmaps[0].degree
    untagged = Elements(shape, order, cells, np.full(len(cells), UNTAGGED, np.int32))
    # Put back in the file's order, which `original_cell_index` is to refer to.
    raw = RawMesh(
        mesh.geometry.x.copy(), [untagged.select(np.argsort(mesh.topology.original_cell_index))]
    )

    sources: dict[int, str] = {}
    for grid in grids:
        if grid is not main and grid.find("Geometry") is not None:
            raw.notes.append(f"it holds several meshes; {grid.get('Name')!r} was left out.")
            continue
        for attribute in _tag_attributes(grid):
            if (tag_dim := dim(grid)) in sources:
                raw.notes.append(
                    f"the tags of dimension {tag_dim} are those named {sources[tag_dim]!r}. "
                    f"Read {attribute!r} with dolfinx.io.XDMFFile.read_meshtags."
                )
                continue
            sources[tag_dim] = attribute
            mesh.topology.create_connectivity(tag_dim, mesh.topology.dim)
            raw.elements.append(
                _tagged(mesh, file.read_meshtags(mesh, grid.get("Name"), attribute))
            )
    return raw


def _tag_attributes(grid: ElementTree.Element) -> list[str]:
    """Names of the grid's integer cell data. Of those that came from gmsh, the physical groups."""
    names = [
        attribute.get("Name", "")
        for attribute in grid.iterfind("Attribute[@Center='Cell']")
        if attribute.find("DataItem[@DataType='Float']") is None
        and attribute.find("DataItem[@NumberType='Float']") is None
    ]
    return [name for name in names if name == "gmsh:physical" or not name.startswith("gmsh:")]


def _tagged(mesh: Mesh, tags: MeshTags) -> Elements:
    shape = mesh.topology.entity_types[tags.dim][0]
    nodes = entities_to_geometry(mesh, tags.dim, tags.indices)
    return Elements(shape, mesh.geometry.cmaps[0].degree, nodes, tags.values.copy())
