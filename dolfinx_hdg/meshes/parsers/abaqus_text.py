"""Cut an Abaqus input file into its keywords, with the included files in place."""

import re
from pathlib import Path
from typing import NamedTuple

from dolfinx_hdg.meshes.parsers import limits
from dolfinx_hdg.meshes.parsers.parsed import Refusal
from dolfinx_hdg.meshes.parsers.text import decoded_names, without_byte_order_mark


class Keyword(NamedTuple):
    """A keyword and the names of its options in capitals, and the lines of data below it."""

    name: str
    options: dict[str, str]
    data: str


def keywords(path: Path, notes: list[str]) -> list[Keyword]:
    """The keywords of a file that holds one part, where it was meshed."""
    found = []
    for section in re.split(r"^\*", _text(path, notes, ()), flags=re.M)[1:]:
        line, _, data = section.partition("\n")
        name, *words = line.split(",")
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        found.append(Keyword(" ".join(name.upper().split()), options, data.strip()))

    names = [keyword.name for keyword in found]
    moved = any(keyword.data for keyword in found if keyword.name in ("INSTANCE", "SYSTEM"))
    if moved or max(names.count("PART"), names.count("INSTANCE")) > 1:
        raise Refusal(
            "it assembles several parts, or moves one. Write it with Abaqus/CAE's model "
            "attribute 'Do not use parts and assemblies in input files'."
        )
    if generated := {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}.intersection(names):
        raise Refusal(f"it makes its mesh with *{min(generated)}. List every node and element.")
    return found


def _text(path: Path, notes: list[str], within: tuple[Path, ...]) -> str:
    if path.resolve() in within:
        raise Refusal(f"{path.name} includes itself. Remove that *INCLUDE.")
    content = without_byte_order_mark(path.read_bytes()).replace(b"\r", b"\n")
    content = re.sub(rb"^\*\*.*", b"", re.sub(rb"\n\s+", b"\n", content.strip()), flags=re.M)

    def included(match: re.Match[str]) -> str:
        other = path.parent / match["name"].strip().strip('"')
        if not other.is_file():
            raise FileNotFoundError(f"{path} includes {other}, which is missing. Put it back.")
        keyword = "" if match["line"].upper().startswith("*INCLUDE") else match["line"]
        text = _text(limits.admit(other), notes, (*within, path.resolve()))
        return f"{keyword}{match['rest']}\n{text}"

    pattern = r"^(?P<line>\*(INCLUDE|NODE|ELEMENT)\b.*?),\s*INPUT\s*=(?P<name>[^,\n]*)(?P<rest>.*)"
    return re.sub(pattern, included, decoded_names(content, notes), flags=re.M | re.I)
