"""The problem of `network.py` in dolfinx_hdg."""

import time

import network
import numpy as np

import dolfinx_hdg as hdg


def dispersion(mesh, velocity, material):
    return hdg.porous.dispersion(
        mesh,
        velocity,
        longitudinal=material.longitudinal,
        transverse=material.transverse,
        diffusion=material.porosity * network.DIFFUSION,
    )


def solve(data, degree, steps, order=2):
    """The curve at `network.TIMES`, and the seconds from the mesh to it."""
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
