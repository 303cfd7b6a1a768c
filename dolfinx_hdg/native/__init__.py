"""Compiling C for the processor at hand, caching it on disk and loading it through CFFI."""

from dolfinx_hdg.native.cache import cached
from dolfinx_hdg.native.compiler import build, ffi, load, pointer, vector_buffer
from dolfinx_hdg.native.processor import PROCESSOR

__all__ = ["PROCESSOR", "build", "cached", "ffi", "load", "pointer", "vector_buffer"]
