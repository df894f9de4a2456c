"""A slip in a script gets a refusal or a warning that names its cause."""

import json

from mpi4py import MPI

import dolfinx
import h5py
import numpy as np
import pytest

import dolfinx_unfitted as du

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BOX, END = [(0, 0), (0.06, 0.04)], 2e-4
SPEEDS = 1480 + 5.0 * np.indices((8, 12))[0]
POINT, PULSE = (0.01, 0.02), du.Ricker(2e4)


def create(c=1480, rho=1000, **options):
    given = {"sources": [du.PointSource(POINT, PULSE)], "accuracy": 0.05, "degree": 3} | options
    return du.create_problem(
        MPI.COMM_SELF, BOX, {}, {"background": du.Material(rho=rho, c=c)}, **given
    )


@pytest.fixture(scope="module")
def problem():
    return create(duration=END)


def test_hertz_for_kilohertz():
    slow = create(sources=[du.PointSource(POINT, du.Ricker(20))])
    with pytest.warns(UserWarning, match=r"before the pulse begins.* middle at 0.075 s.* not kHz"):
        slow.start(END)


@pytest.mark.parametrize(
    ("c", "rho"), [(1.48, 1000), (0.343, 1.2), (du.Raster(SPEEDS / 1e3, BOX), 1e3)]
)
def test_kilometres_a_second_are_warned_of_before_the_grid_is_built(c, rho):
    with pytest.raises(UserWarning, match=r"'background' is .*, which looks like km/s"):
        create(c, rho)


def test_other_consistent_units_are_no_slip():
    assert create(1.48, sources=[du.PointSource(POINT, du.Ricker(20))]).num_unknowns < 1e4


@pytest.mark.parametrize(
    ("pixels", "corners", "kind", "message"),
    [
        (SPEEDS, [(0, 0), (60, 40)], UserWarning, "the box is 0.012 pixels across"),
        (SPEEDS, [(0, 0), (6e-5, 4e-5)], UserWarning, "1e-06 of the domain"),
        (SPEEDS, [(0, -0.08), (0.06, -0.04)], ValueError, "outside the domain"),
        (SPEEDS.T, BOX, UserWarning, "not square.* transposed"),
    ],
)
def test_a_raster_out_of_place(pixels, corners, kind, message):
    raster, mesh = du.Raster(pixels, corners), du.create_mesh(MPI.COMM_SELF, BOX, (3, 2))
    with pytest.raises(kind, match=message):
        create(raster)
    with pytest.raises(kind, match=message):
        du.AcousticProblem(mesh, {"background": du.Material(rho=1000, c=raster)}, degree=1)


@pytest.mark.parametrize("pixels", [SPEEDS, SPEEDS[:, :1], SPEEDS[:, ::4]])
def test_a_profile_and_oblong_pixels_are_no_slip(pixels):
    assert create(du.Raster(pixels, BOX)).num_unknowns


@pytest.mark.parametrize(
    "make",
    [
        lambda point: du.PointSource(point, PULSE),
        lambda point: du.PlaneWave(point, PULSE),
        lambda point: du.PlaneWave((1, 0), PULSE, origin=point),
        lambda point: du.Transducer([(0, 0, 0), point], PULSE),
        lambda point: du.Circle(point, 0.1),
        lambda point: du.Spline([(0, 0, 0), (1, 0, 0), point]),
    ],
)
def test_a_third_coordinate_must_be_zero(make):
    make((0.3, 0.5, 0))
    with pytest.raises(ValueError, match="the plane has no z"):
        make((0.3, 0.5, 0.2))


def test_what_is_assigned_to_a_source_is_treated_as_an_argument():
    wave, source = du.PlaneWave((1, 0), PULSE), du.PointSource(POINT, PULSE)
    wave.direction, source.position = (3, 4), [1, 2]
    assert (wave.direction.tolist(), source.position.tolist()) == ([0.6, 0.8], [1, 2])
    with pytest.raises(ValueError, match="read-only"):
        wave.direction *= 2
    with pytest.raises(ValueError, match="the class Ricker itself"):
        source.wavelet = du.Ricker


def test_an_assignment_that_could_have_no_effect_is_refused(problem):
    simulation = problem.start(END, scheme="taylor")
    for own, name in [
        (du.SampledWavelet([0, 1], [0, 1]), "values"),
        (du.Raster(SPEEDS, BOX), "corners"),
        (du.Receivers([POINT], [0]), "times"),
        (du.Spectrum([1]), "frequencies"),
        (simulation, "t_end"),
        (simulation.solution(), "t"),
    ]:
        with pytest.raises(AttributeError, match=f"{name} cannot be assigned: make a new"):
            setattr(own, name, 2 * getattr(own, name))


@pytest.mark.filterwarnings("ignore:The run ended before")
def test_a_finished_spectrum_does_not_follow_its_wavelet():
    wavelet, spectrum = du.Ricker(2e4), du.Spectrum([2e4])
    create(sources=[du.PointSource(POINT, wavelet)]).solve(END, callbacks=[spectrum])
    before, wavelet.amplitude = spectrum.response([(0.05, 0.02)]), 2
    assert spectrum.response([(0.05, 0.02)]) == before != 0


@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
def test_a_checkpoint_is_not_loaded_into_other_frequencies(problem, tmp_path, scheme):
    simulation = problem.start(END, scheme=scheme, callbacks=[du.Spectrum([2e4])])
    simulation.step()
    du.io.save_checkpoint(simulation, path := tmp_path / "run.h5")
    with pytest.raises(ValueError, match="a Spectrum at 20000 Hz, not a Spectrum at 30000 Hz"):
        du.io.load_checkpoint(problem, path, callbacks=[du.Spectrum([3e4])])
    with h5py.File(path, "r+") as file:  # as an earlier release wrote it
        header = json.loads(file.pop("header")[:].tobytes())
        del header["gathered"]
        file["header"] = np.frombuffer(json.dumps(header).encode(), "u1")
    assert du.io.load_checkpoint(problem, path, callbacks=[du.Spectrum([2e4])]).t == simulation.t


def traces(problem):
    receivers = du.Receivers([(0.05, 0.02)], np.linspace(0, END, 20))
    problem.solve(END, callbacks=[receivers])
    return receivers.pressure


def test_sides_that_are_left_out_stay_soft_with_a_warning(problem):
    with pytest.warns(UserWarning, match="leaves out 'left', 'bottom', which makes them soft"):
        partial = create(boundary={"right": "pml", lambda x: x[1] > 0.0399: "hard"}, duration=END)
    named = {"left": "soft", "bottom": "soft", "right": du.PML(), lambda x: x[1] > 0.0399: "hard"}
    assert np.array_equal(traces(partial), traces(create(boundary=named, duration=END)))
    assert np.array_equal(traces(create(boundary="pml", duration=END)), traces(problem))


@pytest.mark.parametrize(
    ("wave", "options", "message"),
    [
        (du.PlaneWave((1, 0), PULSE), {"boundary": "hard"}, "no way in"),
        (du.PlaneWave((1, 1), PULSE), {"axis": "left"}, "only if it runs along it"),
        (du.PlaneWave((1, 0), PULSE, origin=(1, 0)), {}, "inside the box already"),
    ],
)
def test_an_impossible_plane_wave_is_refused_at_once(wave, options, message):
    with pytest.raises(ValueError, match=message):
        create(sources=[wave], **options)


def test_a_function_of_a_mesh_is_no_weight_of_a_transducer():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    weight = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    with pytest.raises(ValueError, match="weight is a Function of a mesh"):
        du.Transducer([(0, 0), (0, 1)], PULSE, weight=weight)
