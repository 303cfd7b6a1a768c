"""Functions as VTK's Lagrange cells, in its XML format for unstructured grids."""

import base64
import zlib

from mpi4py.util import pkl5

import basix
import numpy as np
from dolfinx import fem
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import CellType

from dolfinx_hdg._parallel import shared_errors
from dolfinx_hdg.output.cell_values import geometry_degree, positions, values

_VTK_CELLS = {
    CellType.point: 1,
    CellType.interval: 68,
    CellType.triangle: 69,
    CellType.quadrilateral: 70,
    CellType.tetrahedron: 71,
    CellType.hexahedron: 72,
}
_VTK_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
# VTK renumbers the nodes of the hexahedra in a file of a version before 2.1.
_OPENING = (
    b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="2.2" '
    b'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
    b"<UnstructuredGrid>\n"
)


def vtu_file(fields: dict[str, fem.Function], degree: int, time: float | None) -> list[bytes]:
    """The file's content on the first rank, and nothing on the others. Collective.

    Each rank compresses its own cells into a piece. No node is shared between cells.
    """
    mesh = next(iter(fields.values())).function_space.mesh
    shape = mesh.topology.cell_type
    nodes = _vtk_nodes(shape, max(degree, geometry_degree(mesh), 1))
    data = {name: values(function, nodes) for name, function in fields.items()}
    with shared_errors(mesh.comm):
        piece = _piece(shape, positions(mesh, nodes), data)
    pieces = pkl5.Intracomm(mesh.comm).gather(piece)
    if pieces is None:
        return []
    stamp = b""
    if time is not None:
        stamp = b"<FieldData>\n%s</FieldData>\n" % _array("TimeValue", np.array([time], "<f8"))
    return [_OPENING, stamp, *pieces, b"</UnstructuredGrid>\n</VTKFile>\n"]


def _vtk_nodes(shape: CellType, degree: int) -> np.ndarray:
    """The reference points of a Lagrange cell's nodes, in VTK's order."""
    if shape == CellType.point:
        return np.zeros((1, 0))
    points = basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape.name], degree, basix.LagrangeVariant.equispaced
    ).points
    return points[np.argsort(cell_perm_vtk(shape, len(points)))]


def _piece(shape: CellType, x: np.ndarray, data: dict[str, np.ndarray]) -> bytes:
    cells, nodes, _ = x.shape
    if cells == 0:
        return b""
    parts = [
        f'<Piece NumberOfPoints="{cells * nodes}" NumberOfCells="{cells}">\n<Points>\n'.encode(),
        _array("Points", _by_point(x)),
        b"</Points>\n<Cells>\n",
        _array("connectivity", np.arange(cells * nodes, dtype="<i8")),
        _array("offsets", nodes * np.arange(1, cells + 1, dtype="<i8")),
        _array("types", np.full(cells, _VTK_CELLS[shape], dtype=np.uint8)),
        f'</Cells>\n<PointData Scalars="{next(iter(data))}">\n'.encode(),
        *(_array(name, _by_point(field)) for name, field in data.items()),
        b"</PointData>\n</Piece>\n",
    ]
    return b"".join(parts)


def _by_point(field: np.ndarray) -> np.ndarray:
    """A row a point. ParaView takes only three components for a vector."""
    if field.ndim == 3:
        field = np.pad(field, [(0, 0), (0, 0), (0, 3 - field.shape[2])])
    return field.reshape(-1, *field.shape[2:]).astype("<f8")


def _array(name: str, array: np.ndarray) -> bytes:
    packed = zlib.compress(array.tobytes(), level=1)
    # The number of blocks, the size of a block, that of a partial last one, the compressed size.
    header = np.array([1, array.nbytes, 0, len(packed)], dtype="<u8")
    tag = (
        f'<DataArray Name="{name}" type="{_VTK_TYPES[array.dtype.str]}" format="binary" '
        f'NumberOfTuples="{len(array)}" NumberOfComponents="{array.size // len(array)}">'
    )
    encoded = base64.b64encode(header.tobytes()) + base64.b64encode(packed)
    return tag.encode() + encoded + b"</DataArray>\n"
