"""Attenuation against its laws, and against exact solutions with complex wavenumbers."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted.case.study import Study
from exact import lossy
from problems import AIR, BOX
from test_impedance import CASE
from test_restart import resume_all, store_along

WAVELET = du.Ricker(1.0)


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def duct(material, points, t_end, **options):
    """Traces of a plane pulse that starts at x = 0."""
    corners, cells = du.PML().pad([(-0.5, 0), (3, 0.125)], (28, 1), sides=["left", "right"])
    mesh = du.create_mesh(MPI.COMM_SELF, corners, cells)
    sheet = du.Source(lambda x: np.exp(-((x[0] / 0.08) ** 2)) / (0.08 * np.sqrt(np.pi)), WAVELET)
    boundary = {"left": du.PML(), "right": du.PML(), "top": "hard", "bottom": "hard"}
    problem = du.AcousticProblem(
        mesh, {"background": material}, degree=5, sources=[sheet], boundary=boundary
    )
    traces = du.Receivers([(x, 0.1) for x in points], np.arange(0, t_end, 0.05))
    problem.solve(t_end, callbacks=[traces], **options)
    return traces


def power_law(q, exponent):
    db_per_cm = np.pi / q * 20 / np.log(10) / 100
    return du.PowerLaw(db_per_cm, 1.0, exponent), lossy.power_law(1.0, db_per_cm, 1.0, exponent)


LAWS = {f"Q = {q}": (du.ConstantQ(q, 1.0), lossy.constant_q(1.0, q, 1.0)) for q in (10, 200)}
LAWS |= {
    f"y = {y}, Q = {q}": power_law(q, y) for y, q in [(0.5, 10), (1, 30), (1.5, 200), (1.9, 50)]
}


def law_errors(law, gamma, **options):
    """Those of the loss and of the phase speed, from 0.25 to 2.5 Hz, between two receivers."""
    traces = duct(du.Material(rho=1, c=1, attenuation=law), (0.75, 2.75), 25, **options)
    # A complex frequency damps the pulse's long tail, which the end of the run cuts off.
    s = 0.3 + 2j * np.pi * np.geomspace(0.25, 2.5, 15)
    near, far = traces.pressure @ np.exp(-np.outer(traces.times, s))
    excess = -np.log(far / near * np.exp(2 * gamma(s))) / 2
    return abs(excess.real / gamma(1j * s.imag).real).max(), abs(excess.imag / gamma(s).imag).max()


@pytest.mark.parametrize("name", LAWS)
def test_a_plane_pulse_follows_the_law_over_a_decade(name):
    loss, speed = law_errors(*LAWS[name])
    assert loss < 1e-2 and speed < 1e-4


def test_so_it_does_with_the_taylor_scheme():
    loss, speed = law_errors(*LAWS["Q = 10"], scheme="taylor")
    assert loss < 1e-2 and speed < 1e-4


def lossy_rod_error(cells, degree, **options):
    rod = du.Material(rho=2.5, c=1.4, attenuation=du.PowerLaw(0.02, 1.0, 1.3))
    fluid = du.Material(rho=1, c=1, attenuation=du.ConstantQ(30, 1.0))
    regions, position = {"rod": du.Circle((0, 0), 0.43)}, (-0.8, 0.3)
    mesh = du.create_mesh(
        MPI.COMM_SELF, *du.PML().pad(BOX, (cells, cells)), regions, min_delta=0.01
    )
    problem = du.AcousticProblem(
        mesh,
        {"background": fluid, "rod": rod},
        degree=degree,
        sources=[du.PointSource(position, WAVELET)],
        boundary=du.PML(),
    )
    traces = du.Receivers(
        [(0.9, -0.1), (0.1, 0.2), (-0.2, -0.9), (0.44, 0)], np.linspace(0, 6, 121)
    )
    problem.solve(6.0, callbacks=[traces], **options)
    media = (2.5, lossy.power_law(1.4, 0.02, 1.0, 1.3)), (1.0, lossy.constant_q(1.0, 30, 1.0))
    series = lossy.point_source_beside_rod(
        traces.points.T, traces.times, position, WAVELET, 0.43, *media
    )
    return relative(traces.pressure, series)


def test_a_lossy_rod_in_a_lossy_fluid_converges_to_the_series():
    coarse, fine = lossy_rod_error(10, 4), lossy_rod_error(20, 4)
    assert coarse < 1e-3 and fine < 1e-4 and np.log2(coarse / fine) > 3.5


def test_a_loss_that_varies_is_that_of_thin_layers():
    def q(x):
        return 15 + 60 * np.exp(-(((x[0] - 1.5) / 0.4) ** 2))

    traces = duct(du.Material(rho=1, c=1, attenuation=du.ConstantQ(q, 1.0)), [2.9], 8)
    middles = np.linspace(0, 2.8, 401)[1::2]
    layers = [(1, lossy.constant_q(1, q([x]), 1), 2.8 / 200) for x in (*middles, 3)]
    sharp = lossy.plane_pulse([2.9], np.linspace(0, 8.5, 1701), WAVELET, layers)[0]
    # The source has a width, which in the first fluid is nearly a Gaussian in time.
    window = np.exp(-((np.linspace(-0.4, 0.4, 161) / 0.08) ** 2))
    expected = np.convolve(sharp, window / window.sum(), "same")[:1600:10]
    assert relative(traces.pressure[0], expected) < 6e-3


def energies(mass_scaling, steps):
    """Those of random data in a box with a lossy rod, in the first steps and then at intervals."""
    rng = np.random.default_rng(0)
    problem = du.AcousticProblem(
        problems.rod(MPI.COMM_SELF, (6, 5)),
        {"background": AIR, "rod": problems.LOSSY},
        degree=2,
        initial_pressure=lambda x: rng.normal(size=x.shape[1]),
    )
    run = problem.start(order=4, mass_scaling=mass_scaling)
    result = [run.solution().energy()]
    while run.num_steps < steps:
        run.step()
        if run.num_steps < 20 or run.num_steps % 100 == 0:
            result.append(run.solution().energy())
    return np.array(result)


@pytest.mark.parametrize("mass_scaling", [False, True])
def test_random_data_only_lose_energy(mass_scaling):
    history = energies(mass_scaling, 1500)
    assert np.diff(history).max() < 0 and history[-1] < 0.5 * history[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scheme", ["taylor", "chebyshev"])
def test_a_lossy_run_resumes(scheme, tmp_path):
    problem = problems.problem("lossy layers", degree=2)
    options = {"scheme": scheme, "mass_scaling": True}
    resume_all(problem, 3.0, *store_along(problem, 3.0, tmp_path, [0.7], **options))


def test_a_case_file_takes_each_law(tmp_path):
    def law(text):
        (tmp_path / "case.toml").write_text(
            CASE.replace("c = 1500", f"c = 1500\nattenuation = {{{text}}}")
        )
        return Study(MPI.COMM_SELF, tmp_path / "case.toml").materials["background"].attenuation

    assert law("db_per_cm = 0.5, frequency = 1e6, exponent = 1.1") == du.PowerLaw(0.5, 1e6, 1.1)
    assert law("q = 80, frequency = 50") == du.ConstantQ(80, 50)
    gamma = lossy.constant_q(1500, law("db_per_wavelength = 0.5, frequency = 25").q, 25)(
        2j * np.pi * 70
    )
    assert 20 / np.log(10) * gamma.real * 2 * np.pi / gamma.imag == pytest.approx(0.5, rel=1e-12)
    with pytest.raises(ValueError, match="'exponent' is missing"):
        law("db_per_cm = 0.5, frequency = 1e6")


def test_what_cannot_be_served_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="amplify"):
        du.PowerLaw(-1, 1, 1)
    with pytest.raises(ValueError, match="from 0 to 2"):
        du.PowerLaw(1, 1, 2.5)
    with pytest.raises(ValueError, match="give PowerLaw"):
        du.Material(rho=1, c=1, attenuation=0.5)
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (12, 12))

    def problem(law, source):
        materials = {"background": du.Material(rho=1, c=1, attenuation=law)}
        return du.AcousticProblem(mesh, materials, degree=5, sources=[source], boundary=du.PML(2))

    point = du.PointSource((0, 0), du.Ricker(0.1))
    with pytest.raises(ValueError, match="'background' loses 400 dB"):
        problem(du.PowerLaw(4, 1, 1), point)
    with pytest.warns(UserWarning, match="No passive fluid"):
        problem(power_law(10, 1.9)[0], du.PointSource((0, 0), WAVELET))
    with pytest.raises(ValueError, match="plane wave cannot enter through 'background'"):
        problem(du.ConstantQ(50, 1), du.PlaneWave((1, 0), WAVELET)).start()
    fitted = problem(du.ConstantQ(50, 1), point)
    fitted.sources = [du.PointSource((0, 0), du.Ricker(1.5))]
    with pytest.warns(UserWarning, match="lies beyond that"):
        fitted.start()
