"""Read plain numbers from what a user gives."""

from contextlib import suppress
from typing import Any

import numpy as np
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from dolfinx_hdg._types import Array


def as_numbers(value: Any) -> Array | None:
    """A new array of floats, or `None` if the value is no number or regular array of them."""
    if not _holds_function(value):
        with suppress(TypeError, ValueError):
            return np.array(value, dtype=np.float64)
    return None


def _holds_function(value: Any) -> bool:
    """UFL takes practically for ever to find that a Function is no float."""
    if isinstance(value, list | tuple):
        return any(map(_holds_function, value))
    return isinstance(value, Expr) and bool(extract_coefficients(value))
