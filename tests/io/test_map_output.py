"""Pictures and files of maps show the exact field."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from matplotlib.figure import Figure

import dolfinx_unfitted as du

PULSE = du.Ricker(1.0, amplitude=5)


@pytest.fixture(scope="module")
def gathered():
    """The maps of a point in space, on an axis at x = 2."""
    regions = {"same": du.Circle((2.5, 0.4), 0.3)}
    materials = {"background": du.Material(rho=1, c=1), "same": du.Material(rho=1 + 1e-7, c=1)}
    problem = du.create_problem(
        MPI.COMM_SELF,
        [(2, -1), (3, 1)],
        regions,
        materials,
        sources=[du.PointSource((2, -0.8), PULSE)],
        axis="left",
    )
    maps = [du.Spectrum([0.75, 1.0]), du.PeakPressure()]
    problem.solve(6.0, callbacks=maps)
    return maps


def distances(x, y):
    return np.hypot(x - 2, y + 0.8)


def peak(r):
    t = np.linspace(0, 3, 30_001)
    return np.gradient(PULSE(t), t).max() / (4 * np.pi * r)


def test_vtk_reads_the_response_and_the_peaks(gathered, tmp_path):
    du.io.write_map(gathered, tmp_path / "maps.vtkhdf")
    points = np.random.default_rng(0).uniform((2, -0.3, 0), (3, 1, 0), (200, 3))
    found, r = (
        pyvista.PolyData(points).sample(pyvista.read(tmp_path / "maps.vtkhdf")),
        distances(*points.T[:2]),
    )
    valid = found["vtkValidPointMask"] > 0  # VTK's search misses some points of curved cells
    assert valid.mean() > 0.95
    found, r = {name: values[valid] for name, values in found.point_data.items()}, r[valid]
    exact = 0.375j * np.exp(-1.5j * np.pi * r) / r
    assert found["response 0.75 Hz"] @ (1, 1j) == pytest.approx(exact, rel=2e-3)
    assert found["maximum"] == pytest.approx(peak(r), rel=5e-3)
    assert found["minimum"] == pytest.approx(-peak(r), rel=5e-3)
    with pytest.raises(ValueError, match="exists"):
        du.io.write_map(gathered[0], tmp_path / "maps.vtkhdf")


def shown(image):
    """The pixels of an image, and the distances of their centres from the source."""
    values, (left, right, bottom, top) = np.asarray(image.get_array()), image.get_extent()
    y, x = (np.indices(values.shape) + 0.5) / np.reshape(values.shape, (2, 1, 1))
    return values, distances(left + (right - left) * x, bottom + (top - bottom) * y)


def test_a_picture_in_decibels_has_both_halves(gathered):
    view, ax = [(1.2, 0), (2.6, 1)], Figure().add_subplot()
    du.io.plot_map(gathered[0], ax, frequency=1, decibels=True, limit=0.5, corners=view)
    image, mirrored = ax.images
    levels, r = shown(image)
    assert abs(levels + 20 * np.log10(r)).max() < 0.02
    assert image.get_clim() == mirrored.get_clim() == (-40, 0) and ax.get_xlim() == (1.2, 2.6)
    assert (mirrored.get_transform() - ax.transData).transform((2.8, 1)) == pytest.approx((1.2, 1))
    assert image.colorbar.ax.get_ylabel() == "amplitude (dB re 0.5 Pa)"


def test_a_picture_of_the_peaks(gathered):
    ax = du.io.plot_map(gathered[1], Figure().add_subplot(), corners=[(2, 0), (3, 1)])
    values, r = shown(*ax.images)
    assert abs(values / peak(r) - 1).max() < 5e-3


def test_what_cannot_be_shown_is_refused(gathered, tmp_path):
    spectrum, peaks = gathered
    for subject, options, message in [
        (spectrum, {}, r"give one of \[0.75, 1.0\]"),
        (spectrum, {"frequency": 0.8}, "give one of"),
        (peaks, {"frequency": 1}, "has no frequencies"),
        (peaks, {"decibels": -3}, "decibels"),
        (du.Spectrum(1), {}, "is empty"),
        (du.Receivers([(0, 0)], [0]), {}, "is no map"),
    ]:
        with pytest.raises(ValueError, match=message):
            du.io.plot_map(subject, **options)
    for subject, message in [([peaks, peaks], "repeat a field"), ([], "is no map")]:
        with pytest.raises(ValueError, match=message):
            du.io.write_map(subject, tmp_path / "maps.vtkhdf")
    assert not list(tmp_path.iterdir())
