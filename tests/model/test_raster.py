"""Rasters as functions of position."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_unfitted as du

BOX = [(1.0, -2.0), (4.0, 0.0)]


def centres(rows, columns):
    x, y = 1 + 3 * (np.arange(columns) + 0.5) / columns, -2 * (np.arange(rows) + 0.5) / rows
    return np.array(np.meshgrid(x, y))


def points(low=(1.0, -2.0), high=(4.0, 0.0)):
    return np.random.default_rng(0).uniform(low, high, (2000, 2)).T


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (3, 1), (7, 4)])
def test_each_pixel_holds_at_its_centre_and_the_outermost_ones_beyond(shape):
    pixels = np.random.default_rng(1).uniform(1, 2, shape)
    raster = du.Raster(pixels, BOX)
    assert raster(centres(*shape)) == pytest.approx(pixels)
    far = [[-9, 1, 4, 1e300], [9, -2, 0, -np.inf], [0, 0, 0, 0]]
    assert raster(far) == pytest.approx(pixels[[0, -1, 0, -1], [0, 0, -1, -1]])


def test_a_slope_is_exact_and_a_smooth_function_converges_at_third_order():
    def slope(x):
        return 2 + x[0] - 3 * x[1]

    def wave(x):
        return np.sin(2 * x[0] + 3 * x[1])

    x = points((1.3, -1.75), (3.7, -0.25))
    assert du.Raster(slope(centres(4, 5)), BOX)(x) == pytest.approx(slope(x))
    errors = [abs(du.Raster(wave(centres(n, n)), BOX)(x) - wave(x)).max() for n in (20, 40)]
    assert errors[1] < errors[0] / 7


def test_it_is_linear_in_the_pixels():
    a, b = np.random.default_rng(2).uniform(1500, 2500, (2, 6, 9))
    first, second, both = (du.Raster(pixels, BOX)(points()) for pixels in (a, b, a - 3 * b))
    assert both == pytest.approx(first - 3 * second)


@pytest.mark.parametrize("least", [0, 1.2])
def test_no_contrast_takes_it_far_below_its_least_pixel(least):
    pixels = np.random.default_rng(3).choice([least, 7800], (9, 9))
    assert du.Raster(pixels, BOX)(points()).min() >= 0.8 * least


def test_later_changes_to_the_array_do_not_reach_it():
    pixels = np.ones((2, 2))
    raster = du.Raster(pixels, BOX)
    pixels[:] = 2
    assert raster([2, -1]) == 1


@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        ([[1, 2, 3], [4, 5, np.nan]], r"nan at \(3.5, -1.5\), in pixel \[1, 2\].* 1 of its 6"),
        (np.ma.masked_equal([[1, -999, 3]], -999), r"nan at \(2.5, -1\)"),
        ([[1, 0, -3]], r"c is 0 at \(2.5, -1\).* positive. 2 of its 3"),
        ([1, 2], r"shape \(2,\)"),
        ([[1j]], "complex"),
        ([[1, 2], [3]], "same length"),
        (np.broadcast_to(1.0, (10**5, 10**5)), "over 100,000,000"),
    ],
)
def test_bad_pixels_are_named(pixels, message):
    with pytest.raises(ValueError, match=message):
        du.Material(rho=1, c=du.Raster(pixels, BOX))


@pytest.mark.filterwarnings("ignore:.*varies too fast")
def test_one_slow_pixel_sets_the_resolution():
    pixels = np.full((999, 999), 2.0)
    pixels[503, 503] = 1
    chosen = [
        du.choose_resolution(BOX, {"background": du.Material(rho=1, c=c)}, 3.0)
        for c in (du.Raster(pixels, BOX), 1.0)
    ]
    assert chosen[0] == chosen[1]


def test_a_run_on_rasters_is_that_on_the_functions_they_sample():
    functions = [
        lambda x: 1 + 0.3 * np.sin(x[0] * x[1]),
        lambda x: 1 - 0.2 * x[1],
        lambda x: np.exp(-12 * ((x[0] - 2.2) ** 2 + (x[1] + 1) ** 2)),
    ]
    traces = []
    for rho, c, start in (functions, [du.Raster(f(centres(200, 300)), BOX) for f in functions]):
        problem = du.AcousticProblem(
            du.create_mesh(MPI.COMM_SELF, BOX, (12, 8)),
            {"background": du.Material(rho=rho, c=c)},
            degree=4,
            initial_pressure=start,
        )
        receivers = du.Receivers([(2.7, -0.8), (1.8, -1.3)], np.linspace(0, 0.6, 20))
        problem.solve(0.6, callbacks=[receivers])
        traces.append(receivers.pressure)
    assert abs(traces[1] - traces[0]).max() < 1e-4 * abs(traces[0]).max()
