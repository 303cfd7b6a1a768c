"""How the compiler refuses an expression."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from ufl.core.expr import Expr


class UnsupportedTerm(ValueError):
    """An expression that cannot be compiled. `naming` puts the term in front of the message."""


@contextmanager
def naming(term: Expr) -> Iterator[None]:
    """Complete the message of an `UnsupportedTerm` with the term at fault."""
    try:
        yield
    except UnsupportedTerm as error:
        text = textwrap.shorten(str(term), 160, placeholder=" ...")
        raise ValueError(f"The term `{text}` {error}.") from None
