"""Read plain numbers and lists from what a user gives."""

from collections.abc import Iterable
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


def as_list(value: Any) -> list[Any]:
    """The items of a list, of one item by itself, or of `None`."""
    if value is None:
        return []
    return list(value) if is_iterable(value) else [value]


def is_iterable(value: Any) -> bool:
    """Whether the value may be a list of things. UFL expressions have `__iter__`, but are none."""
    return isinstance(value, Iterable) and not isinstance(value, Expr)


def _holds_function(value: Any) -> bool:
    """UFL takes practically for ever to find that a Function is no float."""
    if isinstance(value, list | tuple):
        return any(map(_holds_function, value))
    return isinstance(value, Expr) and bool(extract_coefficients(value))
