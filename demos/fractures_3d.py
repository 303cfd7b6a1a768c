# %% [markdown]
# # A tracer test in three dimensions
#
# Four fractures connect two wells in granite that is all but impermeable. Water with a tracer is
# injected into one fracture and pumped from another, and the tracer diffuses into the rock on its
# way. Units are SI.

# %%
import numpy as np

import dolfinx_hdg as hdg
from common import command_line, panels, saved, say

DAY, APERTURE, RATE = 86400.0, 2e-3, 2e-6
INJECTION, PUMP = (2.0, 4.0, 7.4), (18.0, 7.0, 3.4)
POLYGONS = [
    [(0.5, 1, 7.7), (10, 1, 5.8), (10, 8, 5.8), (0.5, 8, 7.7)],
    [(6, 0, 1), (9, 10, 1), (9, 10, 9), (6, 0, 9)],
    [(5, 2, 2.1), (19.5, 2, 3.55), (19.5, 9, 3.55), (5, 9, 2.1)],
    [(12, 0.5, 0.5), (15, 9.5, 0.5), (17, 9.5, 8), (14, 0.5, 8)],
]

data = hdg.porous.mesh_fractures([(0, 0, 0), (20, 10, 10)], POLYGONS, size=2.5, fracture_size=0.9)
space = hdg.HDGSpace(data.mesh, 1, fractures=data.facet_tags)
wells = {INJECTION: RATE, PUMP: -RATE}
flow = hdg.porous.darcy(space, 1e-11, wells=wells, fracture=hdg.Fracture(APERTURE, 1e-2))

inside = flow.fracture
kappa = hdg.porous.dispersion(
    space.fracture_mesh, inside.velocity, longitudinal=0.5, transverse=0.2, diffusion=1e-9
)
problem = hdg.TransientProblem(
    space,
    hdg.Equation(kappa=1e-13, beta=flow.velocity),
    capacity=0.005,
    fracture=hdg.Fracture(APERTURE, kappa, inside.velocity, inside.extraction, inside.injection),
)
curves, frames = problem.breakthrough(points={"pump": PUMP}), []
problem.run(4 * DAY, dt=DAY / 10, times=np.array([0.5, 1.5, 4]) * DAY, output=frames.append)

# %%
if __name__ == "__main__":
    output = command_line("A tracer test in three dimensions").output
    budget = problem.budget()
    say(f"{budget}, imbalance {budget.imbalance:.1e}")
    say(f"Injected {budget.added:.4f} m³; the pumped water holds {curves['pump'][-1]:.3f}")

    plotter, path = panels(2, 2, size=(640, 440)), output / "fractures_3d.png"
    hdg.plot(flow, label="head (m)", title="Flow", clip=(0, -1, 0), plotter=plotter)
    for place, frame in zip([(0, 1), (1, 0), (1, 1)], frames, strict=True):
        plotter.subplot(*place)
        title = f"{frame.time / DAY:g} days"
        hdg.plot(frame, limits=(0, 1), label="c", title=title, plotter=plotter, path=path)
    hdg.write(output / "fractures_3d.vtu", frames[-1])
    saved(path, output / "fractures_3d.vtu")
