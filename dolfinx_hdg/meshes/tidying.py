"""Turn what a mesh file holds into what DOLFINx takes, or say why that cannot be done."""

import numpy as np
from dolfinx.mesh import CellType

from dolfinx_hdg.meshes.raw_mesh import UNTAGGED, Elements, RawMesh, joined
from dolfinx_hdg.meshes.splitting import split_quadrilaterals

ENTITY_NAMES = ("points", "lines", "faces", "volume cells")


def tidied(raw: RawMesh) -> RawMesh:
    """The mesh with one block of elements a dimension, cells first, and no spare node or axis."""
    dim = max((block.dim for block in raw.elements), default=0)
    if dim == 0:
        raise ValueError(
            "it holds no cells: it is damaged, or unmeshed. Mesh it and save it again."
        )
    cells = _one_tag_each(_cells_of_one_type(raw, dim), raw)

    used = np.unique(cells.nodes)
    renumbered = np.full(len(raw.points), -1, dtype=np.int64)
    renumbered[used] = np.arange(len(used))
    elements = [cells._replace(nodes=renumbered[cells.nodes])]
    for lower in reversed(range(dim)):
        tagged = [b.select(b.tags != UNTAGGED) for b in raw.elements if b.dim == lower]
        if not (tagged := [block for block in tagged if len(block.tags)]):
            continue
        if any(_kind(block) != _kind(tagged[0]) for block in tagged) or not _fits(tagged[0], cells):
            raise ValueError(
                f"its tagged {ENTITY_NAMES[lower]} ({_kinds(tagged)}) do not match its cells "
                f"({_kind(cells)}). Mesh the whole model at once, with one order."
            )
        block = _one_tag_each(joined(tagged), raw)
        elements.append(block._replace(nodes=renumbered[block.nodes]))
    return RawMesh(_flattened(raw.points[used], dim, raw.notes), elements, raw.groups, raw.notes)


def _cells_of_one_type(raw: RawMesh, dim: int) -> Elements:
    blocks = [block for block in raw.elements if block.dim == dim]
    shapes = {block.shape for block in blocks}
    one_order = len({block.order for block in blocks}) == 1
    if one_order and shapes == {CellType.triangle, CellType.quadrilateral}:
        raw.notes.append(
            "it mixes triangles and quadrilaterals, which DOLFINx cannot. "
            "Each quadrilateral was split into two triangles, which keep its tag."
        )
        return joined(
            [
                b if b.shape == CellType.triangle else split_quadrilaterals(b, raw.points)
                for b in blocks
            ]
        )
    if not one_order or len(shapes) > 1 or shapes & {CellType.prism, CellType.pyramid}:
        choice = "tetrahedra alone or hexahedra alone" if dim == 3 else "cells"
        raise ValueError(
            f"its cell types ({_kinds(blocks)}) are not supported. "
            f"Mesh it with {choice}, all of one order."
        )
    return joined(blocks)


def _kind(block: Elements) -> str:
    return block.shape.name + (f" of order {block.order}" if block.order > 1 and block.dim else "")


def _kinds(blocks: list[Elements]) -> str:
    return ", ".join(sorted({_kind(block) for block in blocks}))


def _fits(entities: Elements, cells: Elements) -> bool:
    """Whether the cells have sub-entities of this shape and order."""
    if entities.dim == 2 and (entities.shape == CellType.triangle) != (
        cells.shape == CellType.tetrahedron
    ):
        return False
    return entities.dim == 0 or entities.order == cells.order


def _one_tag_each(block: Elements, raw: RawMesh) -> Elements:
    """Each element once. Of its groups it keeps the smallest, which is the most specific."""
    node_sets = np.sort(block.nodes, axis=1)
    _, first_row, element = np.unique(node_sets, axis=0, return_index=True, return_inverse=True)
    element = element.ravel()
    _, group, sizes = np.unique(block.tags, return_inverse=True, return_counts=True)
    ranked = np.lexsort((block.tags, sizes[group], block.tags == UNTAGGED, element))
    winners = ranked[np.unique(element[ranked], return_index=True)[1]]

    lost = (block.tags != block.tags[winners][element]) & (block.tags != UNTAGGED)
    if lost.any():
        names = {g.tag: repr(name) for name, g in raw.groups.items() if g.dim == block.dim}
        losers = ", ".join(names.get(tag, str(tag)) for tag in np.unique(block.tags[lost]))
        raw.notes.append(
            f"some {ENTITY_NAMES[block.dim]} are in several groups, but can carry one tag only. "
            f"Each keeps that of its smallest group, so these groups lost members: {losers}."
        )
    return block.select(winners[np.argsort(first_row)])


def _flattened(points: np.ndarray, dim: int, notes: list[str]) -> np.ndarray:
    """The coordinates along the axes in which the mesh extends."""
    if not np.isfinite(points).all():
        raise ValueError("some node coordinates are NaN or infinite. Export the mesh again.")
    extent = np.ptp(points, axis=0)
    round_off = 1e-12 * extent.max() + 16 * np.spacing(np.abs(points).max(axis=0))
    axes = np.flatnonzero(extent > round_off)
    if len(axes) > dim:
        missing = "Surface" if dim == 1 else "Volume"
        raise ValueError(
            f"it holds only {ENTITY_NAMES[dim]}, and they extend along {len(axes)} axes. If they "
            f"bound the domain, mesh its inside and add a Physical {missing}, as gmsh saves only "
            "the groups once there is one. If they are the domain, align it with the axes."
        )
    if len(axes) < dim:
        raise ValueError(f"its {ENTITY_NAMES[dim]} are all flat. Check the node coordinates.")
    if axes[-1] >= dim:
        old, new = (", ".join("xyz"[axis] for axis in which) for which in (axes, range(dim)))
        notes.append(f"it extends along ({old}) only, which became ({new}).")
    return points[:, axes]
