"""The hard cases in dolfinx_hdg."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import entities_to_geometry

import dolfinx_hdg as hdg
from hard_cases import ANISOTROPIC, APERTURE, DISPERSION, FRACTURE_KAPPA, TIME_STEP


def task(case, mesh, points, cells):
    """Prepare the data, and return the work that is timed, which gives u."""
    x, kappa = ufl.SpatialCoordinate(mesh), case.kappa
    left, right = (lambda x, at=at: np.isclose(x[0], at) for at in (0, case.extent[0]))
    boundary = [hdg.Dirichlet(1.0, left), hdg.Dirichlet(0.0, right)]
    numbers = mesh.geometry.input_global_indices
    if case.flow in ("rough", "spe10", "darcy"):
        kappa = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        kappa.interpolate(lambda x: case.kappa_at(x.T))
    equation, fractures, filling = hdg.Equation(kappa), None, None

    match case.flow:
        case "darcy":
            return lambda: (
                hdg.porous.darcy(hdg.HDGSpace(mesh, case.degree), kappa, boundary).pressure
            )
        case "transport":
            psi = fem.Function(fem.functionspace(mesh, ("P", 1)))
            values = case.stream_function(points, cells)[numbers]
            psi.x.array[psi.function_space.dofmap.list] = values[mesh.geometry.dofmaps[0]]
            return lambda: _step(case, mesh, ufl.as_vector([psi.dx(1), -psi.dx(0)]), boundary[0])
        case "anisotropic":
            equation, boundary = hdg.Equation(ANISOTROPIC, f=1.0), hdg.Dirichlet(0.0)
        case "flat":
            equation = hdg.Equation(kappa, f=1.0)
        case "eddies":
            psi = ufl.sin(4 * np.pi * x[0]) * ufl.sin(4 * np.pi * x[1]) / (4 * np.pi)
            equation = hdg.Equation(kappa, ufl.as_vector([psi.dx(1), -psi.dx(0)]))
        case "network":
            mesh.topology.create_connectivity(1, 2)
            edges = np.arange(mesh.topology.connectivity(1, 2).num_nodes, dtype=np.int32)
            ends, key = np.sort(numbers[entities_to_geometry(mesh, 1, edges)]), (len(points), 1)
            fractures = edges[np.isin(ends @ key, case.fractures() @ key)]
            filling = hdg.Fracture(APERTURE, FRACTURE_KAPPA)

    def work():
        space = hdg.HDGSpace(mesh, case.degree, fractures=fractures)
        return hdg.solve(space, equation, boundary, fracture=filling).u

    return work


def _step(case, mesh, beta, inlet):
    equation = hdg.Equation(hdg.porous.dispersion(mesh, beta, **DISPERSION), beta)
    problem = hdg.TransientProblem(hdg.HDGSpace(mesh, case.degree), equation, inlet, order=1)
    return problem.step(TIME_STEP).u
