"""Say where in a mesh something is."""

from typing import NamedTuple

import numpy as np


class Spots(NamedTuple):
    """Cells, and a point on each unless the whole cell is meant."""

    cells: np.ndarray
    points: np.ndarray | None = None


def describe_place(nodes: np.ndarray, point: np.ndarray | None = None) -> str:
    """A cell's centre or a point on it, with the digits to find it even far from the origin."""
    point = nodes.mean(axis=0) if point is None else point
    digits, size, farthest = 6, np.ptp(nodes, axis=0).max(), np.abs(point).max()
    if 0 < size < farthest:
        digits = int(np.clip(np.log10(farthest / size) + 4, digits, 15))
    point = np.where(np.abs(point) < 1e-12 * size, 0, point)
    return "x = (" + ", ".join(f"{coordinate:.{digits}g}" for coordinate in point) + ")"
