"""Where each field's unknowns stand in a local tensor."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Field:
    """An element on the cells, or on the facets if it is a trace."""

    element: Any
    is_trace: bool


@dataclass(frozen=True)
class Layout:
    """The order of a cell's unknowns: all cell fields, then all trace fields of each side."""

    fields: tuple[Field, ...]
    sides: int

    @property
    def interior(self) -> int:
        """The number of unknowns in a cell."""
        return sum(field.element.dim for field in self.fields if not field.is_trace)

    @property
    def block(self) -> int:
        """The number of unknowns on a facet."""
        return sum(field.element.dim for field in self.fields if field.is_trace)

    @property
    def size(self) -> int:
        """The length of a local vector."""
        return self.interior + self.sides * self.block

    def span(self, number: int) -> slice:
        """A field's unknowns among those of the cell, or among those of a facet."""
        field = self.fields[number]
        start = sum(f.element.dim for f in self.fields[:number] if f.is_trace == field.is_trace)
        return slice(start, start + field.element.dim)
