"""Write files so that a failure, or a kill, never leaves half of one."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path


def output_path(path: str | os.PathLike[str], suffix: str) -> Path:
    """The path, which must end in the suffix of the format that will be written."""
    path = Path(path)
    if path.suffix.lower() != suffix:
        raise ValueError(f"Cannot write {path}: the name must end in {suffix}.")
    return path


def replace_files(contents: dict[Path, Iterable[bytes]]) -> None:
    """Write all the files under temporary names and, only then, rename them in order."""
    drafts: dict[Path, Path] = {}
    try:
        for path, chunks in contents.items():
            if path.is_dir():
                raise IsADirectoryError(f"Cannot write {path}: it is a folder. Pick another name.")
            target = path.resolve()  # A link stays a link.
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".{secrets.token_hex(8)}.part")
            try:
                with draft.open("xb") as file:
                    drafts[draft] = target
                    file.writelines(chunks)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from error
        for draft, target in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
