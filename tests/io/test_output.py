"""Field files, as VTK reads them, and pictures."""

import subprocess
import sys
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from matplotlib.figure import Figure

import dolfinx_unfitted as du
import problems
from dolfinx_unfitted.io import FieldWriter, plot_pressure, vtk_grid

CENTRE, RADIUS = np.array([0.23, 0.11]), 0.41
TIMES = [0.0, 0.02, 0.05]

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")


def read(path, step):
    reader = pyvista.get_reader(path)
    reader.reader.SetStep(step)
    return reader.read()


def times_in(path):
    reader = pyvista.get_reader(path).reader
    reader.UpdateInformation()
    key = reader.GetExecutive().TIME_STEPS()
    return list(reader.GetOutputInformation(0).Get(key))


def inside(grid, number, reference):
    """The position and the fields at a point within a cell, by VTK's own interpolation."""
    from vtkmodules.vtkCommonCore import reference as pointer

    cell = grid.GetCell(number)
    x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
    cell.EvaluateLocation(pointer(0), [*reference, 0], x, weights)
    ids = [cell.GetPointId(k) for k in range(len(weights))]
    return x, weights @ grid["pressure"][ids], weights @ grid["velocity"][ids]


@pytest.mark.parametrize(("degree", "tolerance"), [(1, 1e-3), (4, 2e-6)])
def test_vtk_interpolates_the_solution_within_curved_cells(degree, tolerance, tmp_path):
    writer = FieldWriter(MPI.COMM_SELF, tmp_path / "a.vtkhdf", TIMES, velocity=True)
    problem = problems.problem("rod", degree=degree, sources=[])
    solution = problem.solve(TIMES[-1], scheme="taylor", callbacks=[writer])
    assert times_in(writer.path) == TIMES
    grid = read(writer.path, 2)
    assert set(grid.celltypes) == {69, 70}
    for reference in [(0.21, 0.37), (0.55, 0.44)]:
        samples = [inside(grid, k, reference) for k in range(grid.n_cells)]
        x, pressure, velocity = map(np.array, zip(*samples, strict=True))
        assert np.array_equal(np.hypot(*(x[:, :2] - CENTRE).T) < RADIUS, grid["region"] == 1)
        assert abs(pressure - solution.pressure(x)).max() < tolerance
        assert abs(velocity[:, :2] - solution.velocity(x)).max() < 10 * tolerance
    assert abs(read(writer.path, 0)["pressure"] - grid["pressure"]).max() > 0.01


def test_cells_follow_the_curve_and_keep_the_jump(tmp_path):
    writer = FieldWriter(MPI.COMM_SELF, tmp_path / "a.vtkhdf", [0.0])
    problem = problems.problem("layers", initial_pressure={"rod": 1.0}, sources=[])
    problem.solve(0.0, callbacks=[writer])
    grid = read(writer.path, 0)
    regions = np.repeat(grid["region"], [cell.n_points for cell in grid.cell])
    assert abs(grid["pressure"] - regions).max() < 1e-11
    distance = np.hypot(*(grid.points[:, :2] - CENTRE).T) - RADIUS
    assert distance[regions == 1].max() < 1e-12 > -distance[regions == 0].min()
    assert np.sum(abs(distance) < 1e-12) >= 2 * 6 * len(problem.mesh.induced.arcs)
    outside = abs(grid.cell_centers().points[:, :2]) > (13 / 17, 7 / 11)
    assert np.array_equal(grid["pml"], outside.any(axis=1))


def test_files_are_replaced_or_continued_only_when_asked(tmp_path):
    path, problem = tmp_path / "a.vtkhdf", problems.problem("empty")

    def write(times, problem=problem, **options):
        writer = FieldWriter(MPI.COMM_SELF, path, TIMES, **options)
        for t in times:
            writer(problem.solve(t, scheme="taylor"))
        return times_in(path)

    assert write(TIMES[:2]) == TIMES[:2]
    with pytest.raises(ValueError, match="exists"):
        write(TIMES)
    with pytest.raises(ValueError, match="another run"):
        write(TIMES, problems.problem("one cell"), mode="a")
    assert write(TIMES[1:], mode="a") == TIMES
    with pytest.raises(ValueError, match="room for 3"):
        write([0.06], mode="a")
    assert write(TIMES[1:], mode="w") == TIMES[1:]


@mock.patch.dict(vtk_grid._CELLS_AT_ONCE, dict.fromkeys(vtk_grid._CELLS_AT_ONCE, 50))
def write_on(comm, path):
    for name in ("soft", "one cell"):
        writer = FieldWriter(comm, f"{path} {name}.vtkhdf", TIMES, velocity=True)
        solution = problems.problem(name, comm).solve(0.05, scheme="taylor", callbacks=[writer])
        ax = plot_pressure(solution, Figure().add_subplot())
        assert (ax is None) == (comm.rank > 0)
        if ax:
            np.save(f"{path} {name}.npy", ax.images[0].get_array().filled(7.0))


def test_three_ranks_write_what_one_does(on_ranks, tmp_path):
    write_on(MPI.COMM_SELF, tmp_path / "1")
    on_ranks(3, write_on, MPI.COMM_WORLD, "3")
    for name in ("soft", "one cell"):
        stems = [Path(tmp_path, f"{ranks} {name}") for ranks in (1, 3)]
        one, three = (read(stem.with_suffix(".vtkhdf"), 2) for stem in stems)
        assert np.array_equal(one.points, three.points)
        assert not one["region"].any()
        for field in ("pressure", "velocity"):
            assert abs(one[field] - three[field]).max() < 1e-11
        one, three = (np.load(stem.with_suffix(".npy")) for stem in stems)
        assert abs(one - three).max() < 1e-11


def test_a_picture_shows_the_pressure_outside_obstacles_and_pmls():
    solution = problems.problem("soft", boundary={"right": du.PML(2)}).solve(0.05)
    (image,) = plot_pressure(solution, Figure().add_subplot()).images
    left, right, bottom, top = image.get_extent()
    assert (left, right, bottom, top) == pytest.approx((-1, 1 - 4 / 17, -1, 1))
    pixels = image.get_array()
    rows, columns = np.random.default_rng(0).integers(pixels.shape, size=(2000, 2)).T
    x = np.column_stack([columns + 0.5, rows + 0.5]) / pixels.shape[::-1] * (right - left, 2) - 1
    values, fluid = pixels[rows, columns], np.hypot(*(x - CENTRE).T) > RADIUS
    assert image.origin == "lower"
    assert np.array_equal(values.mask, ~fluid)
    assert abs(values[fluid] - solution.pressure(x[fluid])).max() < 1e-12


def test_importing_the_package_leaves_the_slow_libraries_alone():
    code = "import sys, dolfinx_unfitted as du; du.io.FieldWriter; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    slow = {"h5py", "matplotlib", "PIL", "pydantic", "scipy.interpolate", "scipy.optimize", "typer"}
    assert not slow & set(modules)


def test_the_example_in_the_manual_runs(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (request.config.rootpath / "docs/formats.md").read_text()
    exec(manual.split("```python")[1].split("```")[0], {})
    assert times_in("fields.vtkhdf") == [0.5, 1.0, 1.5, 2.0, 2.5]
    assert Path("pressure.png").exists()
