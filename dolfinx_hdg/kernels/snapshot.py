"""Frozen copies of the data that kernels read, and Functions that follow other data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from dolfinx_hdg._parallel import on_any_rank

#: Something that holds numbers: a Function, a Constant or a Mesh.
Source = Any


class DerivedFunction(fem.Function):
    """A Function computed from other data, and brought up to date before each assembly."""

    def refresh(self) -> None:
        """Recompute the values if need be. All ranks call this together."""
        raise NotImplementedError


def current_values(source: Source) -> NDArray[np.float64]:
    """The array that a source holds."""
    if isinstance(source, Mesh):
        return source.geometry.x
    return source.value if isinstance(source, fem.Constant) else source.x.array


class Snapshot:
    """The values that some sources had at one moment.

    Args:
        sources: What to copy. Derived Functions are refreshed first.
        earlier: A snapshot with which to share the copies that have not changed.
    """

    def __init__(self, sources: Iterable[Source], earlier: "Snapshot | None" = None) -> None:
        self._sources = {id(source): source for source in sources}
        self._copies: dict[int, NDArray[np.float64]] = {}
        for key, source in self._sources.items():
            if isinstance(source, DerivedFunction):
                source.refresh()
            values = current_values(source)
            copy = earlier._copies.get(key) if earlier else None
            if copy is None or not np.array_equal(copy, values):
                copy = values.copy()
                copy.flags.writeable = False
            self._copies[key] = copy

    @classmethod
    def joined(cls, snapshots: Iterable["Snapshot"]) -> "Snapshot":
        """Merge snapshots without copying. If several hold a source, the last one counts."""
        result = cls([])
        for snapshot in snapshots:
            result._sources |= snapshot._sources
            result._copies |= snapshot._copies
        return result

    def __contains__(self, source: Source) -> bool:
        return id(source) in self._copies

    def __getitem__(self, source: Source) -> NDArray[np.float64]:
        """The copy of a source's values."""
        if source not in self:
            name = "the mesh" if isinstance(source, Mesh) else f"`{source}`"
            raise LookupError(f"The snapshot holds no copy of {name}. Copy it, or read it live.")
        return self._copies[id(source)]

    def differs(self, earlier: "Snapshot | None", sources: Iterable[Source], mesh: Mesh) -> bool:
        """Whether, on any rank, a source is new or has changed since the snapshot before this."""
        changed = earlier is None or any(
            source not in earlier or self[source] is not earlier[source] for source in sources
        )
        return on_any_rank(mesh.comm, changed)

    def first_not_finite(self) -> Source | None:
        """A source that holds NaN or infinity."""
        broken = (key for key, copy in self._copies.items() if not np.isfinite(copy).all())
        return next((self._sources[key] for key in broken), None)
