"""Seeded random arrangements, against Shapely's overlay of the same shapes as polygons."""

import numpy as np
import pytest
import shapely
import shapely.affinity
from scipy import ndimage

from dolfinx_unfitted import geometry
from outlines import SQUARE, area, check_sides, length

T = np.arange(4096) / 4096
DOMAINS = [SQUARE, SQUARE - shapely.box(0.5, 0.5, 1, 1), SQUARE - shapely.box(0.25, 0.5, 0.5, 0.75)]


def random_polygon(rng, step):
    """Few vertices on a coarse lattice give shared edges, T-junctions and touching corners."""
    while True:
        points = step * np.round(rng.uniform(-0.2, 1.2, (rng.integers(3, 6), 2)) / step)
        polygon = (
            shapely.box(*points[:2].ravel()) if rng.random() < 0.4 else shapely.Polygon(points)
        )
        if polygon.is_valid and polygon.area > 1e-3 and polygon.minimum_clearance > 1e-6:
            return geometry.Polygon(polygon, corner_degrees=0), polygon


def random_curved(rng):
    centre, radius = rng.uniform(0, 1, 2), rng.uniform(0.05, 0.5)
    ripple, petals, phase = rng.uniform(0, 0.3), rng.integers(2, 6), rng.uniform(0, 7)

    def reach(angle):
        return radius * (1 + ripple * np.cos(petals * angle + phase))

    def outline(t):
        return centre + (reach(2 * np.pi * t) * [np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)]).T

    def height(x):
        return centre[1] + ripple * np.sin(3 * petals * x + phase)

    def phi(x):
        z = x[0] - centre[0] + 1j * (x[1] - centre[1])
        return abs(z) - reach(np.angle(z))

    kind = rng.integers(5)
    if kind == 0:
        top = np.column_stack([1.2 * T - 0.1, height(1.2 * T - 0.1)])
        return geometry.Below(height), shapely.Polygon([*top, (2, -1), (-1, -1)])
    if kind == 1:
        unit = shapely.Point(centre).buffer(1, quad_segs=1024)
        flat = shapely.affinity.scale(unit, radius, radius * (0.1 + ripple))
        polygon = shapely.affinity.rotate(flat, phase, use_radians=True)
        return geometry.Ellipse(centre, (radius, radius * (0.1 + ripple)), phase), polygon
    if kind == 2:
        return geometry.Circle(centre, radius), shapely.Point(centre).buffer(radius, quad_segs=1024)
    shape = geometry.Curve(outline) if kind == 3 else geometry.LevelSet(phi)
    return shape, shapely.Polygon(outline(T))


def least_angle_near(spot, polygons):
    """The least angle, in degrees, between polygon edges that pass a spot and are not in line."""
    rings = [shapely.get_coordinates(r) @ (1, 1j) for r in shapely.get_rings(polygons)]
    a, b = (np.concatenate([z[part] for z in rings]) for part in (slice(-1), slice(1, None)))
    ring = np.repeat(np.arange(len(rings)), [len(z) - 1 for z in rings])
    s = np.clip(((spot - a) / (b - a)).real, 0, 1)
    near = abs(a + s * (b - a) - spot) < 2e-5
    steps, long = (b - a)[near], abs(b - a)[near] > 0.01
    sines = abs(np.sin(np.angle(steps[:, None] / steps)))
    distinct = (ring[near][:, None] != ring[near]) | (long[:, None] & long)
    return np.degrees(np.arcsin(sines[distinct & (sines > 1e-9)].min(initial=1)))


def check_random_arrangement(seed, curved):
    """Compare one case with Shapely. False if it is refused, rightly, for a small angle."""
    rng = np.random.default_rng(seed)
    domain, step = DOMAINS[rng.integers(3)], rng.choice([1 / 4, 1 / 10, 2.0**-40])
    pairs = [
        random_curved(rng) if curved and rng.random() < 0.8 else random_polygon(rng, step)
        for _ in range(rng.integers(1, 6))
    ]
    shapes = {f"shape{k}": shape for k, (shape, _) in enumerate(pairs)}
    polygons = [polygon for _, polygon in pairs]
    try:
        arrangement = geometry.arrange(shapes, domain, 1 / 8)
    except geometry.GeometryError as error:
        assert "degrees, where the least is 2" in str(error)
        spot = complex(*map(float, str(error)[6:].split(")")[0].split(",")))
        assert least_angle_near(spot, [domain, *polygons]) < 2.5
        return False

    check_sides(arrangement)
    rest, tolerance = domain, 2e-6 if curved else 1e-12
    for name, polygon in reversed(list(zip(shapes, polygons, strict=True))):
        assert abs(area(arrangement, name, domain) - (polygon & rest).area) < tolerance
        rest = rest - polygon
    # Shapely's own pieces of outline, where it finds different regions on the two sides.
    lines = shapely.union_all(shapely.boundary([domain, *polygons]), grid_size=1e-13)
    lines = shapely.get_parts(lines)
    a, b = (shapely.get_coordinates(shapely.get_point(lines, k)) @ (1, 1j) for k in (0, 1))
    sides = (a + b) / 2 + 1e-9j * np.outer([1, -1], (b - a) / abs(b - a))
    inside = [shapely.contains_xy(p, sides.real, sides.imag) for p in [domain, *polygons]]
    left, right = np.max([k * mask for k, mask in enumerate(inside)], axis=0)
    visible = lines[inside[0].all(axis=0) & (left != right)]
    assert abs(length(arrangement) - shapely.length(visible).sum()) < 100 * tolerance
    return True


@pytest.mark.parametrize(("curved", "count"), [(False, 50), (True, 15)])
def test_random_arrangements_match_shapely(curved, count):
    arranged = [check_random_arrangement(seed, curved) for seed in range(count)]
    assert np.mean(arranged) > 0.7


@pytest.mark.parametrize("seed", range(5))
def test_random_label_images_are_tiled_by_their_labels(seed):
    noise = np.random.default_rng(seed).normal(size=(3, 48, 48))
    pixels = ndimage.gaussian_filter(noise, (0, 3, 3)).argmax(axis=0)
    regions = {str(k): geometry.LabelImage(pixels, [(0, 0), (1, 1)], label=k) for k in range(3)}
    arrangement = geometry.arrange(regions, SQUARE, 1 / 8)
    assert all(interface.right > 0 for interface in arrangement.interfaces)
    row, column = (np.indices(pixels.shape).reshape(2, -1) + 0.5) / 48
    found = arrangement.region_at(np.column_stack([column, 1 - row])) - 1
    assert np.mean(found == pixels.ravel()) > 0.93
