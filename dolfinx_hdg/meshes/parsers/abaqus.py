"""Abaqus input files.

meshio reads the nodes and elements. It gives sets to the wrong blocks, so they are resolved here.
"""

import io
import re

import meshio
import numpy as np

from dolfinx_hdg.meshes.parsers.abaqus_text import Keyword, keywords
from dolfinx_hdg.meshes.parsers.meshio_cells import shape_of
from dolfinx_hdg.meshes.parsers.parsed import (
    DAMAGED,
    DIMENSIONS,
    UNTAGGED,
    Block,
    Parsed,
    Refusal,
    Request,
    add_group,
)

# A type that meshio knows for each family of elements and number of nodes.
_TYPES = {
    r"(?:D?C|AC|DCC|COH|EMC)3D(\d+)": {"4": "C3D4", "6": "C3D6", "8": "C3D8", "10": "C3D10"}
    | {"15": "C3D15", "20": "C3D20"},
    r"(?:CPS|CPEG?|CGAX|D?CAX|DCC?2D|AC2D|M3D|R3D|DS|STRI|S)(\d)": {"3": "CPS3", "4": "CPS4"}
    | {"6": "CPE6", "8": "S8R", "9": "S9R5"},
    r"(?:T2D|T3D|DCC?1D|R2D)(\d)": {"2": "T3D2", "3": "T3D3"},
    r"B[23](\d)": {"1": "T3D2", "3": "T3D2"},
}
# The vertices of the faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "12", "23", "30"],
    "tetrahedron": ["012", "031", "132", "230"],
    "prism": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}
_FACE_SHAPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}


def parse(request: Request) -> Parsed:
    """The elements, with a tag from 1 on for each set or surface that makes a group."""
    parsed = Parsed(None, [])
    found = keywords(request.path, parsed.notes)
    parsed.points, node_numbers, cells, numbers = _mesh(found)
    parsed.blocks += cells
    sets = _sets(found, "ELEMENT", "ELSET", numbers)
    top = max(DIMENSIONS[block.shape] for block in cells)
    materials = {k.options.get("ELSET", "").upper() for k in found if k.name.endswith(" SECTION")}
    listed = {name.upper(): name for name in _names(found, "ELSET", "ELSET")}
    of_blocks = {name.upper(): name for name in _names(found, "ELEMENT", "ELSET")}
    groups: dict[str, list[tuple[str, np.ndarray]]] = {}

    # Sets that are given a material outrank other sets of cells, and those outrank whole blocks.
    chosen = {key: name for key, name in (of_blocks | listed).items() if key in materials}
    for block, its_numbers in zip(cells, numbers, strict=True):
        free = np.ones(len(its_numbers), dtype=bool)
        for tier in [chosen] if chosen and DIMENSIONS[block.shape] == top else [listed, of_blocks]:
            members = {name: free & np.isin(its_numbers, sets[key]) for key, name in tier.items()}
            for name, rows in members.items():
                groups.setdefault(name, []).append((block.shape, block.nodes[rows]))
                free &= ~rows
    for keyword in found:
        if keyword.name == "SURFACE" and keyword.options.get("TYPE", "E").upper()[0] == "E":
            faces = _faces(keyword, sets, cells, numbers)
            groups.setdefault(keyword.options["NAME"], []).extend(faces)

    groups = {name: kept for name, parts in groups.items() if (kept := _filled(parts))}
    for tag, (name, parts) in enumerate(groups.items(), 1):
        parsed.blocks += [Block(s, nodes, np.full(len(nodes), tag), {}) for s, nodes in parts]
        for dim in sorted({DIMENSIONS[shape] for shape, _ in parts}, reverse=True):
            add_group(parsed.groups, name, dim, tag, parsed.notes)

    node_sets = _sets(found, "NODE", "NSET", node_numbers)
    names = [name for name in _names(found, "NSET", "NSET") if name not in groups]
    for tag, name in enumerate(names, len(groups) + 1):
        nodes = np.flatnonzero(np.isin(np.concatenate(node_numbers), node_sets[name.upper()]))
        parsed.node_sets.append((name, tag, nodes))
    return parsed


def _filled(parts: list[tuple[str, np.ndarray]]) -> list[tuple[str, np.ndarray]]:
    return [(shape, nodes) for shape, nodes in parts if len(nodes)]


def _names(found: list[Keyword], keyword: str, option: str) -> list[str]:
    """The names that the user gave to sets."""
    given = (k.options for k in found if k.name == keyword and "INTERNAL" not in k.options)
    return list(dict.fromkeys(options[option] for options in given if option in options))


def _mesh(found: list[Keyword]) -> tuple[np.ndarray, list, list[Block], list]:
    """The points, the numbers under each *NODE, and the block and numbers of each *ELEMENT."""
    elements = [keyword for keyword in found if keyword.name == "ELEMENT"]
    if not elements:
        raise Refusal("it has no *ELEMENT. Mesh the model, and write its input file again.")
    # Later nodes are an assembly's reference points, whose numbers start again from 1.
    nodes = [k.data for k in found[: found.index(elements[-1])] if k.name == "NODE"]
    text = "\n".join(["*NODE", *nodes, *(f"*ELEMENT,TYPE={_type(k)}\n{k.data}" for k in elements)])
    mesh = meshio.abaqus.read(io.StringIO(re.sub(r",[ \t]*$", "", text, flags=re.M)))
    node_numbers = [np.array(re.findall(r"^\d+", data, re.M), dtype=np.int64) for data in nodes]
    blocks, numbers = [], []
    for keyword, cells in zip(elements, mesh.cells, strict=True):
        table = cells.data.reshape(len(cells), -1)
        if cells.type == "line3":
            table = table[:, [0, 2, 1]]  # Abaqus lists the middle node second.
        blocks.append(Block(shape_of(cells.type), table, np.full(len(table), UNTAGGED), {}))
        numbers.append(np.array(_words(keyword.data)[:: table.shape[1] + 1], dtype=np.int64))
    for what, parts in (("node", node_numbers), ("element", numbers)):
        if len(np.unique(np.concatenate(parts))) != sum(map(len, parts)):
            raise Refusal(f"it gives one number to several {what}s. {DAMAGED}")
    return mesh.points, node_numbers, blocks, numbers


def _type(keyword: Keyword) -> str:
    name = keyword.options.get("TYPE", "").upper()
    for family, types in _TYPES.items():
        if (match := re.match(family, name)) and match[1] in types:
            return types[match[1]]
    raise Refusal(
        f"it holds elements of type {name!r}. Export only continuum, shell and truss elements "
        "of the first order, or triangles and tetrahedra of the second."
    )


def _words(data: str) -> list[str]:
    return [word for part in re.split("[,\n]", data) if (word := part.strip().strip('"'))]


def _sets(found: list[Keyword], item: str, kind: str, numbers: list) -> dict[str, np.ndarray]:
    """The members of each set of elements or nodes, by its name in capitals."""
    sets: dict[str, np.ndarray] = {}
    blocks = iter(numbers)
    for keyword in found:
        if keyword.name == item:
            members = next(blocks, np.empty(0, np.int64))
        elif keyword.name != kind:
            continue
        elif "GENERATE" in keyword.options:
            ranges = [[*map(int, _words(line)), 1] for line in keyword.data.splitlines()]
            members = np.concatenate([np.arange(a, b + 1, step) for a, b, step, *_ in ranges])
        else:
            members = _members(_words(keyword.data), sets)
        if name := keyword.options.get(kind, "").upper():
            sets[name] = np.append(sets.get(name, members[:0]), members)
    known = np.concatenate(numbers)
    if item == "ELEMENT" and not np.isin(np.concatenate([known[:0], *sets.values()]), known).all():
        raise Refusal(f"its sets hold elements that it does not. {DAMAGED}")
    return sets


def _members(words: list[str], sets: dict[str, np.ndarray]) -> np.ndarray:
    """What a list of numbers and names of sets stands for. Each may follow an instance's name."""
    words = [word if word in sets else word.rpartition(".")[2] for word in map(str.upper, words)]
    named = [sets[word] for word in words if not word.isdigit()]
    return np.concatenate([np.array(list(filter(str.isdigit, words)), dtype=np.int64), *named])


def _faces(
    surface: Keyword, sets: dict[str, np.ndarray], cells: list[Block], numbers: list
) -> list[tuple[str, np.ndarray]]:
    by_side: dict[int, list[str]] = {}
    for name, side in re.findall(r'^"?(.+?)"?\s*,\s*S(\d)\s*$', surface.data, re.M | re.I):
        by_side.setdefault(int(side) - 1, []).append(name)
    faces = []
    for side, words in by_side.items():
        members = _members(words, sets)
        for block, its_numbers in zip(cells, numbers, strict=True):
            if len(nodes := block.nodes[np.isin(its_numbers, members)]):
                vertices = list(map(int, _FACES[block.shape][side]))
                faces.append((_FACE_SHAPES[len(vertices)], nodes[:, vertices]))
    return faces
