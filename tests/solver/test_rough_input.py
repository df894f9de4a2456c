"""Wavelets and initial data as people bring them never spoil a run, or its grid, silently."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from dolfinx_unfitted._memory import room_of
from dolfinx_unfitted.solver import resources
from scenes import UNIT, errors

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX, WATER = [(0, 0), (1, 1)], {"background": UNIT}
SAMPLES = np.arange(0, 11, 0.05)
BURST = du.ToneBurst(1, delay=6, cycles=3)(SAMPLES)
NOISE = np.random.default_rng(0).normal(size=len(SAMPLES))
CODA = np.cos(2 * np.pi * SAMPLES) * (1 - SAMPLES / 11) ** 2


def sounding(*wavelets, box=BOX, **options):
    sources = [du.PointSource((0.3, 0.5 - 0.1 * k), w) for k, w in enumerate(wavelets)]
    return du.create_problem(MPI.COMM_WORLD, box, {}, WATER, sources=sources, **options)


def trace(problem, end):
    problem.solve(end, callbacks=[heard := du.Receivers([(0.8, 0.6)], np.linspace(0, end, 400))])
    return heard.pressure


@pytest.mark.parametrize(
    ("wavelet", "cause"),
    [
        (du.Ricker(1, delay=0), "a jump of 100% of its peak at its start"),
        (lambda t: np.cos(2 * np.pi * t), "a jump of 100% of its peak at its start"),
        (du.SampledWavelet(SAMPLES, BURST + 0.01 * NOISE), "noise"),
        (du.SampledWavelet(SAMPLES, np.round(40 * BURST)), "noise"),
        (du.SampledWavelet(SAMPLES, BURST + 0.03 * CODA), "a cut end"),
    ],
)
def test_what_blows_up_the_grid_is_named_with_its_cure(wavelet, cause):
    duration = 15 if isinstance(wavelet, du.SampledWavelet) else 2
    with pytest.warns(UserWarning, match=f"has {cause}.*Taper.*frequency="):
        du.choose_resolution(BOX, WATER, wavelet, accuracy=5e-4, duration=duration)


def test_a_grid_is_never_chosen_for_more_than_the_samples_hold():
    recording = du.SampledWavelet(SAMPLES, BURST + 0.03 * CODA + 0.01 * NOISE)
    with pytest.warns(UserWarning, match="Taper"):
        found = du.choose_resolution(BOX, WATER, recording, duration=15, degree=4)
    assert found.cells <= du.choose_resolution(BOX, WATER, 10, duration=15, degree=4).cells


def refuse_a_huge_grid():
    for side, error in (4, MemoryError), (400, ValueError):
        with pytest.raises(error, match=r"(of memory|too many to mesh).* jump .*frequency="):
            sounding(du.Ricker(1, delay=0), box=[(0, 0), (side, side)], duration=3, accuracy=1e-2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resources, "room_of", lambda comm: room_of(comm)._replace(machines=2e9))
        with pytest.raises(MemoryError, match=r"needs about .* and there is 2 GB.*SI units"):
            sounding(du.Ricker(500))


def test_a_grid_beyond_the_memory_is_refused_before_it_is_built(on_ranks):
    refuse_a_huge_grid()
    on_ranks(2, refuse_a_huge_grid)


def test_a_burst_whose_middle_lies_after_the_end_counts():
    wavelets, options = (du.Ricker(1), du.ToneBurst(3.5, cycles=40)), {"duration": 5.5}
    right = trace(sounding(*wavelets, accuracy=1e-4, frequency=4, **options), 5.5)
    assert errors(trace(sounding(*wavelets, accuracy=1e-2, **options), 5.5), right) < 1e-2
    assert sounding(wavelets[1], accuracy=1e-2, **options).num_unknowns


def test_the_samples_of_a_late_pulse_get_its_grid():
    late, times = du.Ricker(3, delay=2.5), np.linspace(0, 4, 4000)
    own, sampled = (sounding(w, degree=3) for w in (late, du.SampledWavelet(times, late(times))))
    assert sampled.num_unknowns == pytest.approx(own.num_unknowns, rel=0.15)


def test_a_run_far_past_its_duration_is_warned_of():
    room = sounding(du.Ricker(1), accuracy=0.03, boundary="hard")
    room.solve(8)
    with pytest.warns(UserWarning, match="errors grow with time. Choose it for duration=50"):
        room.solve(50)
    with pytest.warns(UserWarning, match="a pulse that starts later was left out"):
        sounding(du.Ricker(1), du.Ricker(1.2, delay=6), accuracy=0.03, duration=4).solve(8)


def test_so_is_one_that_is_stepped_there_by_hand():
    simulation = sounding(du.Ricker(1), accuracy=0.03, boundary="hard", duration=4).start()
    while simulation.t < 11:
        simulation.step()
    with pytest.warns(UserWarning, match="chosen for a duration of 4 s") as caught:
        while simulation.t < 14:
            simulation.step()
    assert len(caught) == 1


def test_a_slow_part_of_a_graded_medium_is_found_under_resolved():
    mesh = du.create_mesh(MPI.COMM_WORLD, BOX, (12, 12))
    graded = du.Material(rho=1, c=lambda x: 0.25 + 1.75 * np.clip((x[0] - 0.7) / 0.3, 0, 1) ** 2)
    sources = [du.PointSource((0.2, 0.5), du.Ricker(3))]
    with pytest.warns(UserWarning, match="under-resolved"):
        du.AcousticProblem(mesh, {"background": graded}, degree=3, sources=sources).start(2)


def heated_ball(**options):
    """The traces on the axis and across it, four radii from a ball with a uniform start."""
    shapes = {"ball": du.Circle((0, 0), 1)}, WATER | {"ball": UNIT}
    options = {"frequency": 2, "accuracy": 1e-2, "axis": "bottom"} | options
    problem = du.create_problem(MPI.COMM_WORLD, [(-4.5, 0), (4.5, 4.5)], *shapes, **options)
    return problem, du.Receivers([(4, 0), (0, 4)], np.linspace(0, 8, 200))


def filtered(transform, times):
    """An even signal from its cosine transform, with half left at a frequency of 2."""
    omega = (np.arange(3000) + 0.5) / 100
    gains = 2 ** -((omega / (4 * np.pi)) ** 4)
    return (gains * transform(omega)) @ np.cos(np.outer(omega, times)) / (100 * np.pi)


def smooth_an_n_wave(scheme):
    def n_wave(w):
        return 2 * (np.sin(w) - w * np.cos(w)) * np.sin(4 * w) / (4 * w**2)

    problem, traces = heated_ball(initial_pressure={"ball": 1.0}, smooth=True)
    problem.solve(8, callbacks=[traces], scheme=scheme)
    assert errors(traces.pressure, [filtered(n_wave, traces.times)]).max() < 1e-2


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
def test_a_smoothed_jump_gives_the_exact_wave_filtered(scheme):
    smooth_an_n_wave(scheme)


def test_a_smoothed_velocity_does_too(on_ranks):
    smooth_a_moving_slab()
    on_ranks(3, smooth_a_moving_slab)


def smooth_a_moving_slab():
    """A slab of width 1 that moves sends a pulse of 1/2 ahead."""
    problem = du.create_problem(
        MPI.COMM_WORLD,
        [(-2, 0), (4, 0.5)],
        {"slab": du.Polygon([(-0.5, 0), (0.5, 0), (0.5, 0.5), (-0.5, 0.5)])},
        WATER | {"slab": UNIT},
        initial_velocity={"slab": (1.0, 0.0)},
        boundary={"left": "pml", "right": "pml", "bottom": "hard", "top": "hard"},
        frequency=2,
        smooth=True,
    )
    problem.solve(6, callbacks=[traces := du.Receivers([(3, 0.2)], np.linspace(0, 6, 200))])
    right = filtered(lambda w: np.sin(w / 2) / w, traces.times - 3)
    assert errors(traces.pressure, [right]) < 1e-3


def test_a_jump_that_is_not_smoothed_is_warned_of_and_a_bump_is_not():
    problem, _ = heated_ball(initial_pressure={"ball": 1.0})
    with pytest.warns(UserWarning, match="too rough for frequency=2.*smooth=True"):
        problem.start(8)
    problem.initial_pressure = lambda x: np.exp(-4 * (x[0] ** 2 + x[1] ** 2))
    problem.start(8)
    problem.initial_velocity = {"ball": (1.0, 0.0)}
    with pytest.warns(UserWarning, match="too rough"):
        problem.start(8)


@pytest.mark.parametrize("field", ["initial_pressure", "initial_velocity"])
def test_a_jump_that_no_region_follows_is_warned_of_if_it_spoils_the_smoothing(field):
    def disc(x):
        inside = 1.0 * (np.hypot(x[0] - 0.5, x[1] - 0.4) < 0.25)
        return inside if field == "initial_pressure" else np.array([inside, 0 * inside])

    options = {field: disc, "frequency": 3, "smooth": True}
    sounding(accuracy=0.03, **options).start(1)
    with pytest.warns(UserWarning, match=r"jump within cells.* Make the outline of the jump"):
        sounding(accuracy=1e-4, **options).start(1)
