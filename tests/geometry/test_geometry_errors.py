"""Bad geometry is refused with the name of the region and the coordinates of the spot."""

import re

import numpy as np
import pytest
import shapely

from dolfinx_unfitted.geometry import (
    Arc,
    Below,
    Circle,
    Curve,
    Ellipse,
    GeometryError,
    LabelImage,
    LevelSet,
    Outline,
    Polygon,
    Spline,
    arrange,
)
from outlines import SQUARE

BOX = [(0, 0), (1, 1)]
NAN = np.nan


def polar(radius, turns=1.0):
    def f(t):
        angle = 2 * np.pi * turns * t
        return 0.5 + radius(angle) * np.array([np.cos(angle), np.sin(angle)])

    return Curve(f)


def r(x):
    return np.hypot(x[0] - 0.5, x[1] - 0.5)


def on_circle(spot):
    return abs(r(spot) - 0.3) < 5e-3


def shapely_with_nan():
    with np.errstate(invalid="ignore"):
        return shapely.Polygon([(0.1, 0.1), (0.9, 0.2), (NAN, 0.5), (0.3, 0.8)])


# The shape, what the message says, and the spot or a test of it.
FLAWS = {
    "figure of eight": (
        Curve(
            lambda t: (0.4 + 0.3 * np.sin(2 * np.pi * t + 1), 0.6 + 0.2 * np.sin(4 * np.pi * t + 2))
        ),
        "crosses or touches itself",
        (0.4, 0.6),
    ),
    "inner loop": (polar(lambda a: 0.1 + 0.2 * np.cos(a)), "crosses or touches itself", (0.5, 0.5)),
    "twice around": (polar(lambda a: 0.3, 2), "crosses or touches itself", on_circle),
    "not closed": (polar(lambda a: 0.3, 0.75), "is not closed", (0.5, 0.2)),
    "t taken as the angle": (polar(lambda a: 0.3, 0.5 / np.pi), "is not closed", on_circle),
    "NaN on a curve": (polar(lambda a: np.where(abs(a - 3.2) < 0.06, NAN, 0.3)), "NaN", (0.2, 0.5)),
    "jump in a curve": (
        polar(lambda a: np.where(abs(a - 4) < 4 - np.pi, 0.301, 0.3)),
        "jumps",
        on_circle,
    ),
    "noise": (polar(lambda a: 0.3 + 1e-6 * np.sin(1e9 * a)), "noisy", on_circle),
    "cardioid": (polar(lambda a: 0.2 * (1 + np.cos(a + 1))), "cusp", (0.5, 0.5)),
    "curve that stays put": (Curve(lambda t: (0.2, 0.3)), "single point", (0.2, 0.3)),
    "crossed spline": (
        Spline([(0.2, 0.2), (0.8, 0.8), (0.8, 0.2), (0.2, 0.8)]),
        "crosses or touches itself",
        (0.5, 0.5),
    ),
    "NaN in a spline": (Spline([(0.2, 0.2), (0.8, 0.3), (NAN, 1)]), "NaN .* index 2", (0.8, 0.3)),
    "spline of two points": (Spline([(0.2, 0.2), (0.8, 0.3), (0.2, 0.2)]), "three", (0.2, 0.2)),
    "spline along a line": (
        Spline([(0.2, 0.5), (0.4, 0.5), (0.8, 0.5)]),
        "cusp",
        lambda spot: spot[1] == 0.5,
    ),
    "squared level set": (LevelSet(lambda x: (r(x) - 0.3) ** 2), "gradient vanishes", on_circle),
    "cubed level set": (LevelSet(lambda x: (r(x) - 0.3) ** 3), "gradient vanishes", on_circle),
    "indicator": (LevelSet(lambda x: np.sign(r(x) - 0.3)), "gradient vanishes", on_circle),
    "saddle": (LevelSet(lambda x: (x[0] - 0.3) * (x[1] - 0.6)), "gradient vanishes", (0.3, 0.6)),
    "NaN level set": (
        LevelSet(lambda x: np.sqrt(r(x) - 1e-2) - 0.5),
        "NaN",
        lambda spot: r(spot) < 1e-2,
    ),
    "level set of a speck": (LevelSet(lambda x: r(x) - 1e-9), "too small", (0.5, 0.5)),
    "speck": (Circle((0.3, 0.6), 1e-9), "below the limit", (0.3, 0.6)),
    "short layer": (Below([(0, 0.5), (0.8, 0.4)]), "reach from x = 0 to 1", (0.8, 0.4)),
    "overhang": (Below([(0, 0.5), (0.5, 0.4), (0.5, 0.6), (1, 0.5)]), "two heights", (0.5, 0.4)),
    "step": (Below(lambda x: np.where(x < 0.3, 0.5, 0.5001)), "jumps", (0.3, 0.5)),
    "layer that grazes the floor": (Below(lambda x: (x - 0.3) ** 2), "tangential", (0.3, 0)),
    "circle on the boundary": (Circle((0.3, 0.42), 0.3), "outer boundary.*tangential", (0, 0.42)),
    "circle that ends along the boundary": (Circle((0, 0), 1), "tangential", (1, 0)),
    "bow tie": (
        shapely.Polygon([(0.2, 0.2), (0.8, 0.6), (0.8, 0.2), (0.2, 0.6)]),
        "not a valid polygon: self-intersection",
        (0.5, 0.4),
    ),
    "NaN in a polygon": (shapely_with_nan(), "NaN", (0.9, 0.2)),
    "NaN among vertices": (
        Polygon([(NAN, 0), (0.1, 0.1), (0.9, 0.2), (0.3, 0.8)]),
        "NaN",
        (0.3, 0.8),
    ),
    "needle": (Polygon([(0.1, 0.5), (0.9, 0.5), (0.9, 0.51)]), "0.72 degrees", (0.1, 0.5)),
    "crack": (
        shapely.box(0.1, 0.1, 0.8, 0.9) - shapely.Polygon([(0.3, 0.5), (0.9, 0.5), (0.9, 0.51)]),
        "too sharp",
        (0.3, 0.5),
    ),
    "sliver": (shapely.box(0.2, 0.5, 0.8, 0.5 + 1e-13), "no width", lambda spot: spot[1] == 0.5),
    "horn": (
        Outline([lambda t: (0.2 + 0.5 * t, 0.3 + 0.4 * t**2), (0.7, 0.3)]),
        "cusp",
        (0.2, 0.3),
    ),
    "straight arc": (Outline([Arc((0, 0), (0.2, 0.2), (1, 1)), (1, 0)]), "in line", (0.2, 0.2)),
    "pieces that nearly meet": (
        Outline([Arc((0.2, 0.5), (0.5, 0.8), (0.8, 0.5)), (0.8, 0.5 - 1e-7), (0.5, 0.1)]),
        "miss by 1e-07",
        (0.8, 0.5),
    ),
}


def refusal(regions, words):
    with pytest.raises(GeometryError, match=words) as caught:
        arrange(regions, SQUARE, 1 / 8)
    found = re.match(r"Near \((\S+), (\S+)\), ", str(caught.value))
    return str(caught.value), np.array(found.groups(), dtype=float)


@pytest.mark.parametrize("name", FLAWS)
def test_a_flaw_is_named_and_located(name):
    shape, words, where = FLAWS[name]
    message, spot = refusal({"fine": Circle((0.95, 0.95), 0.01), "culprit": shape}, words)
    assert "'culprit'" in message
    assert "'fine'" not in message
    assert where(spot) if callable(where) else spot == pytest.approx(where, abs=2e-3)


@pytest.mark.parametrize("angle", [0, 0.7, np.pi / 2])
@pytest.mark.parametrize("side", [1, -1])
def test_tangential_contact_names_both_regions(angle, side):
    way = np.array([np.cos(angle), np.sin(angle)])
    regions = {"a": Circle((0.5, 0.5), 0.25), "b": Circle(0.5 + (0.25 + 0.1 * side) * way, 0.1)}
    _, spot = refusal(regions, "'a' and 'b' has a cusp or a tangential contact")
    assert spot == pytest.approx(0.5 + 0.25 * way, abs=2e-5)


def test_coordinates_far_from_the_origin_keep_their_digits():
    domain = shapely.box(5e5, 4e6, 5e5 + 100, 4e6 + 100)
    with pytest.raises(GeometryError, match=r"Near \(500000, 4000042.125\)"):
        arrange({"rod": Circle((5e5 + 30, 4e6 + 42.125), 30)}, domain, 10.0)


@pytest.mark.parametrize(
    ("regions", "words"),
    [
        ([Circle((0, 0), 1)], "must map names to shapes"),
        ({"background": Circle((0, 0), 1)}, "cannot be named 'background'"),
        ({3: Circle((0, 0), 1)}, "cannot be named 3"),
        ({"a": lambda x: x[0]}, "'a' is a function, not a shape"),
        ({"a": Arc((0, 0), (1, 1), (2, 0))}, "not a shape"),
        ({"a": shapely.LineString(BOX)}, "'a'.*LineString has no inside"),
        ({"a": shapely.Polygon()}, "'a'.*empty Polygon"),
        ({"a": Curve(np.sin)}, "'a'.*must return x and y"),
        ({"a": Curve(lambda t: np.exp(2j * np.pi * t))}, "'a'.*real numbers"),
        ({"a": Below(lambda x: None)}, "'a'.*real numbers"),
        ({"a": LevelSet(lambda x: x[0] > 0.5)}, "'a'.*real numbers"),
        ({"a": LevelSet(lambda x: x)}, "'a'.*one value"),
        ({"a": LabelImage(np.eye(20), BOX, smoothing=9)}, "'a'.*removes all of it"),
    ],
)
def test_bad_regions(regions, words):
    with pytest.raises(GeometryError, match=words):
        arrange(regions, SQUARE, 1 / 8)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Circle((0, 0), -1), "radius must be a positive number, not -1"),
        (lambda: Circle((0, NAN), 1), "centre must be a finite point"),
        (lambda: Circle(1, (0, 0)), "radius must be"),
        (lambda: Ellipse((0, 0), (1, 0)), "two positive numbers"),
        (lambda: Ellipse((0, 0), (1, 2), "north"), "radians"),
        (lambda: Curve(BOX), "use Spline"),
        (lambda: Spline(np.zeros((2, 9))), r"shape \(n, 2\), not shape \(2, 9\)"),
        (lambda: Below("top"), "at least 2 points"),
        (lambda: Below(NAN), "finite"),
        (lambda: LevelSet(np.zeros((3, 3))), "use LabelImage"),
        (lambda: Polygon(SQUARE, corner_degrees=-1), "from 0 to 180"),
        (lambda: Outline([]), "needs a list"),
        (lambda: Outline([Circle((0, 0), 1)]), "no Arc, Spline or function"),
        (lambda: LabelImage(np.zeros((4, 4, 3)), BOX), "one channel"),
        (lambda: LabelImage([[0.2, 1]], BOX), "Threshold"),
        (lambda: LabelImage([[0, 1]], BOX, label=2), r"No pixel is 2. The image holds \[0, 1\]"),
        (lambda: LabelImage([[0, 1]], BOX[::-1]), "corners must be"),
        (lambda: LabelImage([[0, 1]], BOX, smoothing=0), "smoothing must be"),
    ],
)
def test_bad_arguments(make, words):
    with pytest.raises(GeometryError, match=words):
        make()
