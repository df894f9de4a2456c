"""Spectra and peak pressures, against exact fields and against traces."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import integrate

import dolfinx_unfitted as du
from problems import POINTS, problem

UNIT, PULSE = du.Material(rho=1, c=1), du.Ricker(1.0)
HEARD = np.array([(0, 0.2), (0, 0.9), (0.3, 0.1), (0.7, 0), (0.95, 0.95)])
DISTANCES = np.hypot(*(HEARD - (0, -0.8)).T)[:, None]


@pytest.fixture(scope="module")
def in_space():
    source = du.PointSource((0, -0.8), PULSE)
    box, materials = [(0, -1), (1, 1)], {"background": UNIT}
    return du.create_problem(
        MPI.COMM_SELF, box, {}, materials, sources=[source], accuracy=2e-5, axis="left"
    )


@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_the_response_of_a_point_in_space(in_space, scheme):
    spectrum = du.Spectrum([1.5, 0.4, 1.0])
    in_space.solve(6.0, scheme=scheme, callbacks=[spectrum])
    k = 2 * np.pi * spectrum.frequencies
    exact = 1j * k * np.exp(-1j * k * DISTANCES) / (4 * np.pi * DISTANCES)
    assert spectrum.response(HEARD) == pytest.approx(exact, rel=1e-4)
    f = spectrum.frequencies
    ricker = 2 * f**2 / np.sqrt(np.pi) * np.exp(-(f**2) - 1j * k * PULSE.delay)
    assert spectrum.pressure(HEARD) == pytest.approx(exact * ricker, rel=1e-4)


def test_the_peaks_of_a_point_in_space(in_space):
    peaks = du.PeakPressure()
    assert in_space.solve(6.0, callbacks=[peaks]).scheme == "taylor"
    t = np.linspace(0, 3, 100_001)
    exact = np.gradient(PULSE(t), t).max() / (4 * np.pi * DISTANCES[:, 0])
    assert peaks.maximum(HEARD) == pytest.approx(exact, rel=1e-4)
    assert peaks.minimum(HEARD) == pytest.approx(-exact, rel=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [("refined", {}), ("lossy axis", {}), ("soft", {"operator": "assembled"})],
)
def test_both_are_those_of_the_traces_up_to_the_very_end(name, options):
    case = problem(name, sources=[du.PointSource((-0.4, 0.5), du.Ricker(4.0))], **options)
    space = case.matrices.pressure_space
    nodes = space.positions(space.cells[:1])
    nodes = nodes[np.hypot(*(nodes - (-0.5, 0.6)).T) < 0.12]
    traces = du.Receivers(nodes, np.linspace(0, 0.4321, 2001))
    spectrum, peaks = du.Spectrum(2.0), du.PeakPressure()
    case.solve(0.4321, callbacks=[spectrum, peaks, traces])
    exact = integrate.simpson(traces.pressure * np.exp(-4j * np.pi * traces.times), traces.times)
    assert spectrum.pressure(nodes)[:, 0] == pytest.approx(exact, rel=1e-6)
    assert peaks.maximum(nodes) == pytest.approx(traces.pressure.max(axis=1), abs=1e-3)
    assert peaks.minimum(nodes) == pytest.approx(traces.pressure.min(axis=1), abs=1e-3)


def test_initial_data_have_one_spectrum_in_both_schemes():
    mesh = du.create_mesh(MPI.COMM_SELF, [(0, -1.5), (1.5, 1.5)], (15, 30))
    case = du.AcousticProblem(
        mesh,
        {"background": UNIT},
        degree=4,
        axis="left",
        boundary=du.PML(),
        initial_pressure=lambda x: np.exp(-(x[0] ** 2 + x[1] ** 2) / 0.2**2),
    )
    found = []
    for scheme in ("taylor", "chebyshev"):
        spectrum = du.Spectrum([1.0, 2.5])
        case.solve(2.5, scheme=scheme, callbacks=[spectrum, du.Receivers([(0, 0)], [0.01])])
        found.append(spectrum.pressure([(0, 0), (0.1, 0.2), (0.6, 0)]))
    assert found[1] == pytest.approx(found[0], rel=1e-4)
    with pytest.raises(ValueError, match="share no wavelet"):
        spectrum.response([(0, 0)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scheme", ["chebyshev", "taylor"])
def test_a_resumed_run_gathers_the_same(scheme, tmp_path):
    def maps():
        return [du.Spectrum([1, 2]), du.PeakPressure()][: 1 + (scheme == "taylor")]

    case, whole, resumed = problem("axis"), maps(), maps()
    run = case.start(2.5, scheme=scheme, callbacks=whole)
    while run.t < 0.7:
        run.step()
    du.io.save_checkpoint(run, tmp_path / "run.h5")
    for rest in (run, du.io.load_checkpoint(case, tmp_path / "run.h5", callbacks=resumed)):
        while not rest.finished:
            rest.step()
    assert resumed[0].pressure(POINTS) == pytest.approx(whole[0].pressure(POINTS), abs=1e-12)
    if scheme == "taylor":
        assert resumed[1].minimum(POINTS) == pytest.approx(whole[1].minimum(POINTS), abs=1e-12)


@pytest.mark.parametrize("callback", [du.Spectrum(1.0), du.PeakPressure()], ids=repr)
def test_a_run_that_ends_too_soon_warns(in_space, callback):
    with pytest.warns(UserWarning, match="ended before the field died away"):
        in_space.solve(3.0, callbacks=[callback])


def test_a_frequency_that_the_wavelet_lacks_warns(in_space):
    spectrum = du.Spectrum([1.0, 3.5])
    in_space.solve(6.0, callbacks=[spectrum])
    with pytest.warns(UserWarning, match="of its most at 3.5 Hz"):
        spectrum.response(HEARD)


def test_what_cannot_be_gathered_is_refused(in_space):
    with pytest.raises(ValueError, match="cannot serve a PeakPressure"):
        in_space.solve(1.0, scheme="chebyshev", callbacks=[du.PeakPressure()])
    with pytest.raises(ValueError, match="no spectrum at 500000 Hz"):
        in_space.solve(1.0, callbacks=[du.Spectrum(5e5)])
    with pytest.raises(ValueError, match="The Spectrum is empty"):
        du.Spectrum(1.0).pressure(HEARD)
    for frequencies in ([], [1, -1], np.nan, [[1, 2]]):
        with pytest.raises(ValueError, match="give positive numbers"):
            du.Spectrum(frequencies)
