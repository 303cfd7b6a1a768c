"""meshio's names for cells."""

from string import digits

_SHAPES = {"vertex": "point", "line": "interval", "quad": "quadrilateral"}
_SHAPES |= {"tetra": "tetrahedron", "wedge": "prism"}


def shape_of(cell_type: str) -> str:
    """DOLFINx's name for the reference cell of, for example, "tetra10"."""
    name = cell_type.rstrip(digits)
    return _SHAPES.get(name, name)
