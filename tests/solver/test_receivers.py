"""Traces against an exact standing wave, at times between the steps."""

from functools import cache
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dolfinx_unfitted as du

FLUID = du.Material(rho=1.3, c=1.1)
K = np.array([np.pi, np.pi / 2])
OMEGA = FLUID.c * np.hypot(*K)
RANDOM = np.random.default_rng(3)
# With a repeated point, one on the interface, a corner of the box, and times in no order.
POINTS = np.array([*RANDOM.uniform(-1, 1, (40, 2)), (0.3, 0.3), (0.3, 0.3), (0.5, 0.05), (1, 1)])
TIMES = np.array([*RANDOM.uniform(0, 2, 30), 0, 2, 0.7, 0.7])


def mode(x):
    return np.sin(K[0] * x[0]) * np.cos(K[1] * x[1])


def exact(points, times):
    a, b = (K * points).T
    gradient = K * np.column_stack([np.cos(a) * np.cos(b), -np.sin(a) * np.sin(b)])
    velocity = -gradient[:, None] * np.sin(OMEGA * times)[:, None] / (FLUID.rho * OMEGA)
    return np.outer(mode(points.T), np.cos(OMEGA * times)), velocity


@cache
def problem(rod=FLUID, parallel=False, **options):
    comm, regions = (
        MPI.COMM_WORLD if parallel else MPI.COMM_SELF,
        {"rod": du.Circle((0.1, 0.05), 0.4)},
    )
    mesh = du.create_mesh(comm, [(-1, -1), (1, 1)], (8, 8), regions)
    materials, options = {"background": FLUID, "rod": rod}, {"degree": 5} | options
    return du.AcousticProblem(mesh, materials, initial_pressure=mode, **options)


@pytest.mark.parametrize(
    "options", [{"scheme": "chebyshev"}, {"local_steps": False, "order": 8}, {"order": 8}], ids=str
)
def test_traces_are_those_of_the_exact_solution(options):
    receivers = du.Receivers(POINTS, TIMES)
    problem().solve(2.0, callbacks=[receivers], **options)
    pressure, velocity = exact(POINTS, TIMES)
    assert_allclose(receivers.pressure, pressure, atol=2e-6)
    assert_allclose(receivers.velocity, velocity, atol=3e-5)


def test_they_equal_the_solution_at_their_times():
    fast, slow = du.Receivers(POINTS, TIMES / 9), du.Receivers(POINTS, TIMES / 9)
    wrapped = type("Wrapped", (SimpleNamespace,), {"__call__": slow})(times=slow.times)
    problem().solve(2 / 9, scheme="taylor", callbacks=[fast, wrapped])
    assert_allclose(fast.pressure, slow.pressure, atol=1e-12, equal_nan=False)
    assert_allclose(fast.velocity, slow.velocity, atol=1e-12, equal_nan=False)


def test_each_side_of_an_interface_has_its_own_tangential_velocity():
    """The tangential gradient of the pressure is continuous, so rho v_t is."""
    rod, point = du.Material(rho=3.9, c=1.1), [(0.1, 0.45)]
    inside, outside = (du.Receivers(point, [0.1], region=name) for name in ("rod", "background"))
    problem(rod).solve(0.1, callbacks=[inside, outside])
    assert_allclose(inside.pressure, outside.pressure, rtol=1e-2)
    assert_allclose(3 * inside.velocity[..., 0], outside.velocity[..., 0], rtol=1e-2)


def test_later_times_are_nan_until_reached_and_a_second_run_starts_afresh():
    receivers = du.Receivers(POINTS[:2], [0.0, 0.05, 0.5])
    problem().solve(0.5, callbacks=[receivers])
    first = receivers.pressure
    simulation = problem().start(0.5, callbacks=[receivers])
    while simulation.t < 0.1:
        simulation.step()
    simulation.update_receivers()
    assert_allclose(receivers.pressure[:, :2], first[:, :2], atol=1e-6)
    assert np.isnan(receivers.pressure[:, 2]).all()
    assert np.isfinite(first).all()


@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_no_points_and_no_times(scheme):
    nowhere, never = du.Receivers([], [0.01]), du.Receivers(POINTS, [])
    problem().solve(0.02, scheme=scheme, callbacks=[nowhere, never])
    assert (nowhere.velocity.shape, never.velocity.shape) == ((0, 1, 2), (len(POINTS), 0, 2))


def on_several_ranks():
    mine = POINTS[: (44, 0, 7)[MPI.COMM_WORLD.rank]]
    both = [du.Receivers(mine, TIMES / 9) for _ in range(2)]
    for parallel, receivers in enumerate(both):
        problem(parallel=parallel, degree=2).solve(2 / 9, order=4, callbacks=[receivers])
    assert_allclose(both[0].pressure, both[1].pressure, atol=1e-11, equal_nan=False)
    assert_allclose(both[0].velocity, both[1].velocity, atol=1e-11, equal_nan=False)
    with pytest.raises(ValueError, match="receiver at"):
        problem(parallel=1, degree=2).solve(0.1, callbacks=[du.Receivers(mine + 1.5, [0])])


def test_each_rank_gets_the_points_that_it_passed(on_ranks):
    on_ranks(3, on_several_ranks)


@pytest.mark.parametrize(
    ("points", "times", "region", "message"),
    [
        ((0.1, 0.2), [0], None, r"pass shape \(n, 2\)"),
        ([(0, 1.5)], [0], None, r"receiver at \(0, 1\.5\) lies outside the domain"),
        ([(0, np.nan)], [0], None, "is not finite"),
        ([(0.9, 0.9)], [0], "rod", "is not in region 'rod'"),
        ([(0, 0)], [0], "rood", "did you mean 'rod'"),
        ([(0, 0)], 0.1, None, "give a list"),
        ([(0, 0)], [0.2], None, r"keep its times within \[0, 0\.1\]"),
        ([(0, 0)], [np.nan], None, "wants t = nan"),
    ],
)
def test_bad_receivers(points, times, region, message):
    with pytest.raises(ValueError, match=message):
        problem().solve(0.1, callbacks=[du.Receivers(points, times, region=region)])
