"""A problem's matrices, in the hands of PETSc's and SLEPc's own solvers."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose
from slepc4py import SLEPc

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem


@pytest.fixture
def comm():
    return MPI.COMM_SELF


def small(comm, **options):
    materials = {"background": problems.AIR, "rod": problems.ROD}
    return du.AcousticProblem(problems.rod(comm, (8, 7)), materials, degree=2, **options)


def direct(matrix):
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.pc.setType("lu")
    solver.pc.setFactorSolverType("mumps")
    return solver


def solve(solver, b):
    solver.solve(b, x := b.duplicate())
    return x


@pytest.mark.parametrize("name", ["refined", "consistent", "soft", "hard", "graded", "layers"])
def test_the_shells_equal_the_assembled_matrices(comm, name):
    m = problems.problem(name, comm, degree=2).matrices
    x = m.mass.createVecRight()
    x.setRandom()
    wanted = -(m.divergence @ solve(direct(m.velocity_mass), m.gradient @ x))
    for found in (m.stiffness @ x, m.stiffness_shell @ x, m.mass @ (m.shell @ x)):
        assert (found - wanted).norm() < 1e-12 * wanted.norm()
    assert m.restrict(m.function(x)).equal(x)


def test_slepc_finds_the_spectral_radius_from_the_shell(comm):
    problem = small(comm)
    solver = SLEPc.EPS().create(comm)
    solver.setOperators(problem.matrices.shell)
    solver.solve()
    assert solver.getEigenvalue(0).real ** 0.5 == pytest.approx(problem.spectral_radius, rel=1e-2)


def test_ksp_solves_with_the_shell(comm):
    box = du.create_mesh(comm, problems.BOX, (6, 6), {"rod": du.Circle((0.1, 0.2), 0.5)})
    materials = dict.fromkeys(("background", "rod"), du.Material(rho=2.0, c=3.0))
    m = du.AcousticProblem(box, materials, degree=4, mass="consistent").matrices
    x, v = ufl.SpatialCoordinate(box), ufl.TestFunction(m.pressure_space)
    load = fem.assemble_vector((2 - ufl.dot(x, x)) * v * ufl.dx)
    solver = PETSc.KSP().create(comm)
    solver.setOperators(m.stiffness_shell, m.stiffness)
    solver.setType("cg")
    solver.setTolerances(rtol=1e-12)
    solver.pc.setType("jacobi")
    found = m.function(solve(solver, m.restrict(load))).eval(problems.POINTS)
    assert_allclose(found, np.prod(1 - problems.POINTS**2, axis=1), atol=1e-9)
    with pytest.raises(ValueError, match="give a vector that `mass` can multiply"):
        m.function(load)


def test_ts_and_the_stepper_repeat_the_solver(comm):
    problem = small(comm, initial_pressure=problems.pulse, boundary={"top": "hard"})
    m, wanted = problem.matrices, problem.solve(0.1, order=8, time_step=0.004)
    start = m.restrict(problem.start().solution().pressure_function())

    mass = PETSc.Mat().createNest([[m.mass, None], [None, m.velocity_mass]], comm=comm)
    skew = PETSc.Mat().createNest([[None, -m.divergence], [-m.gradient, None]], comm=comm)
    y = PETSc.Vec().createNest([start.copy(), m.gradient.createVecLeft()], comm=comm)
    du.Stepper(mass, skew, y, order=8, time_step=0.004).advance(0.1, y)
    pressure, flow = y.getNestSubVecs()
    velocity = fem.Function(m.velocity_space, array=flow.array)
    assert_allclose(velocity.eval(problems.POINTS), wanted.velocity(problems.POINTS), atol=1e-7)

    # p'' = -shell p, as a system of first order
    def rate(_, t, y, out):
        p, p_t = np.split(y.array_r, 2)
        start.array[:] = p
        out.array[:] = np.concatenate([p_t, -(m.shell @ start).array])

    y = PETSc.Vec().createWithArray(np.concatenate([start.array, 0 * start.array]), comm=comm)
    ts = PETSc.TS().create(comm)
    ts.setType("rk")
    ts.setRKType("5dp")
    ts.setRHSFunction(rate, y.duplicate())
    ts.setTolerances(1e-9, 1e-9)
    ts.setTimeStep(1e-3)
    ts.setMaxTime(0.1)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    ts.solve(y)
    start.array[:] = np.split(y.array, 2)[0]
    for vector in (pressure, start):
        found = m.function(vector).eval(problems.POINTS)
        assert_allclose(found, wanted.pressure(problems.POINTS), atol=1e-7)


def test_the_damping_is_the_admittance_of_the_absorbing_walls(comm):
    mesh = du.create_mesh(comm, problems.BOX, (7, 8), {"rod": du.Below(lambda x: 0.3 + 0 * x)})
    boundary = {lambda x: True: "hard", "left": "absorbing"}
    materials = {"background": problems.AIR, "rod": problems.ROD}
    damping = du.AcousticProblem(mesh, materials, degree=3, boundary=boundary).matrices.damping
    assert damping.getRowSum().sum() == pytest.approx(0.7 + 1.3 / (2.5 * 0.7), rel=1e-12)
