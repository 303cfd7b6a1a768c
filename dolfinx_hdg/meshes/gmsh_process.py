"""A program that has gmsh parse `mesh.msh` in a folder, and saves the result beside it.

It runs in a process of its own, because gmsh has one global session, which the user may have open,
and because it can crash on a damaged file. It imports neither MPI nor this package.
"""

import json
import sys
from pathlib import Path

import numpy as np

CANNOT_LOAD_GMSH = 3
CANNOT_PARSE = 4


def convert(folder: Path, tags_by_element: bool) -> None:
    """Write `arrays.npz` with nodes and elements, and `index.json` to say what they are."""
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except Exception as error:
        print(error, file=sys.stderr)
        sys.exit(CANNOT_LOAD_GMSH)

    gmsh.option.setNumber("General.Terminal", 0)
    # Format 2 gives each element a group, but gmsh keeps groups by entity, and so merges them when
    # a converter has put all elements in one entity. Switched, each group is read as an entity.
    gmsh.option.setNumber("Mesh.SwitchElementTags", tags_by_element)
    gmsh.merge(str(folder / "mesh.msh"))

    model = gmsh.model
    node_numbers, coordinates, _ = model.mesh.getNodes()
    arrays = {"node_numbers": node_numbers, "points": np.reshape(coordinates, (-1, 3))}
    blocks: list[dict] = []
    for dim, entity in model.getEntities():
        if tags_by_element:
            tags = [entity] if entity else []
        else:
            tags = [int(tag) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        kinds, _, nodes_by_kind = model.mesh.getElements(dim, entity)
        for kind, nodes in zip(kinds, nodes_by_kind, strict=True):
            name, _, order, num_nodes, *_ = model.mesh.getElementProperties(kind)
            arrays[str(len(blocks))] = np.reshape(nodes, (-1, num_nodes))
            blocks.append({"name": name, "order": order, "tags": tags})
    np.savez(folder / "arrays.npz", allow_pickle=False, **arrays)
    (folder / "index.json").write_text(json.dumps(blocks))


if __name__ == "__main__":
    try:
        convert(Path(sys.argv[1]), tags_by_element=sys.argv[2] == "2")
    except Exception as error:
        print(error, file=sys.stderr)
        sys.exit(CANNOT_PARSE)
