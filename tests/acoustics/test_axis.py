"""Bodies of rotation, against exact fields in space."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import linalg, optimize, sparse, special

import dolfinx_unfitted as du
from exact import Sphere

UNIT, ROD = du.Material(rho=1, c=1), du.Material(rho=2.5, c=0.7)
PULSE, TIMES = du.Ricker(1.0), np.linspace(0, 6, 200)
# On the axis and off it, in the sphere and out of it, and in the corners of the box.
POINTS = np.array([(0, 0.2), (0, 0.9), (0, -0.1), (0.3, 0.1), (0.7, 0), (0.95, 0.95), (0.9, -0.9)])


def errors(found, exact):
    return np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)


def in_space(source, regions, axis="left", accuracy=1e-5, **options):
    """Traces at `POINTS`. With the axis at the bottom, x and y are exchanged."""
    order = slice(None, None, 1 if axis == "left" else -1)
    problem = du.create_problem(
        MPI.COMM_SELF,
        np.array([(0, -1), (1, 1)])[:, order],
        regions,
        {"background": UNIT} | dict.fromkeys(regions, ROD),
        sources=[source],
        accuracy=accuracy,
        duration=TIMES[-1],
        axis=axis,
    )
    receivers = du.Receivers(POINTS[:, order], TIMES)
    problem.solve(TIMES[-1], callbacks=[receivers], **options)
    return receivers.pressure


@pytest.mark.parametrize("sphere", [Sphere(rho=1, c=1), Sphere()], ids=["alone", "sphere"])
def test_a_point_on_the_axis_is_a_point_in_space(sphere):
    regions = {"ball": du.Circle((0, 0), sphere.radius)} if sphere.rho != 1 else {}
    found = in_space(du.PointSource((0, -0.8), PULSE), regions, accuracy=3e-6)
    assert errors(found, sphere.point_source(POINTS.T, TIMES, PULSE, -0.8)).max() < 1e-5


@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_a_plane_wave_along_the_axis_meets_a_sphere(scheme):
    regions = {"ball": du.Circle((0, 0), 0.4)}
    found = in_space(du.PlaneWave((1, 0), PULSE), regions, "bottom", 1e-3, scheme=scheme)
    assert errors(found, Sphere().plane_wave(POINTS.T, TIMES, PULSE, -1)).max() < 1e-3


def cavity_errors(degree, cells):
    """Of the lowest modes of a hard sphere, which are the zeros of the slopes of j_n."""
    exact = [
        optimize.brentq(lambda x, n=n: special.spherical_jn(n, x, True), low, low + 1)
        for n, low in [(1, 1.6), (2, 2.9), (0, 4), (3, 4.1)]
    ]
    regions = {"air": du.Circle((0, 0.013), 1)}
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, -1.3), (1.3, 1.3)], (cells, 2 * cells), regions)
    materials = {"background": du.Obstacle("hard"), "air": UNIT}
    matrices = du.AcousticProblem(mesh, materials, degree=degree, axis="left").matrices
    stiffness, mass = (
        sparse.csr_array(m.getValuesCSR()[::-1]) for m in (matrices.stiffness, matrices.mass)
    )
    squares = np.sort(sparse.linalg.eigsh(stiffness, 5, mass, sigma=-1, v0=mass.diagonal())[0])
    assert abs(squares[0]) < 1e-8
    return linalg.norm(np.sqrt(squares[1:]) / exact - 1)


@pytest.mark.parametrize(("degree", "bound"), [(1, 5e-3), (2, 1e-5), (3, 1e-8)])
def test_the_modes_of_a_spherical_cavity_converge_at_twice_the_degree(degree, bound):
    coarse, fine = (cavity_errors(degree, cells) for cells in (10, 40))
    assert fine < bound
    assert np.log2(coarse / fine) / 2 > 2 * degree - 0.5


def test_the_energy_is_that_in_space_and_is_kept():
    mesh = du.create_mesh(
        MPI.COMM_SELF, [(2, -1), (3, 1)], (10, 20), {"rod": du.Circle((2.7, 0), 0.1)}
    )
    problem = du.AcousticProblem(
        mesh,
        {"background": UNIT, "rod": ROD},
        degree=4,
        axis="left",
        boundary="hard",
        initial_pressure=lambda x: np.exp(-((x[0] - 2) ** 2 + x[1] ** 2) / 0.2**2),
    )
    exact = (np.pi * 0.2**2 / 2) ** 1.5 / 2
    assert [problem.solve(t).energy() for t in (0, 2)] == pytest.approx(2 * [exact], rel=1e-4)


@pytest.mark.parametrize("degree", [1, 3, 6])
def test_the_axis_leaves_the_step_as_it_is(degree):
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (12, 12))
    plane, space = (
        du.AcousticProblem(mesh, {"background": UNIT}, degree=degree, boundary="hard", axis=axis)
        for axis in (None, "left")
    )
    assert space.spectral_radius == pytest.approx(plane.spectral_radius, rel=5e-3)


@pytest.mark.parametrize(
    "shape",
    [du.Circle((0.3, 0.1), 0.3), du.Polygon([(0, 0.5), (0.4, -0.3), (-0.4, -0.3)])],
    ids=["a ring that touches it", "a cone"],
)
def test_a_shape_of_the_same_fluid_at_the_axis_is_not_heard(shape):
    problem = du.create_problem(
        MPI.COMM_SELF,
        [(0, -1), (1, 1)],
        {"shape": shape},
        {"background": UNIT, "shape": du.Material(rho=1 + 1e-7, c=1)},
        sources=[du.PointSource((0, -0.8), PULSE)],
        axis="left",
    )
    receivers = du.Receivers(POINTS, TIMES)
    problem.solve(TIMES[-1], callbacks=[receivers])
    exact = Sphere(rho=1, c=1).point_source(POINTS.T, TIMES, PULSE, -0.8)
    assert errors(receivers.pressure, exact).max() < 1e-3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("mass_scaling", [False, True])
def test_noise_in_the_layers_does_not_grow(mass_scaling):
    rng, regions = np.random.default_rng(0), {"rod": du.Below(-0.13)}
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, -1), (1, 1)], (10, 20), regions)
    problem = du.AcousticProblem(
        mesh,
        {"background": UNIT, "rod": ROD},
        degree=3,
        axis="left",
        boundary=du.PML(),
        initial_pressure=lambda x: rng.normal(size=x.shape[1]),
    )
    run, squares = problem.start(1e4, scheme="chebyshev", mass_scaling=mass_scaling), []
    for _ in range(900):
        for _ in range(10):
            run.step()
        change = np.diff(run._run.stepper.last_step().iterates, axis=0)[0]
        squares.append(np.sum(change[run._run.representation.pressure_slots] ** 2))
    # Modes too short to travel stay in the small cells, and beat.
    first, second, third = np.sqrt(np.reshape(squares, (3, -1)).mean(axis=1))
    assert third < 1.15 * second < first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis": "top"}, "choose 'left' or 'bottom'"),
        ({"axis": "left", "boundary": {"left": du.PML(2)}}, "'left' is the axis"),
        ({"axis": "bottom", "boundary": {"bottom": "soft"}}, "'bottom' is the axis"),
        (
            {"axis": "left", "boundary": "absorbing", "sources": [du.PlaneWave((1, 1), PULSE)]},
            r"give the direction \(0, 1\)",
        ),
    ],
)
def test_what_has_no_meaning_with_an_axis_is_refused(options, message):
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (6, 6))
    with pytest.raises(ValueError, match=message):
        du.AcousticProblem(mesh, {"background": UNIT}, degree=2, **options).solve(0.1)
