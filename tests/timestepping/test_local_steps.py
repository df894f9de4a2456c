"""Local time stepping: its order, and its stability, of which there is no proof."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from dolfinx_unfitted.timestepping.taylor import TaylorStepper
from problems import AIR, BOX, ROD
from stability import eigenmode, largest_growth, local_expansion, strip

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def bump(x):
    return np.exp(-((x[0] + 0.1) ** 2 + x[1] ** 2) / 0.2**2)


@pytest.fixture(scope="module")
def speck():
    """A small rod, which needs several levels, under a pulse, with a source and a PML."""
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (24, 24), {"rod": du.Circle((0.02, 0.03), 0.02)})
    sources = [du.Source(bump, np.cos), du.Source(lambda x, t: bump(x) * np.sin(3 * t + x[0]))]
    options = {"initial_pressure": bump, "sources": sources, "boundary": {"left": du.PML(6)}}
    return du.AcousticProblem(mesh, {"background": AIR, "rod": ROD}, degree=2, **options)


def run(case, **options):
    points = np.outer(np.geomspace(1e-3, 0.9, 25), (-1, 0.3)) + np.array([0.02, 0.03])
    receivers = du.Receivers(points, np.linspace(0, 0.11, 12))
    simulation = case.start(0.11, callbacks=[receivers], **options)
    while not simulation.finished:
        simulation.step()
    last = simulation.solution()
    assert last.pressure(points) == pytest.approx(receivers.pressure[:, -1], abs=1e-13)
    assert last.velocity(points) == pytest.approx(receivers.velocity[:, -1], abs=1e-13)
    return simulation, receivers.pressure


def test_local_steps_agree_with_global_ones(speck):
    uniform, reference = run(speck, order=8, local_steps=False)
    local, traces = run(speck, order=8, time_step=0.012)
    assert len(local.substeps) >= 2 and not uniform.substeps
    assert local.time_step > 6 * uniform.time_step
    assert abs(traces - reference).max() < 1e-6


@pytest.mark.parametrize("order", [2, 3, 4, 6, 8])
def test_local_steps_have_the_order_of_the_scheme(order):
    """With the levels fixed, a discrete eigenmode must oscillate as a cosine."""
    errors, case = [], strip(2, ROD, refine=1)
    mode, frequency = eigenmode(case, 8)
    for shrink in (1, 2):
        expansion = local_expansion(case, order, shrink=shrink)
        errors.append(expansion_error(expansion, mode, frequency, 6 * shrink))
    assert np.log2(errors[0] / errors[1]) > order - 0.3
    assert errors[1] < (frequency * expansion.step) ** order


def expansion_error(expansion, mode, frequency, count):
    stepper = TaylorStepper(expansion, np.stack([0 * mode, mode]), [])
    for _ in range(count):
        stepper.step()
    t, slots = stepper.reach, expansion.system.layout.pressure_slots
    exact = np.outer([np.sin(frequency * t), np.cos(frequency * t)], mode)
    return abs(stepper.state_at(t) * [[frequency], [1]] - exact)[:, slots].max() / abs(mode).max()


@pytest.mark.parametrize(
    ("degree", "order", "material", "fraction"),
    [
        (1, 4, ROD, 1.0),
        (2, 4, du.Material(rho=1e-3, c=0.25), 0.7),
        (2, 2, du.Obstacle("hard"), 1.0),
        (3, 8, ROD, 1.0),
        (2, 8, du.Material(rho=8.0, c=4.0), 0.8),
    ],
)
def test_no_eigenvalue_of_a_step_lies_outside_the_unit_circle(degree, order, material, fraction):
    expansion = local_expansion(strip(degree, material), order, fraction=fraction)
    assert largest_growth(expansion) <= 1e-12
