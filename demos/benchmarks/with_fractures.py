"""The problem of `network.py` in dolfinx_hdg."""

import time
from functools import cache

import numpy as np

import dolfinx_hdg as hdg
import network

#: Arguments of `solve` around the cheapest that meet the tolerance.
CANDIDATES = [
    {"size": size, "fracture_size": fracture_size, "steps": steps}
    for size, fracture_size in ((30, 12), (20, None), (12, None))
    for steps in (25, 30, 50)
]
cached_mesh = cache(network.mesh)


def dispersion(mesh, velocity, material):
    return hdg.porous.dispersion(
        mesh,
        velocity,
        longitudinal=material.longitudinal,
        transverse=material.transverse,
        diffusion=material.porosity * network.DIFFUSION,
    )


def solve(size, steps, fracture_size=None, degree=2, order=2):
    """The curve at `network.TIMES`, and the seconds from the mesh to it."""
    data = cached_mesh(size, fracture_size)
    start = time.perf_counter()
    rock, filling, aperture = network.ROCK, network.FILLING, network.APERTURE
    space = hdg.HDGSpace(data.mesh, degree, fractures=data.facet_tags)
    sides = {s: data.facet_tags.find(data.physical_groups[s].tag) for s in network.HEADS}
    heads = [hdg.Dirichlet(head, sides[side]) for side, head in network.HEADS.items()]
    conduits = hdg.Fracture(aperture, filling.conductivity)
    flow = hdg.porous.darcy(space, rock.conductivity, heads, fracture=conduits)

    along = flow.fracture.velocity
    kappa = dispersion(space.fracture_mesh, along, filling)
    problem = hdg.TransientProblem(
        space,
        hdg.Equation(dispersion(data.mesh, flow.velocity, rock), flow.velocity),
        hdg.Dirichlet(1.0, sides["left"]),
        capacity=rock.porosity,
        order=order,
        fracture=hdg.Fracture(aperture, kappa, along, capacity=filling.porosity),
    )
    curves = problem.breakthrough(facets={"outlet": sides["right"]})
    problem.run(network.TIMES[-1], dt=network.TIMES[-1] / steps, progress=False)
    outflow = np.interp(network.TIMES, curves["time"], curves["outlet"])
    curve = outflow / flow.flux_through(sides["right"])
    cells = data.mesh.topology.index_map(2).size_global
    return {"total": time.perf_counter() - start, "curve": curve, "cells": cells}


def converged_curve():
    return solve(2, 100, fracture_size=0.5, degree=3, order=3)["curve"]
