"""Make sure that a file is a whole Gmsh mesh, and undo what editors did to it."""

import codecs
import re
from typing import NamedTuple

from dolfinx.io.gmsh import PhysicalGroup

_HEADER = re.compile(
    rb"\s*(?:\$Comments.*?\$EndComments\s*)*(\$MeshFormat)\s+(\d+)(?:\.\d+)?[ \t]+([01])[ \t]", re.S
)
_NAMES = re.compile(rb"\$PhysicalNames\s.*?\$EndPhysicalNames\s*", re.S)
_NAME = re.compile(r'^\s*([0-3])\s+(\d+)\s+"(.*)"\s*$', re.M)


class GmshFile(NamedTuple):
    """The bytes for gmsh to parse, their format's major version, the group names and warnings."""

    content: bytes
    version: int
    groups: dict[str, PhysicalGroup]
    notes: list[str]


def prepared(content: bytes) -> GmshFile:
    """The file, starting at `$MeshFormat`: gmsh runs as a script whatever starts otherwise."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)

    header = _HEADER.match(content)
    if header is None:
        raise ValueError(
            "it is not a Gmsh mesh, as it does not start with a $MeshFormat section. Save it from "
            "gmsh in format 4.1 or 2.2; mesh a .geo script first, with `gmsh -2` or `gmsh -3`."
        )
    content = content[header.start(1) :]
    if header[3] == b"0":
        # gmsh skips, without a word, a section whose heading is indented.
        content = re.sub(rb"\n\s+", b"\n", content.replace(b"\r", b"\n"))
    if b"$EndElements" not in content:
        raise ValueError(
            "it has no complete $Elements section. Either it is truncated (copy or export it "
            "again) or it was saved before it was meshed."
        )

    notes: list[str] = []
    section = _NAMES.search(content)
    groups = _groups(section[0], notes) if section else {}
    return GmshFile(_NAMES.sub(b"", content), int(header[2]), groups, notes)


def _groups(section: bytes, notes: list[str]) -> dict[str, PhysicalGroup]:
    """Names are read here, as gmsh's Python interface fails on any that are not UTF-8."""
    try:
        text = section.decode()
    except UnicodeDecodeError:
        text = section.decode("cp1252", errors="replace")
        notes.append(
            "its group names are not UTF-8 and were read as Windows-1252. "
            "Save it as UTF-8 if they look wrong."
        )
    groups: dict[str, PhysicalGroup] = {}
    for dim, tag, name in sorted(_NAME.findall(text), reverse=True):
        if name in groups:
            notes.append(
                f"several groups are named {name!r}. The name stands for tag {groups[name].tag} of "
                f"dimension {groups[name].dim}; ask for tag {tag} of dimension {dim} by number."
            )
        elif name:
            groups[name] = PhysicalGroup(int(dim), int(tag))
    return groups
