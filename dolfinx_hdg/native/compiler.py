"""From C source to a library that CFFI has opened."""

import os
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg.native.cache import cached
from dolfinx_hdg.native.processor import PROCESSOR

_HERE = Path(__file__).parent
_FLAGS = ["-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared"]

ffi = cffi.FFI()


def build(source: str) -> Any:
    """Compile C source, or fetch it from the cache, and open it.

    The headers beside this file can be included. `interface.h` declares what Python may call.
    """
    flags = [*_FLAGS, *PROCESSOR.flags, f"-DLANES={PROCESSOR.lanes}"]
    flags.append(f"-DREGISTERS={PROCESSOR.registers}")
    key = "\n".join([PROCESSOR.identity, *flags, _headers(), source])
    return ffi.dlopen(str(cached(key, ".so", lambda: _compile(source, flags))))


@cache
def load(name: str, **macros: object) -> Any:
    """Open one of the C files beside this one, compiled with the given macros."""
    definitions = "".join(f"#define {macro} {value}\n" for macro, value in macros.items())
    return build(definitions + (_HERE / name).read_text(encoding="utf-8"))


def pointer(array: NDArray[Any]) -> Any:
    """A contiguous array as a C pointer, which keeps the array alive."""
    return ffi.from_buffer(f"{_C_TYPES[array.dtype.char]}[]", array)


def vector_buffer(count: int) -> NDArray[np.float64]:
    """Uninitialised room for this many vectors of lanes, aligned to a cache line."""
    raw = np.empty(count * PROCESSOR.lanes + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][: count * PROCESSOR.lanes]


_C_TYPES = {"d": "double", "f": "float", "i": "int32_t", "l": "int64_t", "q": "int64_t"}
_C_TYPES |= {"B": "uint8_t", "?": "uint8_t"}


@cache
def _headers() -> str:
    return "".join(path.read_text(encoding="utf-8") for path in sorted(_HERE.glob("*.h")))


def _compile(source: str, flags: list[str]) -> bytes:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory() as scratch:
        code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source, encoding="utf-8")
        command = [*compiler, *flags, f"-I{_HERE}", str(code), "-o", str(library), "-lm"]
        advice = "Install GCC or Clang (on Debian: `apt install gcc`), or point CC at one."
        try:
            result = subprocess.run(command, capture_output=True, text=True, check=False)
        except OSError as error:
            raise RuntimeError(
                f"dolfinx_hdg needs a C compiler and cannot run `{compiler[0]}`. {advice}"
            ) from error
        if result.returncode:
            raise RuntimeError(
                f"The C compiler `{compiler[0]}` failed. {advice}\n{result.stderr[-2000:]}"
            )
        return library.read_bytes()


ffi.cdef((_HERE / "interface.h").read_text(encoding="utf-8"))
