"""Materials that vary faster than the waves are refined for, or warned of."""

import re

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du
from dolfinx_unfitted.model.rules import design_for

pytestmark = pytest.mark.filterwarnings("error")

BOX, SOURCE = [(0, 0), (2000, 2000)], du.PointSource((500, 1700), du.Ricker(3))
_X, _Y = np.meshgrid(25.0 * np.arange(81), 25.0 * np.arange(81)[::-1])
BODY = du.Raster(
    np.where(np.hypot(_X - 1000, 1.5 * (_Y - 900)) < 500, 4500, 2000),
    [(-12.5, -12.5), (2012.5, 2012.5)],
)
ROUGH, WATER = {"background": du.Material(rho=2000, c=BODY)}, du.Material(rho=2000, c=2000)


def traces(problem):
    receivers = du.Receivers([(1500, 1700), (1400, 200), (600, 200)], np.linspace(0, 2, 200))
    problem.solve(2, callbacks=[receivers])
    return receivers.pressure


def on_cells(cells, degree):
    mesh = du.create_mesh(MPI.COMM_SELF, *du.PML().pad(BOX, cells))
    return traces(
        du.AcousticProblem(mesh, ROUGH, degree=degree, sources=[SOURCE], boundary=du.PML())
    )


@pytest.fixture(scope="module")
def error():
    fine = on_cells((80, 80), 4)
    return lambda found: np.linalg.norm(found - fine) / np.linalg.norm(fine)


def design(materials, accuracy=1e-3):
    return design_for(BOX, materials, [SOURCE], {}, accuracy=accuracy, duration=2)


@pytest.mark.long
@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_create_problem_reaches_its_accuracy_on_a_grid_with_a_jump(accuracy, error):
    options = {"sources": [SOURCE], "accuracy": accuracy, "duration": 2}
    assert error(traces(du.create_problem(MPI.COMM_SELF, BOX, {}, ROUGH, **options))) < accuracy


@pytest.mark.long
def test_choose_resolution_warns_of_about_the_true_error(error):
    with pytest.warns(UserWarning, match="'background' varies too fast") as caught:
        chosen = du.choose_resolution(BOX, ROUGH, SOURCE.wavelet, duration=2)
    expected = float(re.search(r"about (\S+),", str(caught[0].message))[1])
    assert expected / 5 < error(on_cells(chosen.cells, chosen.degree)) < 2 * expected


def test_a_smooth_function_costs_no_more_than_its_slowest_speed():
    smooth = du.Material(rho=lambda x: 2000 + x[0], c=lambda x: 2000 + 500 * np.sin(x[1] / 700))
    assert design({"background": smooth}).resolution == design({"background": WATER}).resolution


def test_only_the_rough_region_is_refined():
    plain, rough = (
        design({"background": WATER, "body": body}) for body in (WATER, ROUGH["background"])
    )
    assert rough.resolution.refine["body"] >= 1
    assert rough.resolution.cells[0] < 3 * plain.resolution.cells[0]
    assert not rough.warnings


def test_a_true_jump_is_refined_for_only_so_far_and_then_warned_of():
    jump = {"background": du.Material(rho=1, c=lambda x: 2000 + 2500 * (x[0] + 0.3 * x[1] > 1100))}
    with pytest.warns(UserWarning, match="a region of its own"):
        problem = du.create_problem(MPI.COMM_SELF, BOX, {}, jump, sources=[SOURCE], duration=2)
    plain = design({"background": WATER}).resolution
    assert problem.num_unknowns < 40 * (plain.degree * plain.cells[0]) ** 2


def test_a_function_need_make_sense_only_in_its_region():
    root = du.Material(rho=2000, c=lambda x: 2000 + np.sqrt(x[0] - 1000))
    assert not design({"background": WATER, "right": root}).warnings
