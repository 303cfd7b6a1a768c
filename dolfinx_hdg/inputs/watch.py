"""Notice when data have changed."""

from collections.abc import Callable, Iterable

from dolfinx.mesh import Mesh

from dolfinx_hdg.kernels import Snapshot
from dolfinx_hdg.kernels.snapshot import Source


class Watch:
    """Repeats some work only if the Functions, Constants or coordinates that it reads change."""

    def __init__(self, mesh: Mesh, sources: Iterable[Source]) -> None:
        self._mesh, self._sources = mesh, list(sources)
        self._seen: Snapshot | None = None

    def if_changed(self, work: Callable[[Snapshot], None]) -> None:
        """Call `work`, unless it last succeeded with the same values. Collective."""
        snapshot = Snapshot(self._sources, self._seen)
        if snapshot.differs(self._seen, self._sources, self._mesh):
            self._seen = None
            work(snapshot)
            self._seen = snapshot
