"""A tracer in a conducting network of fractures: the problem that both libraries solve.

Units are SI. Water flows from the left side to the right one, each at a fixed head, and the other
sides are closed. From t = 0 on, the concentration is 1 on the left. No solute disperses through the
right side. The ends of fractures take the conditions of their side.

The result is the flux-weighted concentration of all the water that leaves, at `TIMES`.

A model may give the fractures' walls a resistance or none: it equals that of 5 nm of rock for the
water, and of about a centimetre at most for the solute, where a fracture is stagnant.
"""

from typing import NamedTuple

import numpy as np


class Material(NamedTuple):
    """Solute spreads by porosity × DIFFUSION, and by the dispersivities × the Darcy velocity."""

    conductivity: float
    porosity: float
    longitudinal: float
    transverse: float


DOMAIN = [(0, 0), (100, 60)]
FRACTURES = [
    [(0, 41), (38, 27)],
    [(21, 12), (44, 52)],
    [(30, 46), (77, 35)],
    [(58, 54), (71, 9)],
    [(55, 14), (100, 24)],
    [(0, 9), (17, 20)],
    [(27, 6), (51, 25)],
    [(72, 49), (100, 43)],
    [(7, 55), (26, 48)],
    [(80, 5), (89, 37)],
]
APERTURE = 1e-3
ROCK = Material(conductivity=1e-6, porosity=0.2, longitudinal=2.0, transverse=0.2)
FILLING = Material(conductivity=0.1, porosity=1.0, longitudinal=2.0, transverse=0.2)
DIFFUSION = 1e-9
HEADS = {"left": 1.0, "right": 0.0}
TIMES = np.linspace(0, 3e9, 51)[1:]

#: A curve is good enough if it is this close to the converged one at all times. The plateau is 1.
TOLERANCE = 0.01


def mesh(size, fracture_size=None):
    """The `MeshData`, on this rank alone."""
    # Imported here, so that OpenGeoSys's process reads the data above without loading DOLFINx.
    from mpi4py import MPI

    from dolfinx_hdg.porous import mesh_fractures

    return mesh_fractures(DOMAIN, FRACTURES, size, fracture_size=fracture_size, comm=MPI.COMM_SELF)


def arrays(size, fracture_size=None):
    """The mesh's points, its triangles and the lines on its fractures."""
    data = mesh(size, fracture_size)  # This loads MPI, which must come before DOLFINx.
    from dolfinx.mesh import entities_to_geometry

    tags, geometry = data.facet_tags, data.mesh.geometry
    lines = entities_to_geometry(data.mesh, 1, tags.indices[tags.values <= len(FRACTURES)])
    return geometry.x.copy(), geometry.dofmaps[0].copy(), lines


def fastest(solve, candidates, converged, repeats=5):
    """The quickest run that meets the tolerance, with its `error` and its `settings`."""
    runs = []
    for settings in candidates:
        error = float(np.abs(solve(**settings)["curve"] - converged).max())
        if error <= TOLERANCE:
            found = {"error": error, "settings": settings}
            runs += [solve(**settings) | found for _ in range(repeats)]
    if not runs:
        raise RuntimeError("No candidate meets the tolerance. Add finer ones.")
    return min(runs, key=lambda run: run["total"])
