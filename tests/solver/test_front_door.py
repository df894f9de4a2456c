"""`create_problem` gives the accuracy that it is asked for, with no option of the mesh set."""

from mpi4py import MPI

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
import exact
from dolfinx_unfitted import cli
from dolfinx_unfitted.case.study import Study
from problems import AIR, BOX, ROD

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MUFFLER = """
[domain]
corners = [[0, -0.1], [1.2, 0.1]]
boundary = {top = "hard", bottom = "hard"}
[time]
end = 0.012
[background]
obstacle = "hard"
[[regions]]
name = "air"
shape = "polygon"
points = [[0, -0.02], [0.45, -0.02], [0.45, -0.08], [0.75, -0.08], [0.75, -0.02], [1.2, -0.02],
    [1.2, 0.02], [0.75, 0.02], [0.75, 0.08], [0.45, 0.08], [0.45, 0.02], [0, 0.02]]
rho = 1.2
c = 343
[[sources]]
type = "plane"
direction = [1, 0]
wavelet = "ricker"
frequency = 600
[[receivers]]
points = [[0.2, 0], [1.0, 0]]
[output]
sample_interval = 1e-4
"""


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def traces_of(problem, points, t_end):
    traces = du.Receivers(points, np.linspace(0, t_end, 101))
    problem.solve(t_end, callbacks=[traces])
    return traces


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
def test_a_plane_wave_on_a_rod_has_the_accuracy_asked_for(accuracy, comm=MPI.COMM_SELF):
    wavelet, points = du.Ricker(1.0), [(0.9, 0.1), (-0.8, 0.7), (0.1, 0.2)]
    regions, materials = {"rod": du.Circle((0.1, 0), 0.45)}, {"background": AIR, "rod": ROD}
    options = {"sources": [du.PlaneWave((1, 0), wavelet)], "accuracy": accuracy, "duration": 5}
    traces = traces_of(du.create_problem(comm, BOX, regions, materials, **options), points, 5)
    series = exact.PlaneWaveOnCylinder(wavelet, centre=(0.1, 0), radius=0.45, origin=(-1, 0))
    assert relative(traces.pressure, series.pressure(np.transpose(points), traces.times)) < accuracy


@pytest.mark.long
def test_three_ranks_have_it_too(on_ranks):
    on_ranks(3, test_a_plane_wave_on_a_rod_has_the_accuracy_asked_for, 1e-2, MPI.COMM_WORLD)


def test_the_accuracy_holds_with_the_corners_of_a_muffler(tmp_path):
    results = []
    for mesh in ("", "[mesh]\naccuracy = 1e-5\nrefine_corners = 9"):
        (tmp_path / "case.toml").write_text(MUFFLER + mesh)
        problem = Study(MPI.COMM_SELF, tmp_path / "case.toml").problem
        results.append(traces_of(problem, [(0.2, 0), (1, 0)], 0.012).pressure)
    assert max(map(relative, *results)) < 1e-3


def test_a_window_on_a_larger_model_goes_straight_on_through_the_pml():
    """A tilted interface in the PML would be warned of, and so would a region that is not there."""
    bed = shapely.Polygon([(-9, -9), (9, -9), (9, 1.5), (-9, -2.1)])
    graded = du.Material(rho=2, c=lambda x: 1.2 + 0.1 * np.sqrt(1 + x[0]))
    materials, sources = (
        {"background": AIR, "bed": graded},
        [du.PointSource((0, 0.5), du.Ricker(0.5))],
    )
    problem = du.create_problem(
        MPI.COMM_SELF, BOX, {"bed": bed}, materials, sources=sources, accuracy=0.03
    )
    mesh = problem.mesh.induced
    assert mesh.regions[mesh.locate([(1.3, -0.09), (1.3, -0.11)])].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sources": []}, "give frequency"),
        ({"initial_pressure": np.cos}, "give frequency"),
        ({"materials": {"background": AIR}}, "'rod' is in only one"),
        ({"accuracy": 3}, "accuracy is 3"),
        ({"boundary": du.PML}, r"write PML\(\)"),
        ({"comm": BOX}, "communicator"),
    ],
)
def test_a_slip_is_named(change, message):
    arguments = {
        "comm": MPI.COMM_SELF,
        "corners": BOX,
        "regions": {"rod": du.Circle((0, 0), 0.5)},
        "materials": {"background": AIR, "rod": ROD},
        "sources": [du.PointSource((0, 0.7), du.Ricker(1))],
    }
    with pytest.raises(ValueError, match=message):
        du.create_problem(**arguments | change)


def test_a_region_that_fills_the_box_is_warned_of():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (3, 3), {"rod": du.Circle((0, 0), 10)})
    with pytest.warns(UserWarning, match="'rod' covers the whole box"):
        du.AcousticProblem(mesh, {"background": AIR, "rod": ROD}, degree=1)


@pytest.mark.parametrize("rows", [2, 3])
def test_points_given_as_columns_are_refused(rows):
    with pytest.raises(ValueError, match="transpose"):
        du.Receivers(np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0, 0, 0]])[:rows], [0])


def test_check_says_what_sets_each_cost(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(MUFFLER)
    with pytest.raises(SystemExit):
        cli.main(["check", str(tmp_path / "case.toml")])
    output = capsys.readouterr().out
    assert "follow the wavelength in 'air'" in output and "a scaled mass" in output
    assert "between 'air' and 'background'" in output and "busiest cell, near (0." in output


def test_check_blames_a_rough_material_for_its_cells(command):
    np.save("c.npy", np.random.default_rng(0).uniform(1, 1.5, (12, 12)))
    case = """domain = {corners = [[0, 0], [1, 1]], boundary = "hard"}
        time = {end = 5}
        mesh = {accuracy = 0.01}
        sources = [{position = [0.5, 0.5], wavelet = "ricker", frequency = 0.5}]
        [background]
        rho = 1
        c = {file = "c.npy", axes = ["down", "right"], corners = [[0, 0], [1, 1]], unit = "m/s"}"""
    assert "the details of the material in 'background'" in command("check case.toml", case)[1]


def test_start_chooses_as_solve_does():
    source, rod = du.PointSource((-0.7, 0.1), du.Ricker(0.5)), du.Circle((0.1, 0), 0.4)
    materials = {"background": AIR, "rod": ROD}
    problem = du.create_problem(
        MPI.COMM_SELF, BOX, {"rod": rod}, materials, sources=[source], accuracy=1e-2
    )
    started, solved = problem.start(8.0), problem.solve(8.0)
    assert started.scheme == solved.scheme == "chebyshev"
    assert (started.time_step, started.mass_scaling) == (solved.time_step, solved.mass_scaling)
    assert problem.start().scheme == "taylor"
    by_hand = du.create_mesh(MPI.COMM_SELF, BOX, (8, 8), {"rod": rod})
    assert du.AcousticProblem(by_hand, materials, degree=2).start(8.0).scheme == "taylor"
