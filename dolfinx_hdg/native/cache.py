"""A disk cache that neither an interrupted writer nor a concurrent one can spoil."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path


def cached(key: str, suffix: str, create: Callable[[], bytes]) -> Path:
    """The file stored under a key, created first if it is missing or damaged."""
    path = _directory() / (hashlib.sha256(key.encode()).hexdigest()[:32] + suffix)
    if _is_whole(path):
        return path
    # The lock only saves work, and dies with its process. The rename is what keeps files whole.
    with path.with_suffix(".lock").open("w") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not _is_whole(path):
            content = create()
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(content + hashlib.sha256(content).digest())
                draft.replace(path)
    return path


def _is_whole(path: Path) -> bool:
    """Check the digest that ends each file. Loaders ignore these trailing bytes."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _directory() -> Path:
    directory = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dolfinx_hdg")
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        if os.access(directory, os.W_OK):
            return directory
    return Path(_stand_in().name)


@cache
def _stand_in() -> tempfile.TemporaryDirectory[str]:
    """A cache for the life of this process, for homes that cannot be written."""
    return tempfile.TemporaryDirectory(prefix="dolfinx_hdg_")
