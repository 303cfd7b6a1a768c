"""Problems with coefficients as rock has them, stated once for every library.

Unless a case says otherwise, u is 1 on the left side and 0 on the right, and the rest is closed.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cases import Case

#: A text file with one of SPE10's layers: 60 × 220 permeabilities in its first column, x fastest.
SPE10_FILE = os.environ.get("SPE10") and str(Path(os.environ["SPE10"]).resolve())

_AXES = np.array([[0.8, -0.6], [0.6, 0.8]])
ANISOTROPIC = _AXES @ np.diag([1, 1e-4]) @ _AXES.T
DISPERSION = {"longitudinal": 1e-2, "transverse": 1e-3, "diffusion": 1e-6}
TIME_STEP = 0.02
APERTURE, FRACTURE_KAPPA = 1e-4, 1e4

_LABELS = {
    "rough": "rough κ",
    "anisotropic": "rotated anisotropy 1e-4",
    "eddies": "16 eddies, κ=1e-06",
    "spe10": "SPE10",
    "flat": "cells 100 times as wide as high",
    "darcy": "Darcy flow, rough κ",
    "transport": "transport step, rough κ",
    "network": "40 fractures",
}


@dataclass(frozen=True)
class HardCase(Case):
    """`flow` names the problem. A rough κ has a normal log₁₀ with deviation 1.5 in each box.

    - "anisotropic" has f = 1 and u = 0 on the boundary, and "flat" has f = 1.
    - "darcy" ends with a velocity in H(div), and not with the pressure.
    - "transport" is the first backward Euler step with the velocity of a rough κ and its
      dispersion. The right side is an outlet.
    """

    #: The libraries differ in their quadrature and in their treatment of fractures.
    tolerance = 1e-3

    @property
    def label(self):
        return f"{self.cell}, k={self.degree}, {_LABELS[self.flow]}"

    @property
    def is_symmetric(self):
        return self.flow not in ("eddies", "transport")

    @property
    def shape(self):
        return (self.n, self.n * 3 // 11) if self.flow == "spe10" else super().shape

    @property
    def extent(self):
        return {"spe10": (670.56, 365.76), "flat": (1, 1, 0.01)}.get(self.flow, (1, 1, 1))

    def scaled(self, factor):
        if self.flow == "spe10":
            return replace(self, n=self.n * round(factor**0.5))
        return super().scaled(factor)

    def kappa_at(self, x):
        """κ at some points, given as rows."""
        if self.flow == "spe10":
            values = np.loadtxt(SPE10_FILE, delimiter=",", skiprows=1, usecols=0).reshape(220, 60)
        else:
            values = 10 ** np.random.default_rng(1).normal(0, 1.5, self.shape)
        boxes = x[:, : self.dim] / self.extent[: self.dim] * values.shape
        return values[tuple(boxes.astype(int).T)]

    def stream_function(self, points, cells):
        """At the vertices, that of a unit discharge through the rough κ, by linear elements."""
        corners = points[cells]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        local = edges @ edges.mT / self.kappa_at(corners.mean(axis=1))[:, None, None]
        rows, columns = np.repeat(cells, 3), np.tile(cells, 3).ravel()
        matrix = sparse.csr_array((local.ravel(), (rows, columns)))
        psi, free = np.floor(points[:, 1]), (points[:, 1] > 0) & (points[:, 1] < 1)
        psi[free] = spsolve(matrix[free][:, free], -(matrix @ psi)[free])
        return psi

    def fractures(self):
        """Their edges, as pairs of vertices. They run along the mesh in three directions."""
        random, n, paths = np.random.default_rng(1), self.n, []
        for _ in range(40):
            direction = [(1, 0), (0, 1), (1, 1)][random.integers(3)]
            steps = np.arange(-round(0.2 * n), round(0.2 * n))[:, None]
            path = np.rint(random.uniform(0.1, 0.9, 2) * n).astype(int) + steps * direction
            vertices = path[((path > 0) & (path < n)).all(axis=1)] @ (1, n + 1)
            paths.append(np.column_stack([vertices[:-1], vertices[1:]]))
        return np.unique(np.vstack(paths), axis=0)


HARD = [
    HardCase("triangle", 106, 2, 1, "rough"),
    HardCase("tetrahedron", 14, 1, 1, "rough"),
    HardCase("triangle", 106, 2, 1, "anisotropic"),
    HardCase("triangle", 106, 2, 1e-6, "eddies"),
    *[HardCase("triangle", 220, 2, 1, "spe10")] * bool(SPE10_FILE),
    HardCase("tetrahedron", 14, 1, 1, "flat"),
    HardCase("triangle", 106, 2, 1, "darcy"),
    HardCase("triangle", 106, 2, 1, "transport"),
    HardCase("triangle", 106, 2, 1, "network"),
]
