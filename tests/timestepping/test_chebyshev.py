"""The Chebyshev scheme has no time error, and `solve` takes it where it is cheaper."""

import logging

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import jv

import dolfinx_unfitted as du
from dolfinx_unfitted.timestepping.chebyshev import ChebyshevStepper
from dolfinx_unfitted.timestepping.system import Load
from dolfinx_unfitted.timestepping.warping import Warp
from problems import AIR, BOX, POINTS, ROD, rod


class Oscillators:
    """z'' = -omega^2 z + F."""

    def __init__(self, omega):
        self.omega, self.size = omega, len(omega)

    def leap(self, z, previous, step, force):
        pushed = np.bincount(*force, minlength=self.size)
        previous[:] = 2 * z - previous + step**2 * (pushed - self.omega**2 * z)


class Snapshots:
    def __init__(self, times):
        self.times, self.solutions = times, []

    def __call__(self, solution):
        self.solutions.append(solution)


@pytest.mark.parametrize("t_end", [150.3, 20_000.7])
def test_oscillators_follow_their_exact_solution(t_end):
    omega = np.linspace(0.05, 0.6, 8)
    load = Load(np.arange(8), lambda t: np.cos(0.31 * t)[:, None], np.ones((8, 1)))
    times, warp = np.array([0.9 * t_end, t_end]), Warp(1.0, t_end, 0.6)
    stepper = ChebyshevStepper(Oscillators(omega), warp, np.ones(8), [load], times)
    for t in times:
        while stepper.reach < t:
            stepper.step()
        scale, phase = 1 / (omega**2 - 0.31**2), omega * t
        z = np.sin(phase) / omega + scale * (np.cos(0.31 * t) - np.cos(phase))
        rate = np.cos(phase) + scale * (omega * np.sin(phase) - 0.31 * np.sin(0.31 * t))
        assert stepper.state_at(t) == pytest.approx(np.array([z, rate]), abs=2e-8 * scale.max())


def test_the_weights_of_the_last_iterates_are_bessel_functions():
    t, n = 3000.4, np.arange(2900, 3100)
    weights = Warp(1.0, t, 1.0).weights(np.array([t]), 4096)[0, 0]
    assert weights[n] == pytest.approx(2 * n / t * jv(2 * n, 2 * t), abs=1e-10)


def smooth_case(**options):
    def bump(x):
        return np.exp(-((x[0] + 0.55) ** 2 + (x[1] + 0.3) ** 2) / 0.11**2)

    data = {
        "initial_pressure": bump,
        "initial_velocity": lambda x: (bump(x), -0.5 * bump(x)),
        "sources": [du.Source(bump, lambda t: np.cos(9 * t))],
    }
    box, regions = 1.5 * np.array(BOX), {"rod": du.Circle((0.33, 0.21), 0.41)}
    mesh = du.create_mesh(MPI.COMM_SELF, box, (30, 30), regions)
    return du.AcousticProblem(mesh, {"background": AIR, "rod": ROD}, degree=5, **(data | options))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_traces_and_snapshots_equal_the_taylor_schemes():
    case, results = smooth_case(), []
    for scheme in ("chebyshev", "taylor"):
        receivers = du.Receivers(POINTS, np.linspace(0.8, 0, 150))
        snapshots = Snapshots([0.0, 0.03, 0.5, 0.5, 0.61])
        last = case.solve(0.8, scheme=scheme, local_steps=False, callbacks=[receivers, snapshots])
        assert [s.t for s in snapshots.solutions] == snapshots.times and last.scheme == scheme
        fields = [(s.pressure(POINTS), *s.velocity(POINTS).T) for s in (*snapshots.solutions, last)]
        results.append((np.array(fields), receivers.pressure, receivers.velocity))
    for ours, theirs in zip(*results, strict=True):
        assert abs(ours - theirs).max() < 2e-6


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_solve_takes_the_cheaper_scheme_and_says_which(caplog):
    def chosen(t_end, callbacks=(), problem=None, **options):
        materials = {"background": AIR, "rod": ROD}
        case = du.AcousticProblem(mesh, materials, degree=3, **(problem or {}))
        return case.start(t_end, scheme="auto", callbacks=callbacks, **options).scheme

    mesh = rod(MPI.COMM_SELF)
    with caplog.at_level(logging.INFO, "dolfinx_unfitted"):
        assert chosen(5.0) == "chebyshev"
    assert "chebyshev" in caplog.text
    assert chosen(5.0, [du.Receivers([(0, 0)], np.linspace(0, 5, 999))]) == "chebyshev"
    assert chosen(0.01) == chosen(0.0) == "taylor"
    assert chosen(5.0, [Snapshots(np.linspace(0, 5, 200))]) == "taylor"
    assert chosen(5.0, order=4) == chosen(5.0, time_step=1e-3) == "taylor"
    assert chosen(5.0, problem={"boundary": "absorbing"}) == "taylor"
    assert chosen(5.0, problem={"sources": [du.Source(lambda x, t: x[0] * t)]}) == "taylor"
