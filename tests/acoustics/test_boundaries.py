"""Walls and PMLs: what they reflect, and that nothing grows in them."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import dolfinx_unfitted as du
from exact import point_source_pressure

BOX = [(-1, -1), (1, 1)]
MATERIALS = {
    "background": du.Material(rho=1.3, c=1.1),
    "rod": du.Material(rho=2.5, c=0.7),
    "bed": du.Material(rho=2.0, c=1.5),
    "same": du.Material(rho=1.3, c=1.1),
    "rock": du.Obstacle("hard"),
}
ROD, BED = {"rod": du.Circle((0.35, 0.2), 0.4)}, {"bed": du.Below(-0.43)}
SCHEMES = ["chebyshev", "taylor"]


def problem(corners, cells, regions=None, **options):
    mesh = du.create_mesh(MPI.COMM_SELF, corners, cells, regions)
    materials = {name: MATERIALS[name] for name in ("background", *(regions or ()))}
    return du.AcousticProblem(mesh, materials, **options)


def traces(case, points, times, **options):
    receivers = du.Receivers(points, times)
    case.solve(times[-1], callbacks=[receivers], **options)
    return receivers.pressure


@pytest.mark.parametrize(("floor", "sign"), [("hard", 1), ("soft", -1)])
def test_a_wall_beside_pmls_acts_as_a_mirror(floor, sign):
    sides, wavelet = ["left", "right", "top"], du.Ricker(1.0)
    case = problem(
        *du.PML().pad(BOX, (10, 10), sides=sides),
        degree=6,
        sources=[du.PointSource((0.1, -0.5), wavelet)],
        boundary=dict.fromkeys(sides, du.PML()) | {"bottom": floor},
    )
    points, times = np.array([(1, -0.9), (-0.6, 0.8)]), np.linspace(0, 7, 70)
    direct, image = (
        point_source_pressure(points.T, times, (0.1, y), wavelet, rho=1.3, c=1.1)
        for y in (-0.5, -1.5)
    )
    assert_allclose(traces(case, points, times), direct + sign * image, atol=2e-5 * direct.max())


@pytest.mark.parametrize("degrees", [0, 30, 60])
def test_an_absorbing_wall_reflects_as_theory_says(degrees):
    """A duct's mode is two plane waves, reflected by (cos - 1) / (cos + 1) of their angle."""
    angle, omega = np.radians(degrees), 2 * np.pi * 1.1
    height = 0.5 / np.sin(angle) if degrees else 0.25

    def shape(x):
        return np.exp(-((x[0] / 0.15) ** 2)) * np.cos(2 * np.pi * np.sin(angle) * x[1])

    def tone(t):
        return np.sin(omega * t) * (1 + np.tanh((t - 24) / 4)) / 2

    boundary = {"left": du.PML(), "right": "absorbing", "bottom": "hard", "top": "hard"}
    box, sources = [(-2.5, 0), (2, height)], [du.Source(shape, tone)]
    case = problem(box, (18, round(4 * height)), degree=4, sources=sources, boundary=boundary)
    x, times = np.linspace(1, 2, 20), 60 + np.arange(16) / (16 * 1.1)
    phasors = traces(case, np.c_[x, 0 * x], times, order=4) @ np.exp(1j * omega * times)
    waves = np.exp(2j * np.pi * np.cos(angle) * np.outer(x - 2, (1, -1)))
    incident, reflected = np.linalg.lstsq(waves, phasors)[0]
    assert_allclose(reflected / incident, (np.cos(angle) - 1) / (np.cos(angle) + 1), atol=1e-3)


@pytest.mark.parametrize(("regions", "scheme"), [(ROD | BED, "chebyshev"), (ROD, "taylor")])
def test_the_default_pml_reflects_under_1e_4_with_inclusions(regions, scheme):
    """Against the same grid in a box so large that no echo returns."""
    side, times = np.linspace(-1, 1, 5), np.linspace(0, 5, 80)
    points = [(x, y) for x in side for y in side if max(abs(x), abs(y)) == 1]
    options = {"degree": 5, "sources": [du.PointSource((-0.4, 0.1), du.Ricker(0.9))]}
    near = problem(*du.PML().pad(BOX, (10, 10)), regions, boundary=du.PML(), **options)
    far = traces(problem(*du.PML(19).pad(BOX, (10, 10)), regions, **options), points, times)
    echoes = traces(near, points, times, scheme=scheme) - far
    assert np.max(abs(echoes).max(axis=1) / abs(far).max(axis=1)) < 1e-4


@pytest.mark.filterwarnings("ignore:The receiver at")
@pytest.mark.parametrize(("scheme", "steps"), [("chebyshev", 100_000), ("taylor", 1500)])
def test_noise_dies_away_and_does_not_return(scheme, steps):
    """The triangles along a level bed guide waves into the PML that it could amplify."""
    random, pml = np.random.default_rng(0), du.PML(3)
    case = problem(*pml.pad(BOX, (4, 4)), ROD | BED if steps > 1e4 else BED, degree=3, boundary=pml)
    case.initial_pressure = lambda x: random.normal(size=x.shape[1])
    t_end = steps * case.start(1.0, scheme=scheme, local_steps=False).time_step
    times = t_end * np.concatenate([[0], np.linspace(0.4, 0.5, 20), np.linspace(0.9, 1, 20)])
    points = random.uniform(-2.4, 2.4, (50, 2))
    pressure = traces(case, points, times, scheme=scheme, local_steps=False)
    first, middle, last = (np.sqrt(np.mean(p**2)) for p in np.split(pressure, [1, 21], axis=1))
    assert last < middle < first / 10


def test_the_automatic_step_allows_for_a_strong_pml():
    case = problem(BOX, (8, 8), degree=2, boundary=du.PML(2, reflection=1e-30))
    case.initial_pressure = lambda x: np.exp(-9 * (x[0] ** 2 + x[1] ** 2))
    assert case.solve(3.0, scheme="taylor").energy() < case.solve(0.0).energy()


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"bed": du.Below(lambda x: np.tan(np.radians(10)) * x)}, "'bed' .* at 10 degrees"),
        ({"bed": du.Below(-0.9)}, "at 90 degrees"),
        ({"rock": du.Circle((0.6, 0), 0.3)}, "'rock' .*in a PML"),
        (BED, None),
        ({"bed": shapely.box(0.1, -9, 9, 9)}, None),
        ({"bed": du.Below(lambda x: 0.3 * np.clip(x, -0.6, 0.6))}, None),
        ({"same": du.Circle((0.6, 0), 0.3)}, None),
    ],
)
def test_an_interface_that_spoils_the_pml_is_warned_of(regions, message):
    expectation = warnings.catch_warnings(action="error")
    with pytest.warns(UserWarning, match=message) if message else expectation:
        problem(BOX, (16, 16), regions, degree=1, boundary=du.PML(3))


def test_padding_keeps_the_cells():
    corners, cells = du.PML(3).pad([(0, 0), (2, 1)], (4, 4), sides=["left", "top"])
    assert_allclose(corners, [(-1.5, 0), (2, 1.75)])
    assert cells == (7, 7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: du.PML(1), "cells=1"),
        (lambda: du.PML(2.5), "cells=2.5"),
        (lambda: du.PML(reflection=0), "reflection=0"),
        (lambda: du.PML().pad(BOX, (4, 4), sides=["north"]), "no side 'north'"),
        (lambda: du.PML(4), "take 8 of the 8 cells along x"),
        (lambda: du.PML, r"write PML\(\) in its place"),
        (lambda: "pml", r"write PML\(\) in its place.* PML\(\).pad\(corners, cells\)"),
        (lambda: {"left": "PML"}, r"write PML\(\) in its place"),
        (lambda: "open", "no boundary condition"),
        (lambda: {"north": "hard"}, "no side 'north'"),
        (lambda: {(lambda x: x[0] > 0): du.PML()}, "takes a whole side"),
        (lambda: {(lambda x: x[0] > 5): "hard"}, "true on no edge"),
    ],
)
def test_bad_boundaries(make, message):
    with pytest.raises(ValueError, match=message):
        problem(BOX, (8, 8), degree=1, boundary=make())
