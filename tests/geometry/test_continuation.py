"""What ends on a side of the user's box goes straight on through the PML, and nothing else."""

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.geometry.shapes.continuation import continued
from outlines import area, check_sides, points_along

BOX = np.array([(0.0, 0.0), (1.0, 1.0)])
PADDED = np.array([(-0.25, -0.25), (1.25, 1.0)])
DOMAIN = shapely.box(*PADDED.ravel())
X = np.linspace(0, 1, 41)
BED = np.column_stack([X, 0.4 + 0.2 * X**2])
ROWS, COLUMNS = (np.indices((80, 80)) + 0.5) / 80


def height(x):
    assert x.min() >= 0 and x.max() <= 1
    return 0.4 + 0.2 * x**2


@pytest.mark.parametrize(
    ("shape", "tolerance"),
    [
        (du.Below(height), 1e-13),
        (du.Below(BED), 1e-13),
        (du.Below(BED, smooth=False), 3e-5),
        (shapely.Polygon([*BED, (1, 0), (0, 0)]), 1e-7),
        (du.Polygon([*BED, (1, 0), (0, 0)], corner_degrees=0), 3e-5),
        (du.LabelImage(height(COLUMNS) > 1 - ROWS, BOX), 2e-3),
    ],
)
@pytest.mark.parametrize("times", [1, 2])
def test_a_bed_is_level_beyond_the_box(shape, tolerance, times):
    for _ in range(times):
        shape = continued(shape, BOX, PADDED)
    arrangement = arrange({"bed": shape}, DOMAIN, 1 / 8)
    check_sides(arrangement)
    x, y = points_along(arrangement).T
    assert y[x < 0] == pytest.approx(0.4, abs=1e-13)
    assert y[x > 1] == pytest.approx(0.6, abs=1e-13)
    exact = 0.4 + 0.2 / 3 + 0.25 * (0.4 + 0.6 + 1.5)
    assert area(arrangement, "bed", DOMAIN) == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("times", [1, 2])
def test_a_window_on_a_larger_image_is_level_beyond_its_last_pixels(times):
    pixels = 1 * (0.4 + 0.2 * (2 * COLUMNS - 0.51) > 2 * (1 - ROWS) - 0.5)
    pixels[:8, :8] = 2
    corners = [(-0.51, -0.5), (1.49, 1.5)]
    regions = {name: du.LabelImage(pixels, corners, label=k) for k, name in [(1, "in"), (2, "out")]}
    for _ in range(times):
        regions = {name: continued(shape, BOX, PADDED) for name, shape in regions.items()}
    x, y = points_along(arrange(regions, DOMAIN, 1 / 8)).T
    assert y == pytest.approx(0.4 + 0.2 * np.clip(x, 0, 1), abs=1 / 80)
    assert np.ptp(y[x < -1 / 40]) < 1e-13 and np.ptp(y[x > 1 + 1 / 40]) < 1e-13


@pytest.mark.parametrize(("level", "covered"), [(0, 0), (0.5, 1.5 * 0.75), (1, 1.5 * 1.25)])
def test_a_level_on_a_side_leaves_no_interface_there(level, covered):
    for shape in du.Below(level), du.Below([(0, level), (1, level)]):
        arrangement = arrange({"a": continued(shape, BOX, PADDED)}, DOMAIN, 1 / 8)
        assert area(arrangement, "a", DOMAIN) == pytest.approx(covered)


@pytest.mark.filterwarnings("ignore:.*strays")
def test_a_level_first_edge_carries_no_spline_into_the_pml():
    bed = shapely.Polygon([*np.c_[X, 0.4 + 0.2 * np.maximum(X - 0.1, 0) ** 2], (1, 0), (0, 0)])
    x, y = points_along(arrange({"bed": continued(bed, BOX, PADDED)}, DOMAIN, 1 / 8)).T
    assert y[x < 0] == pytest.approx(0.4, abs=1e-13)


def test_other_shapes_come_back_as_they_are():
    closed_side, inside = shapely.box(0.2, 0.5, 0.4, 1), shapely.box(0.1, 0.2, 0.5, 0.4)
    for shape in du.Circle((0, 0.5), 0.2), closed_side, du.Polygon(inside):
        assert continued(shape, BOX, PADDED) is shape
