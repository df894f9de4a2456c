"""The user's own loop, many shots on one set-up, and materials that vary within a region."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from numpy.testing import assert_allclose

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted import fem

pytestmark = pytest.mark.filterwarnings("ignore:The wavelet .* is under-resolved")

POINTS = problems.POINTS
WAVELET, LAYER = du.Ricker(2.0, 0.2), {"left": du.PML(2)}


def make(comm=MPI.COMM_SELF, rod=problems.ROD, **options):
    materials = {"background": problems.AIR, "rod": rod}
    return du.AcousticProblem(problems.rod(comm, (9, 8)), materials, degree=3, **options)


@pytest.mark.parametrize("local_steps", [False, True])
def test_the_state_at_any_time_within_a_step(local_steps):
    mesh = problems.rod(MPI.COMM_SELF, (12, 12), refine={"rod": 2})
    materials = dict.fromkeys(("background", "rod"), problems.AIR)

    def mode(x):
        return np.cos(np.pi * x[0] / 2) * np.cos(np.pi * x[1] / 2)

    problem = du.AcousticProblem(mesh, materials, degree=4, initial_pressure=mode)
    simulation, kept = problem.start(local_steps=local_steps), []
    for _ in range(3):
        simulation.step()
        kept += [
            simulation.solution(simulation.t - s * simulation.time_step) for s in (0.2, 1, 0.63)
        ]
    for solution in kept:
        wanted = mode(POINTS.T) * np.cos(np.pi * solution.t / np.sqrt(2))
        assert_allclose(solution.pressure(POINTS), wanted, atol=1e-6)
    for t in (0.0, 2 * simulation.t):
        with pytest.raises(ValueError, match="not in the last step"):
            simulation.solution(t)


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_a_source_changes_between_steps(operator):
    """Between hard walls, the integral of p / (rho c^2) is the volume injected."""
    problem = make(boundary="hard", operator=operator, initial_velocity=problems.swirl)
    compliance = fem.coefficient(problem.mesh, {"background": 1, "rod": 1 / (2.5 * 0.7**2)})
    simulation, injected = problem.start(), 0.0
    for k, position in enumerate([(0.2, 0.1), (-0.5, 0.5), None, (0.64, 0.11)]):
        start = simulation.t
        source = du.PointSource(position or (0, 0), lambda t, k=k: k + 2 * t)
        simulation.set_sources([source] if position else [])
        simulation.step()
        simulation.step()
        injected += bool(position) * (k * (simulation.t - start) + simulation.t**2 - start**2)
        pressure = simulation.solution().pressure_function()
        assert fem.assemble_scalar(compliance * pressure * ufl.dx) == pytest.approx(injected, 1e-9)


def shot(problem, position):
    problem.sources = [du.PointSource(position, WAVELET)]
    return problems.observe(problem, 0.2)


def test_shots_on_one_set_up_do_not_disturb_each_other():
    problem = make(boundary=LAYER)
    positions = [(-0.3, 0.2), (0.3, 0.1)]
    for position in positions:
        assert_allclose(shot(problem, position), shot(make(boundary=LAYER), position), atol=1e-12)

    alone, together = problem.start(), problem.start()
    for _ in range(4):
        alone.step()
    for _ in range(4):
        together.step()
        problem.solve(0.03, scheme="chebyshev")
    assert_allclose(together.solution().pressure(POINTS), alone.solution().pressure(POINTS), 1e-12)


def on_sub_communicators():
    """Groups of different sizes run different numbers of shots."""
    world = MPI.COMM_WORLD
    comm = world.Split(int(world.rank > 0))
    problem = make(comm)
    for position in [(-0.3, 0.2), (0.3, 0.1)][: 1 + (world.rank > 0)]:
        found = shot(problem, position)
    assert_allclose(found, shot(make(), position), atol=1e-10)
    assert problem.matrices.mass.comm.size == comm.size
    comm.Free()


def test_constant_functions_equal_constants():
    data = {"initial_pressure": problems.pulse, "initial_velocity": problems.swirl}
    varying = du.Material(rho=lambda x: 2.5 + 0 * x[0], c=lambda x: 0.7)
    options = {"time_step": 0.005, "local_steps": False}
    runs = [problems.observe(make(rod=m, **data), 0.1, **options) for m in (problems.ROD, varying)]
    # The initial data are integrated with different rules.
    assert_allclose(*runs, atol=1e-7)


@pytest.mark.parametrize(("degree", "bound"), [(2, 4e-3), (4, 2e-6)])
def test_a_varying_density_and_speed_keep_the_order(degree, bound):
    """A standing wave p = cos(t) s(x), driven by what is left of the pressure equation."""

    def rho(x, exp=np.exp):
        return exp(0.5 * x[0] - 0.3 * x[1])

    def c(x):
        return 1 + 0.3 * x[0] * x[1]

    errors = []
    for cells in (12, 24):
        mesh = problems.rod(MPI.COMM_SELF, (cells, cells))
        x = ufl.SpatialCoordinate(mesh)
        s = ufl.sin(np.pi * x[0]) * ufl.cos(np.pi * x[1] / 2)
        flow = -ufl.grad(s) / rho(x, ufl.exp)
        source = du.Source(ufl.div(flow) - s / (rho(x, ufl.exp) * c(x) ** 2), np.sin)
        materials = dict.fromkeys(("background", "rod"), du.Material(rho=rho, c=c))
        problem = du.AcousticProblem(
            mesh, materials, degree=degree, initial_pressure=s, sources=[source]
        )
        solution = problem.solve(0.3, scheme="taylor")
        p, v = solution.pressure_function(), solution.velocity_function()
        error = (p - np.cos(0.3) * s) ** 2 + (v - flow * np.sin(0.3)) ** 2
        errors.append(np.sqrt(fem.assemble_scalar(error * ufl.dx(degree=2 * degree + 4))))
    assert np.log2(errors[0] / errors[1]) > degree - 0.3
    assert errors[1] < bound


def test_a_property_that_turns_negative_is_refused():
    with pytest.raises(ValueError, match=r"c of 'rod' is .* at \("):
        make(rod=du.Material(rho=1.0, c=lambda x: x[0])).solve(0.1)
