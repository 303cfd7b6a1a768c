"""Open an XML file."""

import gzip
from pathlib import Path
from xml.etree import ElementTree

from dolfinx_hdg.meshes.parsers.parsed import Refusal
from dolfinx_hdg.meshes.parsers.text import without_byte_order_mark


def read_xml(path: Path) -> ElementTree.Element:
    """The root of a file, which may be compressed with gzip."""
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    text = without_byte_order_mark(content)
    try:
        # A byte-order mark outranks the declaration, which an editor leaves as it was.
        return ElementTree.fromstring((text if text == content else text.decode()).lstrip())
    except ElementTree.ParseError as error:
        raise Refusal(
            f"it is truncated or is not an XML file ({error}). Copy or export it again."
        ) from error
