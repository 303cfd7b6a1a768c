# %% [markdown]
# # A plume through a fracture network
#
# The regular network of Flemisch et al. (2018): six fractures with an aperture of $10^{-4}$ in
# the unit square, either $10^4$ times more or $10^4$ times less permeable than the rock. Each is
# one layer of thin cells. Water enters on the left, and from $t = 0$ on it carries solute.

# %%
from itertools import pairwise

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import dolfinx_hdg as hdg
from common import chart, command_line, panels, save, say

ROCK, FRACTURE = 1, 2
APERTURE = 1e-4
#: Each fracture lies at this x or y, and spans this range of the other. Both orientations occur.
FRACTURES = {0.5: (0, 1), 0.625: (0.5, 0.75), 0.75: (0.5, 1)}


def network(n):
    """Quadrilaterals of size 1/n and thin ones in the fractures, with their tags."""
    ends = [0, *(at + side * APERTURE / 2 for at in FRACTURES for side in (-1, 1)), 1]
    pieces = (np.linspace(a, b, 1 + max(1, round(n * (b - a))))[1:] for a, b in pairwise(ends))
    lines = np.concatenate([[0], *pieces])
    count = len(lines) - 1
    grid = mesh.create_unit_square(MPI.COMM_WORLD, count, count, mesh.CellType.quadrilateral)
    grid.geometry.x[:] = lines[np.rint(grid.geometry.x * count).astype(int)]

    centres = grid.geometry.x[grid.geometry.dofmaps[0]].mean(axis=1)[:, :2]
    tags = np.full(len(centres), ROCK, dtype=np.int32)
    for at, (start, end) in FRACTURES.items():
        spans = (start - APERTURE < centres) & (centres < end + APERTURE)
        tags[((np.abs(centres - at) < APERTURE / 2) & spans[:, ::-1]).any(axis=1)] = FRACTURE
    return grid, mesh.meshtags(grid, 2, np.arange(len(tags), dtype=np.int32), tags)


def left(x):
    return np.isclose(x[0], 0)


def right(x):
    return np.isclose(x[0], 1)


# %% [markdown]
# From a mesh and its permeabilities to a plume and a breakthrough curve:


# %%
def plume(grid, tags, fracture_permeability, times):
    space = hdg.HDGSpace(grid, degree=2)
    permeability = hdg.piecewise(grid, tags, {ROCK: 1.0, FRACTURE: fracture_permeability})
    flow = hdg.porous.darcy(
        space, permeability, [hdg.Neumann(-1.0, left), hdg.Dirichlet(1.0, right)]
    )

    kappa = hdg.porous.dispersion(grid, flow.velocity, longitudinal=5e-3, transverse=5e-4)
    problem = hdg.TransientProblem(
        space,
        hdg.Equation(kappa=kappa, beta=flow.velocity),
        [hdg.TotalFlux(-1.0, left)],
        capacity=hdg.piecewise(grid, tags, {ROCK: 0.2, FRACTURE: 1.0}),
    )
    curves, frames = problem.breakthrough(facets={"outlet": right}), []
    problem.run(times[-1], dt=1e-3, times=times, output=frames.append)
    return frames, curves, problem.budget()


def extremes(frames):
    """The lowest and the highest nodal value in any frame. The exact ones are 0 and 1."""
    values = np.concatenate([frame.u.x.array for frame in frames])
    comm = MPI.COMM_WORLD
    return comm.allreduce(values.min(), MPI.MIN), comm.allreduce(values.max(), MPI.MAX)


# %%
if __name__ == "__main__":
    output = command_line("A plume through a fracture network").output
    grid, tags = network(48)
    plotter, axes = panels(2, 3), chart("time", "concentration of the outflow")
    for row, (name, permeability) in enumerate({"conducting": 1e4, "blocking": 1e-4}.items()):
        frames, curves, budget = plume(grid, tags, permeability, np.linspace(0, 0.5, 26))
        say(f"{name}: {budget}, imbalance {budget.imbalance:.1e}")
        say("  values from {:.3f} to {:.3f} in all frames".format(*extremes(frames)))
        for column, frame in enumerate(frames[3:10:3]):
            plotter.subplot(row, column)
            title, path = f"{name}, t = {frame.time:.2f}", output / "fracture_network.png"
            hdg.plot(frame, limits=(0, 1), label="c", title=title, plotter=plotter, path=path)
        hdg.animate(frames, output / f"fracture_network_{name}.gif", limits=(0, 1), label="c")
        hdg.write_csv(output / f"fracture_network_{name}.csv", curves)
        axes.plot(curves["time"], curves["outlet"], label=name)  # the discharge is 1
    say(f"Saved {output / 'fracture_network.png'}, with a GIF and a CSV file for each case")
    save(axes, output / "fracture_network_breakthrough.png")
