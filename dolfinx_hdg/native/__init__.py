"""Compiling C for the processor at hand, caching it on disk and loading it through CFFI."""

from dolfinx_hdg.native.cache import cached, name_of
from dolfinx_hdg.native.libraries import build, ffi, open_library, pointer, vector_buffer
from dolfinx_hdg.native.processor import PROCESSOR

__all__ = [
    "PROCESSOR",
    "build",
    "cached",
    "ffi",
    "name_of",
    "open_library",
    "pointer",
    "vector_buffer",
]
