"""An axis, transducers, spectra, peaks and transmission loss in case files."""

import tomllib
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import special

from dolfinx_unfitted.case.study import Study

SEA = """
domain = {corners = [[0, -200], [400, 0]], axis = "left", boundary = {top = "soft"}}
time = {end = 0.7}
background = {rho = 1025, c = 1500}
sources = [{position = [0, -60], wavelet = "ricker", frequency = 12, amplitude = -3}]
receivers = [{points = [[100, -50]], names = ["=buoy"]}]
[output]
snapshots = 2
spectrum = [10, 15.5]
transmission_loss = [{line = [[40, -30], [400, -30]], count = 50}, {line = [[0, -100], [0, -200]]}]
"""
BOWL = """
domain = {corners = [[-0.3, 0], [1.5, 0.8]], axis = "bottom", pml_cells = 4}
time = {end = 6}
mesh = {cells = [9, 4], degree = 3}
background = {rho = 1, c = 1}
regions = [
  {name = "ball", shape = "circle", centre = [0.9, 0], radius = 0.2, rho = 2, c = 1.2, attenuation = {q = 20, frequency = 1}},
  {name = "ring", shape = "circle", centre = [1.1, 0.5], radius = 0.1, obstacle = "hard"},
]
receivers = [{points = [[0.5, 0], [0.9, 0.1]]}]
output = {snapshots = 0, spectrum = 1, peak_pressure = true}
[[sources]]
type = "transducer"
arc = [[0.1, -0.5], [0, 0], [0.1, 0.5]]
weights = [1, 0.5, 2, 0.5, 1]
focus = [0.6, 0]
wavelet = "ricker"
frequency = 1
"""  # noqa: E501


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize("in_space", [True, False], ids=["space", "plane"])
def test_the_loss_under_a_free_surface_is_lloyds(command, in_space):
    case = SEA if in_space else SEA.replace('axis = "left", ', "").replace("0.7}", "1.5}")
    assert command("run case.toml", case)[::2] == (0, "")
    folder, k = Path("case_results"), 2 * np.pi * np.array([10, 15.5]) / 1500

    def green(r):
        """Over rho omega, for a unit volume rate and the time factor exp(i omega t)."""
        return (
            1j * np.exp(-1j * k * r) / (4 * np.pi * r)
            if in_space
            else special.hankel2(0, k * r) / 4
        )

    def mirrored(x, y):
        return green(np.hypot(x, y + 60)[:, None]) - green(np.hypot(x, y - 60)[:, None])

    losses = table(folder / "transmission_loss.csv")
    exact = -20 * np.log10(abs(mirrored(*losses.T[:2]) / green(1)))
    assert losses.shape == (550, 4) and losses[:, 2:] == pytest.approx(exact, abs=0.05)
    frequencies, amplitudes, phases = table(folder / "response.csv").T
    exact = -3 * 1025 * 1500 * k * mirrored(np.array([100]), -50)[0]
    assert frequencies.tolist() == [10, 15.5]
    assert amplitudes * np.exp(1j * phases) == pytest.approx(exact, rel=1e-3)
    assert "amplitude =buoy (Pa)" in (folder / "response.csv").read_text()
    assert ("(J)" in (folder / "energy.csv").read_text()) == in_space
    for name in ("transmission_loss", "amplitude_0001", "amplitude_0002"):
        assert imread(folder / f"{name}.png")[..., :3].std() > 0.03


def test_the_loss_in_an_obstacle_is_not_a_number(command):
    rock = 'regions = [{name = "rock", shape = "circle", centre = [200, -40], radius = 25, obstacle = "soft"}]'  # noqa: E501
    case = f"{rock}\nmesh = {{accuracy = 0.05}}{SEA}pictures = false"
    assert command("run case.toml", case)[0] == 0
    x, y, loss, _ = table("case_results/transmission_loss.csv").T
    assert np.array_equal(np.isnan(loss), np.hypot(x - 200, y + 40) < 25)


def maps(folder):
    with h5py.File(Path(folder, "maps.vtkhdf")) as file:
        return {name: data[:] for name, data in file["VTKHDF/PointData"].items()}


def test_one_two_and_three_ranks_and_a_later_end_give_the_same_maps(command, mpirun):
    assert command("run case.toml -o 1", BOWL)[0] == 0
    run = "-m", "dolfinx_unfitted", "run", "case.toml", "-o"
    mpirun(2, *run, 2)
    assert "died away" in command("run case.toml -o 3", BOWL.replace("end = 6", "end = 2"))[2]
    Path("case.toml").write_text(BOWL)
    mpirun(3, *run, 3, "--resume")
    alone = maps("1")
    assert set(alone) == {"response 1 Hz", "maximum", "minimum"}
    # A later end takes steps of other lengths.
    for folder, bound in (("2", 1e-9), ("3", 1e-5)):
        for name, values in maps(folder).items():
            assert abs(values - alone[name]).max() < bound * abs(values).max()
        assert table(f"{folder}/response.csv") == pytest.approx(table("1/response.csv"), abs=1e-4)
        assert imread(f"{folder}/peak_pressure.png")[..., :3].std() > 0.05


@pytest.mark.parametrize(
    ("keys", "delays", "weights"),
    [
        ("focus = [0.4, 0.3]", [0, 0.5 - 0.1 * np.sqrt(13), 0.5 - 0.1 * np.sqrt(10), 0.2], None),
        ("direction = [1, 1]\nspeed = 2", np.array([0, 0.2, 0.3, 0.4]) / np.sqrt(8), None),
        ("direction = [-3, 0]\nelements = 3", [0.4, 0.2, 0.2, 0.2], None),
        ("delays = [0.1, 0, 0.3]\nweights = [1, -2, 3]", [0.1, 0, 0, 0], [1, -2, -2, -2]),
    ],
)
def test_a_transducer_is_focused_steered_and_shaded(tmp_path, keys, delays, weights):
    start = BOWL[: BOWL.index("arc =")]
    path = "points = [[0, 0], [0.3, 0], [0.6, 0]]"
    (tmp_path / "a.toml").write_text(f'{start}{path}\n{keys}\nwavelet = "ricker"\nfrequency = 1')
    (source,) = Study(MPI.COMM_SELF, tmp_path / "a.toml").sources
    x = np.array([[0, 0.2001, 0.3, 0.3999], [0, 0, 0, 0], [0, 0, 0, 0]])
    assert source.delay(x) == pytest.approx(delays, abs=2e-4)
    assert (source.weight and source.weight(x).tolist()) == weights


SECOND = '{position = [0, -9], wavelet = "ricker", frequency = %s}, {position'


@pytest.mark.parametrize(
    ("case", "old", "new", "message"),
    [
        ("sea", 'top = "soft"', 'LEFT = "pml"', "the side 'left' is the axis"),
        ("sea", '"left"', '"top"', "domain.axis"),
        ("sea", "spectrum = [10, 15.5]", "", "needs its frequencies"),
        ("sea", "15.5", "10.0", "lists a frequency twice"),
        ("sea", "15.5", "1e5", "no spectrum at 100000 Hz"),
        ("sea", "[400, -30]", "[400, 30]", "leaves the domain"),
        ("sea", "[0, -60]", "[5, -60]", "the source is a ring"),
        ("sea", "{position", SECOND % 12, "from one point source"),
        ("sea", "{position", SECOND % 13, "steady state for one wavelet"),
        ("sea", "{position", "{focus = [1, 1], position", 'without type = "transducer"'),
        ("bowl", "end = 6", 'end = 6, scheme = "chebyshev"', "needs the Taylor scheme"),
        ("bowl", "focus", "elements = 4\nfocus", "number of elements"),
        ("bowl", "focus", "direction = [1, 0]\nfocus", "exclude each other"),
        ("bowl", "focus = [0.6, 0]", "speed = 1", "without a focus"),
        ("bowl", "[0, 0], [0.1", "[0.1, 0], [0.1", "is straight"),
        ("bowl", "{rho = 1, c = 1}", '{obstacle = "hard"}', "give 'speed'"),
        ("bowl", "[0.1, 0.5]]", "[0.1, 3]]", "outside the domain"),
    ],
)
def test_what_has_no_meaning_is_refused(command, case, old, new, message):
    text = {"sea": SEA, "bowl": BOWL}[case].replace(old, new, 1)
    assert tomllib.loads(text)
    status, _, errors = command("run case.toml", text)
    assert status == 1 and message in errors
