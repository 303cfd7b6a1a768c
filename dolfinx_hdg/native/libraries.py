"""From C source to a library that CFFI has opened."""

import platform
import time
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from dolfinx_hdg._messages import log
from dolfinx_hdg.native.cache import any_cached, cached, name_of
from dolfinx_hdg.native.compiler import FLAGS, Compiler, CompilerError, find_compiler
from dolfinx_hdg.native.processor import PROCESSOR

_HERE = Path(__file__).parent

ffi = cffi.FFI()


def build(source: str, label: str) -> Any:
    """Compile C source, or fetch it from the cache, and open it. The log calls it by its label.

    The headers beside this file can be included. `interface.h` declares what Python may call.
    """
    # The first half of a library's name says where it runs, and the second who compiled it.
    machine = f"{PROCESSOR.identity} {platform.libc_ver()}"
    code = name_of("\n".join([machine, *FLAGS, _headers(), source]))
    try:
        compiler = find_compiler()
        maker = name_of(f"{compiler.command} {compiler.macros}")
        path = cached(f"{code}-{maker}.so", lambda: _compile(compiler, source, label))
    except CompilerError:
        if (borrowed := any_cached(f"{code}-*.so")) is None:
            raise
        log.info("The C compiler is of no use, so %s is another's, from the cache.", label)
        path = borrowed
    return ffi.dlopen(str(path))


@cache
def open_library(name: str, **macros: object) -> Any:
    """Open one of the C files beside this one, compiled with the given macros."""
    definitions = "".join(f"#define {macro} {value}\n" for macro, value in macros.items())
    label = " ".join([name, *(f"{macro}={value}" for macro, value in macros.items())])
    return build(definitions + (_HERE / name).read_text(encoding="utf-8"), label)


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


def _compile(compiler: Compiler, source: str, label: str) -> bytes:
    start = time.perf_counter()
    library = compiler.compile(source)
    seconds = time.perf_counter() - start
    log.info("Compiled %s with %s in %.2f s.", label, compiler.command[0], seconds)
    return library


ffi.cdef((_HERE / "interface.h").read_text(encoding="utf-8"))
