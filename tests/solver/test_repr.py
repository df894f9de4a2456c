"""What users see when they print the objects that they made."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from problems import AIR, BOX

TRIANGLE = [(0, 0), (1, 0), (0, 1)]
RICKER = "Ricker(frequency=2.0, delay=0.75, amplitude=1.0)"


@pytest.mark.parametrize(
    "text",
    [
        "Circle((0.45, 0.1), 0.55)",
        "Ellipse((0.0, 1.0), (2.0, 0.5), angle=0.25)",
        "Arc((0.0, 0.0), (1.0, 1.0), (2.0, 0.0))",
        "Below(0.3)",
        f"PointSource((0.5, -1.0), {RICKER})",
        f"PlaneWave((0.0, 1.0), {RICKER})",
        f"PlaneWave((0.0, 1.0), {RICKER}, origin=(0.0, -2.0))",
    ],
)
def test_what_is_made_of_a_few_numbers_prints_as_its_code(text):
    assert repr(eval(text, dict(vars(du)))) == text


def test_the_others_print_a_summary(tmp_path):
    made = {
        "Curve(<ufunc 'exp'>)": du.Curve(np.exp),
        "LevelSet(<ufunc 'exp'>)": du.LevelSet(np.exp),
        "Below(<ufunc 'exp'>)": du.Below(np.exp),
        "Below(<3 points>)": du.Below(TRIANGLE),
        "Spline(<3 points>)": du.Spline(TRIANGLE),
        "Outline(<3 pieces>)": du.Outline(TRIANGLE),
        "Polygon(<POLYGON ((0 0, 1 0, 0 1, 0 0))>)": du.Polygon(TRIANGLE),
        "LabelImage(<1 x 2 pixels>, label=7, smoothing=3)": du.LabelImage([[0, 7]], BOX, label=7),
        f"Source(1.0, {RICKER})": du.Source(1.0, du.Ricker(2)),
        "<Receivers at 3 point(s) and 2 time(s) from 0.5 to 2>": du.Receivers(TRIANGLE, [2, 0.5]),
        "<Receivers at 0 point(s) and 0 time(s)>": du.Receivers([], []),
        f"<FieldWriter of 1 time(s) to {tmp_path / 'a'}>": du.io.FieldWriter(
            MPI.COMM_SELF, tmp_path / "a", [1]
        ),
    }
    assert list(map(repr, made.values())) == list(made)


def test_a_problem_and_its_run_say_where_they_are():
    mesh = du.create_mesh(MPI.COMM_SELF, BOX, (4, 3))
    problem = du.AcousticProblem(mesh, {"background": AIR}, degree=2)
    assert repr(problem) == (
        "<AcousticProblem of degree 2 on a 4 x 3 grid, with 1 region(s) and 63 unknowns>"
    )
    simulation = problem.start(1.0, time_step=0.01)
    simulation.step()
    simulation.step()
    assert repr(simulation) == "<Simulation at t = 0.02 of 1, after 2 taylor steps of 0.01>"
    assert repr(simulation.solution()) == "<Solution at t = 0.02, after 2 taylor steps of 0.01>"
