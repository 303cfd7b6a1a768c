"""The default trace solver: iteration counts, its fallback, and what it reuses."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

import dolfinx_hdg as hdg
import locally_degenerate
from dolfinx_hdg.linalg import coarse_solver, direct, solver
from meshes import CELLS, CELLS_2D, box, plane, scrambled
from references import difference, largest

LU = {"pc_type": "lu"}


@pytest.fixture(autouse=True)
def iterate_on_small_systems(monkeypatch):
    monkeypatch.setattr(solver, "DIRECT_ENTRIES", 0)


def problem_on(mesh, kappa, beta=None, options=None, degree=2, f=1.0, g=1.0):
    x, dim = ufl.SpatialCoordinate(mesh), mesh.geometry.dim
    beta = (beta or (2 + x[1], 1 + x[0], 0.5))[:dim]
    space, equation = hdg.HDGSpace(mesh, degree), hdg.Equation(kappa, beta, 1.0, f)
    a, L, _ = hdg.interior_penalty_forms(space, equation, [hdg.Dirichlet(g * x[0])])
    return hdg.LinearProblem(a, L, space, petsc_options=options)


def iterations(problem):
    problem.solve()
    assert problem.solver.getType() == "gmres"
    return problem.solver.getIterationNumber()


@pytest.mark.parallel
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("ghosts", [True, False])
def test_iterative_and_direct_solutions_agree(cell, ghosts):
    mesh = scrambled(cell, 16 if cell in CELLS_2D else 4, ghosts=ghosts)
    for kappa in (1.0, 1e-3, 0.0):
        iterative = problem_on(mesh, kappa)
        assert iterations(iterative) <= 25
        assert difference(iterative.u, problem_on(mesh, kappa, options=LU).solve()) < 1e-9


@pytest.mark.parametrize("kappa", [1, 1e-2, 1e-3, 1e-4, 1e-6, 0])
@pytest.mark.parametrize("rotating", [False, True])
def test_iteration_counts_are_small_in_every_regime(kappa, rotating):
    mesh = scrambled("triangle", 48, distortion=0.1)
    x, y = ufl.SpatialCoordinate(mesh)
    beta = (0.5 - y, x - 0.5) if rotating else None
    assert iterations(problem_on(mesh, kappa, beta, {"ksp_rtol": 1e-10})) <= 25


def test_iteration_counts_stay_bounded_across_the_interface():
    def count(n):
        mesh, tags = locally_degenerate.holed_square(n)
        x, y = ufl.SpatialCoordinate(mesh)
        kappa = hdg.piecewise(mesh, tags, {1: np.pi, 2: 0.0})
        return iterations(problem_on(mesh, kappa, (-y, x), {"ksp_rtol": 1e-10}))

    assert count(32) <= min(25, count(8) + 5)


@pytest.mark.parallel
@pytest.mark.parametrize(("kappa", "expected"), [(1.0, "gamg"), (1e-4, "lu")])
def test_multigrid_solves_a_large_coarse_level_where_it_works(monkeypatch, kappa, expected):
    monkeypatch.setitem(coarse_solver.LU_SIZE, 2, 0)
    mesh = box("triangle", 96)
    x, y = ufl.SpatialCoordinate(mesh)
    problem = problem_on(mesh, kappa, (1 - 2 * y, 2 * x - 1))
    assert iterations(problem) <= 25
    assert problem._problem.solver._two_level._coarse.solver.getType() == expected


@pytest.mark.parallel
def test_region_of_tiny_coefficients_is_solved_as_well_as_the_rest():
    mesh = scrambled("triangle", 24)
    x, y = ufl.SpatialCoordinate(mesh)
    scale = ufl.conditional(y > 0.5, 1e-14, 1)
    equation = hdg.Equation(0.1 * scale, (scale, 0), scale, scale * (1 + x))
    assert hdg.solve(hdg.HDGSpace(mesh, 2), equation, [hdg.Dirichlet(x)]).l2_error(x) < 1e-10


@pytest.mark.parallel
def test_direct_solver_takes_over_from_a_stalled_one(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_ITERATIONS", 2)
    mesh = box("triangle", 16)
    problem = problem_on(mesh, 1.0)
    with pytest.warns(RuntimeWarning, match="stalled.*direct solver took over"):
        problem.solve()
    assert difference(problem.solve(), problem_on(mesh, 1.0, options=LU).solve()) < 1e-12
    with pytest.raises(RuntimeError, match="did not converge"):
        problem_on(mesh, 1.0, options={"ksp_max_it": 2}).solve()


@pytest.mark.parallel
def test_options_override_the_defaults_and_leave_no_trace():
    mesh = box("triangle", 8)
    options = {"ksp_type": "bcgs", "pc_type": "asm", "sub_pc_type": "lu"}
    problem = problem_on(mesh, 1.0, options=options)
    assert difference(problem.solve(), problem_on(mesh, 1.0).solve()) < 1e-9
    assert (problem.solver.getType(), problem.solver.pc.getType()) == ("bcgs", "asm")
    assert not any(key.startswith("hdg_") for key in PETSc.Options().getAll())


def test_small_systems_are_solved_directly(monkeypatch):
    monkeypatch.undo()
    assert problem_on(box("triangle", 8), 1.0).solver.pc.getType() == "lu"
    assert problem_on(box("triangle", 64), 1.0).solver.getType() == "gmres"


@pytest.mark.parallel
def test_only_a_new_operator_is_factored_again():
    mesh = box("triangle", 16)
    kappa, f, g = (fem.Constant(mesh, 1.0) for _ in range(3))
    problem = problem_on(mesh, kappa, f=f, g=g)
    first = problem.solve()[0].x.array.copy()
    smoother = problem._problem.solver._two_level._smoother

    f.value = g.value = 3.0
    assert largest(problem.solve()[0].x.array - 3 * first) < 1e-9
    assert (problem._problem.system.revision, problem._problem.solver._two_level._smoother) == (
        1,
        smoother,
    )

    kappa.value = 0.01
    assert difference(problem.solve(), problem_on(mesh, kappa, f=f, g=g).solve()) < 1e-9
    mesh.geometry.x[:] *= 2
    assert difference(problem.solve(), problem_on(mesh, kappa, f=f, g=g).solve()) < 1e-9
    assert problem._problem.system.revision == 3


@pytest.mark.parallel
def test_zero_data_give_zero():
    space = hdg.HDGSpace(box("triangle", 8), 2)
    solution = hdg.solve(space, hdg.Equation(kappa=1.0), [hdg.Dirichlet(0.0, plane(0, 0))])
    assert largest(solution.u.x.array) == 0


@pytest.mark.parallel
def test_many_solves_with_one_matrix_switch_to_its_factors():
    mesh = box("triangle", 16)
    kappa, f = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)
    problem = problem_on(mesh, kappa, f=f)
    for f.value in range(8):
        problem.solve()
    assert problem._problem.solver._shortcut.factors
    for kappa.value in (1.0, 2.0):
        assert difference(problem.solve(), problem_on(mesh, kappa, f=f, options=LU).solve()) < 1e-10
    assert not problem._problem.solver._shortcut.factors


@pytest.mark.parallel
@pytest.mark.parametrize("missing", [{"mumps"}, {"mumps", "superlu_dist", "metis"}])
@pytest.mark.parametrize("units", [1e-20, 1e20])
@pytest.mark.parametrize("options", [None, LU])
def test_any_units_on_a_petsc_without_mumps(monkeypatch, missing, units, options):
    has_package = direct.has_package
    monkeypatch.setattr(direct, "has_package", lambda n: n not in missing and has_package(n))
    space, equation = hdg.HDGSpace(box("triangle", 16), 2), hdg.Equation(units, 0, units, units)
    assert hdg.solve(space, equation, hdg.Dirichlet(1.0), None, options).l2_error(1.0) < 1e-10


@pytest.mark.parallel
def test_mumps_gets_more_room_when_pivoting_needs_it(caplog):
    """Central differences for advection have no diagonal to pivot on."""
    line = sparse.diags_array([1.0, -1.0], offsets=[-1, 1], shape=(60, 60))
    matrix = sparse.csr_array(sparse.kronsum(line, 2 * line) + 1e-9 * sparse.eye_array(3600))
    A = PETSc.Mat().createAIJ(matrix.shape, nnz=5)
    rows = matrix[slice(*A.getOwnershipRange())]
    A.setValuesCSR(rows.indptr, rows.indices, rows.data)
    A.assemble()
    pc = PETSc.PC().create()
    pc.setOperators(A)
    direct.use_lu(pc)
    with caplog.at_level("INFO", "dolfinx_hdg"):
        assert direct.set_up(pc)
    assert "outgrew MUMPS's workspace" in caplog.text
    (x, b), image = A.createVecs(), A.createVecLeft()
    b.set(1.0)
    pc.apply(b, x)
    A.mult(x, image)
    assert largest(image.array - 1) < 1e-6

    with pytest.raises(RuntimeError, match="Raise `mat_mumps_icntl_14`"):
        problem_on(box("triangle", 16), 1.0, options=LU | {"mat_mumps_icntl_14": -60}).solve()


@pytest.mark.parametrize("height", [1e-4, 1e-6])
def test_pure_neumann_problem_with_no_load_at_high_degree_on_thin_cells(height):
    mesh = scrambled("quadrilateral", 20, distortion=0, warp=lambda x: x * (1, height))
    with pytest.raises(ValueError, match="only up to a constant"):
        hdg.solve(hdg.HDGSpace(mesh, 8), hdg.Equation(kappa=1.0))


def test_faint_reaction_fixes_the_level():
    equation = hdg.Equation(kappa=1.0, gamma=1e-7, f=1e-7)
    assert hdg.solve(hdg.HDGSpace(box("triangle", 8), 2), equation).l2_error(1.0) < 1e-3


@pytest.mark.parallel
def test_coarse_level_is_split_after_a_stall(monkeypatch, caplog):
    monkeypatch.setattr(solver, "_MAX_ITERATIONS", 40)
    mesh = box("triangle", 48)
    logs = np.random.default_rng(1).normal(0, 1.5, (48, 48))
    kappa = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    kappa.interpolate(lambda x: 10 ** logs[tuple((48 * x[:2]).astype(int))])
    problem = problem_on(mesh, kappa, (0, 0))
    with caplog.at_level("INFO", "dolfinx_hdg"):
        assert iterations(problem) <= 30
    assert "splitting the coarse level" in caplog.text
    assert difference(problem.u, problem_on(mesh, kappa, (0, 0), LU).solve()) < 1e-8
