"""The exact solutions satisfy the equations, by finite differences and by other formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from exact import (
    EXAMPLES,
    CoatedCylinder,
    Cylinder,
    PlaneInterface,
    PlaneWaveOnCylinder,
    point_source_pressure,
    published_rows,
    tilted_layer,
    transfers,
)

OFFSETS = np.arange(-3, 4)
FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180


def wavelet(t):
    a = 2 * np.pi * (t - 0.9)
    return a * np.exp(-(a**2))


def derivative(f, h=1e-4):
    return sum(w * f(h * k) for k, w in zip(OFFSETS, FIRST, strict=True)) / h


def on_circle(centre, radius):
    angle = np.linspace(0.1, 6, 9)
    normal = np.array([np.cos(angle), np.sin(angle)])
    return np.c_[list(centre)] + radius * normal, normal


def on_line(height):
    x = np.linspace(-0.9, 0.9, 9)
    return np.array([x, height(x)]), np.array([[height(0) - height(1)], [1]])


def assert_first_order_system(case, x, rho, c, source):
    def gradient(f):
        return np.array([derivative(lambda h, e=e: f(x + h * e[:, None], 0.7)) for e in np.eye(2)])

    u_t, v_t = (derivative(lambda h, f=f: f(x, 0.7 + h)) for f in (case.pressure, case.velocity))
    assert np.abs(u_t).max() > 0.1
    assert_allclose(rho * v_t, -gradient(case.pressure), atol=1e-8)
    assert_allclose(u_t / (rho * c**2) + np.trace(gradient(case.velocity)), source, atol=1e-8)


def assert_no_jump(case, x, normal):
    a, b = x + 1e-12 * normal, x - 1e-12 * normal
    assert_allclose(case.pressure(a, 0.7), case.pressure(b, 0.7), atol=1e-9)
    jump = case.velocity(a, 0.7) - case.velocity(b, 0.7)
    assert_allclose((jump * normal).sum(axis=0), 0, atol=1e-9)


@pytest.mark.parametrize("case", [*EXAMPLES.values(), tilted_layer()])
def test_manufactured_solutions(case):
    side = case.corners[1][0]
    x = np.random.default_rng(0).uniform(-side, side, (2, 100))
    x[:, 0] = 0
    rho, c = np.array(list(case.materials.values()))[case.regions_at(x)].T
    source = sum(shape(x) * signal(0.7) for shape, signal in case.sources)
    assert_first_order_system(case, x, rho, c, source)
    for circle in case.circles.values():
        assert_no_jump(case, *on_circle(*circle))
    for height in case.below.values():
        assert_no_jump(case, *on_line(height))
    assert_allclose(case.pressure(x * side / np.abs(x + 1e-99).max(axis=0), 0.7), 0, atol=1e-12)


@pytest.mark.parametrize("row", [r for r in published_rows() if r.degree == 4 and r.cells < 12])
def test_the_examples_have_the_recorded_norms(row):
    case, ticks = EXAMPLES[row.example], np.linspace(-2, 2, 401)[1:] - 0.005
    x = np.reshape(np.meshgrid(ticks, ticks), (2, -1))
    norm = 0.01 * np.sqrt(np.sum(case.pressure(x, 1) ** 2) + np.sum(case.velocity(x, 1) ** 2))
    assert norm == pytest.approx(row.solution_norm, rel=1e-3)


def test_plane_interface():
    case = PlaneInterface(wavelet, direction=(1, -2), background=(1.3, 1.1))
    x = np.random.default_rng(0).uniform(-1, 1, (2, 100))
    rho, c = np.where(x[1] < case.height(x[0]), np.c_[[2.5, 0.7]], np.c_[[1.3, 1.1]])
    assert_first_order_system(case, x, rho, c, 0)
    assert_no_jump(case, *on_line(case.height))


def test_point_source_equals_the_convolution_in_time():
    rho, c, r, times = 1.7, 1.3, 0.5, np.linspace(0.5, 3, 11)

    def integrand(angle, t):  # of rho w'(t - tau) / (2 pi sqrt(tau^2 - r^2 / c^2))
        return rho / (2 * np.pi) * derivative(lambda h: wavelet(t + h - r / c * np.cosh(angle)))

    expected = [quad(integrand, 0, 3, (t,), epsabs=1e-10)[0] for t in times]
    u = point_source_pressure(np.c_[[0.4, 0.6]], times, (0.1, 0.2), wavelet, rho=rho, c=c)
    assert_allclose(u[0], expected, atol=1e-8)


PLANE_WAVE = PlaneWaveOnCylinder(wavelet, (2, 1), centre=(0.1, 0), background=(1.3, 1.1))


@pytest.mark.parametrize(("case", "t"), [(Cylinder(), 1), (CoatedCylinder(), 1), (PLANE_WAVE, 2)])
def test_scattered_fields(case, t):
    media, h = list(case.materials.values()), 2e-3
    for j, (centre, radius) in enumerate(case.circles.values()):
        x, normal = on_circle(centre, radius)
        values, fluxes = [], []
        for side, (rho, c) in zip((1, -1), media[j : j + 2], strict=True):
            steps = side * h * np.arange(1, 9)
            rays = (x[..., None] + normal[..., None] * steps).reshape(2, -1)
            fit = np.polyfit(steps / h, case.pressure(rays, t).reshape(9, 8).T, 7)
            values.append(fit[-1])
            fluxes.append(fit[-2] / (h * rho))

            cross = h * np.kron(np.eye(2), OFFSETS)
            star = ((x + 0.05 * side * normal)[..., None] + cross[:, None]).reshape(2, -1)
            u = case.pressure(star, t + h * OFFSETS).reshape(9, 2, 7, 7)
            laplacian, u_tt = u[..., 3].sum(axis=1) @ SECOND, u[:, 0, 3] @ SECOND
            assert_allclose(u_tt, c**2 * laplacian, atol=1e-5 * np.abs(u_tt).max())
        assert np.abs(values).max() > 0.01
        assert_allclose(*values, atol=1e-7)
        assert_allclose(*fluxes, atol=1e-4 * np.abs(fluxes).max())


def test_scattering_starts_from_the_incident_field():
    x, case = np.random.default_rng(0).uniform(-1, 1, (2, 500)), CoatedCylinder()
    assert_allclose(case.pressure(x, 0.0), case.initial(x), atol=1e-10)
    incident = wavelet(0.5 - (2 * (x[0] + 1) + x[1]) / np.sqrt(5) / 1.1)
    assert_allclose(PLANE_WAVE.pressure(x, [0.5, 2])[:, 0], incident, atol=1e-8)


@pytest.mark.parametrize(("case", "t"), [(Cylinder(), 1), (CoatedCylinder(), 1), (PLANE_WAVE, 2)])
def test_round_off_on_the_interface_picks_one_side(case, t):
    for centre, radius in case.circles.values():
        x, normal = on_circle(centre, radius)
        assert_allclose(case.pressure(x, t), case.pressure(x + 1e-12 * normal, t), atol=1e-9)


def test_extreme_densities_are_obstacles():
    x, normal = on_circle(Cylinder.centre, Cylinder.radius + 1e-13)
    assert np.abs(Cylinder(rho=1e-12).pressure(x, 0.8)).max() < 1e-10
    steps = np.arange(6)
    rays = (x[..., None] + 1e-3 * normal[..., None] * steps).reshape(2, -1)
    fit = np.polyfit(steps, Cylinder(rho=1e12).pressure(rays, 0.8).reshape(9, 6).T, 5)
    assert np.abs(fit[-2]).max() < 1e-7 * np.abs(fit[-1]).max()


S, FLUID = np.array([0.3 + 1j, 0.2 + 9j]), (1.3, lambda s: s / 0.9)


@pytest.mark.parametrize("axis", [False, True])
def test_the_transfer_of_a_wall_is_that_of_an_image(axis):
    point, source = 1.2 + 0.3j, 0.5j
    direct, image = (transfers.free(S, point, z, FLUID, axis) for z in (source, -source))
    for wall, sign in ("hard", 1), ("soft", -1), (FLUID, 0), ((3 * 1.3, FLUID[1]), 0.5):
        found = transfers.strata(S, point, source, FLUID, axis, below=[(wall, np.inf)])
        assert_allclose(found, direct + sign * image, rtol=1e-7)


@pytest.mark.parametrize("axis", [False, True])
def test_the_transfer_of_a_ball_meets_the_conditions_on_it(axis):
    def at(r, filling):
        return transfers.ball(S, r * np.exp(0.7j), -1j, FLUID, axis, radius=0.5, filling=filling)

    gel, h = (2.6, lambda s: s / 0.6), 1e-6
    inner, inside, outside, outer = (at(0.5 + d, gel) for d in (-h, -1e-13, 1e-13, h))
    assert_allclose(inside, outside, rtol=1e-7)
    assert_allclose((inside - inner) / 2.6, (outer - outside) / 1.3, rtol=1e-4)
    assert abs(at(0.5 + 1e-13, "soft")).max() < 1e-7 * abs(outside).min()
    assert_allclose(at(0.2, FLUID), transfers.free(S, 0.2 * np.exp(0.7j), -1j, FLUID, axis), 1e-7)
