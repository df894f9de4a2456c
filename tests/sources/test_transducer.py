"""Transducers, against sums of exact point sources and against exact waves."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from exact import point_source_pressure, rings_pressure
from exact.laplace import wavelet_rule

UNIT, PULSE, TIMES = du.Material(rho=1, c=1), du.Ricker(2.0), np.linspace(0, 3.6, 200)
HEIGHTS = np.linspace(0.45, 1.5, 8)
ON_AXIS = np.column_stack([0 * HEIGHTS, HEIGHTS])


def gauss(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


NODES, WEIGHTS = gauss(60)


def heard(source, box, points, regions=None, materials=None, **options):
    materials = {"background": UNIT} | (materials or {})
    problem = du.create_problem(
        MPI.COMM_SELF, box, regions, materials, sources=[source], duration=TIMES[-1], **options
    )
    receivers = du.Receivers(points, TIMES)
    problem.solve(TIMES[-1], callbacks=[receivers])
    return receivers.pressure


def error(found, exact):
    return (np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()


BAFFLES = {
    "a wall": (
        [(0, 0), (0.8, 1.6)],
        {"boundary": {"right": du.PML(), "top": du.PML(), "bottom": "hard"}},
    ),
    "an obstacle": (
        [(0, -0.31), (0.8, 1.6)],
        {"regions": {"baffle": du.Below(0.0)}, "materials": {"baffle": du.Obstacle("hard")}},
    ),
    "none": ([(0, -0.31), (0.8, 1.6)], {}),
    "an interface": (
        [(0, -0.31), (0.8, 1.6)],
        {"regions": {"same": du.Below(0.0)}, "materials": {"same": du.Material(rho=1.00001, c=1)}},
    ),
}


@pytest.mark.parametrize("baffle", BAFFLES)
def test_a_piston_follows_rayleighs_integral(baffle):
    box, options = BAFFLES[baffle]
    found = heard(du.Transducer([(0, 0), (0.53, 0)], PULSE), box, ON_AXIS, axis="left", **options)
    r = 0.53 * NODES
    exact = rings_pressure(HEIGHTS, TIMES, PULSE, (r, 0 * r), 4 * np.pi * r * 0.53 * WEIGHTS)
    assert error(found, exact) < 1e-3


def test_a_bowl_drawn_across_the_axis_follows_it_too():
    x, y = np.sin(0.6), 1 - np.cos(0.6)
    bowl = du.Transducer(du.Arc((-x, y), (0, 0), (x, y)), PULSE)
    found = heard(bowl, [(0, -0.2), (0.8, 1.6)], ON_AXIS, axis="left")
    r, z = np.sin(0.6 * NODES), 1 - np.cos(0.6 * NODES)
    exact = rings_pressure(HEIGHTS, TIMES, PULSE, (r, z), 4 * np.pi * r * 0.6 * WEIGHTS)
    assert error(found, exact) < 1e-3


def test_an_annular_array_has_delays_and_weights_that_jump():
    edges, delays, weights = np.array([0, 0.21, 0.38, 0.53]), [0.3, 0.17, 0], [1, 0.7, -0.5]

    def by_ring(values):
        return lambda x: np.take(values, np.digitize(x[0], edges[1:-1]))

    array = du.Transducer(
        [(0, 0), (0.53, 0)], PULSE, delay=by_ring(delays), weight=by_ring(weights)
    )
    found = heard(array, BAFFLES["a wall"][0], ON_AXIS, axis="left", **BAFFLES["a wall"][1])
    r = (edges[:-1, None] + np.outer(np.diff(edges), NODES)).ravel()
    areas = 4 * np.pi * r * np.outer(np.diff(edges) * weights, WEIGHTS).ravel()
    exact = rings_pressure(HEIGHTS, TIMES, PULSE, (r, 0 * r), areas, np.repeat(delays, len(NODES)))
    assert error(found, exact) < 1e-3


def test_a_bent_and_steered_line_in_the_plane_is_a_sum_of_line_sources():
    path, points = (
        np.array([(-0.4, -0.1), (0, 0), (0.3, -0.2)]),
        [(0.5, 0.9), (-0.7, 0.6), (0, -0.8)],
    )
    source = du.Transducer(path, PULSE, delay=lambda x: 0.2 + 0.5 * x[0], weight=lambda x: 1 + x[1])
    nodes, weights = gauss(12)
    exact = sum(
        2
        * np.hypot(*b - a)
        * weight
        * (1 + x[1])
        * point_source_pressure(
            np.transpose(points), TIMES, x, du.Ricker(2.0, PULSE.delay + 0.2 + 0.5 * x[0])
        )
        for a, b in pairwise(path)
        for x, weight in zip(a + nodes[:, None] * (b - a), weights, strict=True)
    )
    assert error(heard(source, [(-1, -1), (1, 1)], points), exact) < 1e-3


def test_a_sphere_pulsates_though_its_path_is_a_little_off():
    a, r = 0.3, np.hypot(*ON_AXIS.T)
    source = du.Transducer(du.Arc((0, -a), (0.2121, 0.2121), (0, a)), PULSE)
    ball = {"regions": {"ball": du.Circle((0, 0), a)}, "materials": {"ball": du.Obstacle("hard")}}
    found = heard(source, [(0, -0.6), (0.8, 1.6)], ON_AXIS, axis="left", **ball)
    s, weights = wavelet_rule(PULSE, TIMES, 1e-10)
    exact = (weights @ ((s * a**2 / (1 + s * a))[:, None] * np.exp(-np.outer(s, r - a)) / r)).real.T
    assert error(found, exact) < 1e-3


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ([(0.2, 0), (0.6, 0)], {}, "lies on a soft wall"),
        ([(0.2, 0.5), (1.3, 0.5)], {}, "lies outside the domain"),
        ([(0.5, 0.8), (0.9, 0.8)], {}, "lies inside 'rock'"),
        ([(0, 0.2), (0, 0.5)], {}, "lies on the axis"),
        ([(0.2, 0.2), (0.2, 0.2)], {}, "has no length"),
        ([(0.2, 0.2)], {}, "at least 2 points"),
        ([(0.2, 0.2), (1e9, 0.2)], {}, "check its units"),
        (du.Arc((0.1, 0.1), (0.2, 0.2), (0.3, 0.3)), {}, "is straight"),
        ([(0.2, 0.2), (0.5, 0.2)], {"delay": 0.1}, "give a function of position"),
        ([(0.2, 0.2), (0.5, 0.2)], {"delay": lambda x: -2 * x[0]}, r"add 0\.8\d* s to its delays"),
        ([(0.2, 0.2), (0.5, 0.2)], {"weight": lambda x: np.nan * x[0]}, "weight is nan"),
    ],
)
def test_what_cannot_sound_as_meant_is_refused(path, options, message):
    mesh = du.create_mesh(
        MPI.COMM_SELF, [(0, 0), (1, 1)], 2 * [12], {"rock": du.Circle((0.7, 0.8), 0.1)}
    )
    materials = {"background": UNIT, "rock": du.Obstacle("hard")}
    problem = du.AcousticProblem(mesh, materials, degree=2, axis="left")
    with pytest.raises(ValueError, match=message):
        problem.sources = [du.Transducer(path, PULSE, **options)]
        problem.solve(0.1)
