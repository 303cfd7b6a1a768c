# %% [markdown]
# # A front without diffusion
#
# The second experiment of Etangsale et al.: with $\kappa = 0$ and $\beta = (2, 1)$, a step in the
# inflow data travels across the square. The error indicators find it without being told where it
# is. The larger the upwind parameter $\theta$, the more the front rings.

# %%
from itertools import product

from mpi4py import MPI

import ufl
from dolfinx import mesh

import dolfinx_hdg as hdg
from common import command_line, panels, progress, saved, say


def solve(square, degree, theta):
    x, y = ufl.SpatialCoordinate(square)
    exact = ufl.conditional(2 * y - x > 1, 1.0, 0.0)
    # With γ = 1, the step stays a step only if the source makes up for the reaction.
    equation = hdg.Equation(beta=(2.0, 1.0), gamma=1.0, f=exact)
    scheme = hdg.Scheme(stabilization="additive", theta=theta)
    solution = hdg.solve(hdg.HDGSpace(square, degree), equation, [hdg.Dirichlet(exact)], scheme)
    return solution, solution.l2_error(exact)


def uniform(n):
    return mesh.create_unit_square(MPI.COMM_WORLD, n, n)


def cells(solution):
    return solution.space.mesh.topology.index_map(2).size_global


def adapt(degree, theta, enough):
    """Refine until `enough(solution, error)`."""
    solution, error = solve(uniform(8), degree, theta)
    while not enough(solution, error):
        finer = hdg.refine(solution.space.mesh, solution.error_indicators())
        solution, error = solve(finer, degree, theta)
    return solution, error


def cells_for_equal_error(degree, n):
    """The cells of a uniform mesh, and of an adaptive one with no larger error."""
    reference, target = solve(uniform(n), degree, 1.0)
    adapted, _ = adapt(degree, 1.0, lambda _, error: error <= target)
    return cells(reference), cells(adapted), target


def compare_thetas(budget, path):
    plotter = panels(2, 3)
    say("degree    θ    cells   L2 error")
    for degree, (column, theta) in progress(product((1, 2), enumerate((1, 10, 100)))):
        solution, error = adapt(degree, theta, lambda solution, _: cells(solution) >= budget)
        say(f"{degree:6} {theta:4} {cells(solution):8}   {error:.2e}")
        plotter.subplot(degree - 1, column)
        title = f"k = {degree}, theta = {theta}"
        hdg.plot(
            solution, edges=True, limits=(-0.25, 1.25), title=title, plotter=plotter, path=path
        )
    saved(path)


# %%
if __name__ == "__main__":
    arguments = command_line("A front without diffusion", full="twenty times as many cells")
    compare_thetas(20_000 if arguments.full else 1000, arguments.output / "fully_degenerate.png")
    for degree in (1, 2):
        many, few, error = cells_for_equal_error(degree, 256 if arguments.full else 64)
        say(f"k = {degree}: an error of {error:.2e} takes {many} uniform or {few} adaptive cells")
