"""Seeded random geometries in the unit square, with their areas and lengths."""

import numpy as np
import shapely
from scipy import special

from dolfinx_unfitted import geometry as shapes
from hard_cases import Case


def random_smooth(seed):
    """Blobs side by side, a coated blob, a wavy layer or a disk cut by the boundary."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 20))
    cells = (n, n if rng.random() < 0.7 else int(rng.integers(3, 20)))
    kind = rng.choice([_blobs, _blobs, _coated_blob, _wavy_layer, _cut_disk])
    # One case in four has its numbers on the grid, where ties and tangencies are.
    step = 0.5 / n if rng.random() < 0.25 else 2.0**-40
    return kind(rng, lambda x: step * np.round(np.divide(x, step)), cells)


def _blob(rng, centre, radius):
    """A shape within a circle: a function that makes it to any scale, its area and its length."""
    angles = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
    kind, turn = rng.integers(3), np.exp(2j * np.pi * rng.random())
    modes, weights = np.array([1]), np.array([1.0 + 0j])
    if kind == 1:
        flat = rng.uniform(0.1, 1)
        modes, weights = np.array([1, -1]), turn * np.array([1 + flat, 1 - flat]) / 2
    if kind == 2:  # r = 1 + ripples, as a Fourier series of x + iy
        k = rng.choice(np.arange(2, 8), 3, replace=False)
        ripples = rng.uniform(0, 0.08, 3) * np.exp(2j * np.pi * rng.random(3))
        modes = np.concatenate([[1], 1 + k, 1 - k])
        weights = np.concatenate([[1], ripples, ripples.conj()]) / (1 + 2 * abs(ripples).sum())

    def make(scale=1.0):
        def outline(t):
            z = np.exp(2j * np.pi * np.multiply.outer(t, modes)) @ weights * radius * scale
            return np.array([centre[0] + z.real, centre[1] + z.imag])

        if kind == 0:
            return shapes.Circle(centre, scale * radius)
        if kind == 1:
            return shapes.Ellipse(centre, scale * radius * np.array([1, flat]), np.angle(turn))
        return shapes.Curve(outline)

    speed = abs(np.exp(1j * np.outer(angles, modes)) @ (modes * weights))
    return make, np.pi * radius**2 * modes @ abs(weights) ** 2, 2 * np.pi * radius * speed.mean()


def _blobs(rng, snap, cells):
    disks = []
    for _ in range(rng.integers(1, 5)):
        centre = snap(rng.uniform(0.1, 0.9, 2))
        room = min([*centre, *(1 - centre), *(np.hypot(*(centre - c)) - r for c, r in disks)])
        radius = snap(room * (1 - 10 ** rng.uniform(-2.5, 0)))
        if 1e-3 < radius < room - 1e-4:
            disks.append((centre, radius))
    blobs = {f"blob{k}": _blob(rng, *disk) for k, disk in enumerate(disks or [((0.5, 0.5), 0.3)])}
    return Case(
        lambda: {name: make() for name, (make, *_) in blobs.items()},
        {name: area for name, (_, area, _) in blobs.items()},
        sum(length for *_, length in blobs.values()),
        cells=cells,
    )


def _coated_blob(rng, snap, cells):
    make, area, length = _blob(rng, snap(rng.uniform(0.45, 0.55, 2)), rng.uniform(0.1, 0.33))
    scale = rng.uniform(0.3, 0.93)
    areas = {"coat": area * (1 - scale**2), "core": area * scale**2}
    return Case(
        lambda: {"coat": make(), "core": make(scale)}, areas, length * (1 + scale), cells=cells
    )


def _wavy_layer(rng, snap, cells):
    mean, slope, height = snap(rng.uniform([0.45, -0.2, 0], [0.55, 0.2, 0.1]))
    k, phase = rng.uniform(1, 15), rng.uniform(0, 2 * np.pi)
    mean = np.clip(mean, 0.45, 0.55)

    def top(x):
        return mean + slope * (x - 0.5) + height * np.sin(k * x + phase)

    x, w = special.roots_sh_legendre(400)
    length = w @ np.hypot(1, slope + height * k * np.cos(k * x + phase))
    return Case(lambda: {"layer": shapes.Below(top)}, {"layer": w @ top(x)}, length, cells=cells)


def _cut_disk(rng, snap, cells):
    radius, y = rng.uniform(0.05, 0.33), snap(rng.uniform(0.45, 0.55))
    half_angle = rng.uniform(np.radians(12), np.radians(168))
    centre = (-radius * np.cos(half_angle), y)
    area = radius**2 * (half_angle - np.sin(2 * half_angle) / 2)
    return Case(
        lambda: {"disk": shapes.Circle(centre, radius)},
        {"disk": area},
        2 * radius * half_angle,
        cells=cells,
    )


def random_polygons(seed, least_angle=3.0):
    """One to three polygons that may overlap each other and the boundary.

    Drawn again until no angle is below the least, in degrees, and no vertex is within 1e-4 of
    another edge: those are errors, not hard cases.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 16))
    cells = (n, n if rng.random() < 0.7 else int(rng.integers(3, 16)))
    step = 0.5 / n if rng.random() < 0.25 else 2.0**-40
    box = shapely.box(0, 0, 1, 1)
    while True:
        outlines = {}
        for k in range(rng.choice([1, 1, 2, 3])):
            angles = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(3, 8)))
            spokes = rng.uniform(0.1, 0.4, len(angles)) * [np.cos(angles), np.sin(angles)]
            points = rng.uniform(0.25, 0.75, 2) + spokes.T
            outlines[f"part{k}"] = shapely.Polygon(step * np.round(points / step))
        if all(p.is_valid for p in outlines.values()) and _is_clear(
            [box, *outlines.values()], least_angle
        ):
            break
    exact = {name: shapes.Polygon(p, corner_degrees=0) for name, p in outlines.items()}
    return Case(lambda: exact, *_paint(outlines, box), cells=cells)


def _is_clear(outlines, least_angle):
    """Whether edges meet at clear angles, and vertices keep clear of other edges."""
    rings = [shapely.get_coordinates(p) for p in outlines]
    ends = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edges, z = shapely.linestrings(ends), (ends[:, 1] - ends[:, 0]) @ (1, 1j)
    # Shapely 2.1 cannot take a view together with its base.
    meet = shapely.intersects(edges[:, None].copy(), edges) & ~np.eye(len(z), dtype=bool)
    sines = abs(np.sin(np.angle(z[:, None] * z.conj())))
    nodes = shapely.points(shapely.get_coordinates(shapely.union_all(edges)))
    distances = shapely.distance(nodes[:, None], edges)
    crowded = (distances > 1e-14) & (distances < 1e-4)
    return sines[meet].min() >= np.sin(np.radians(least_angle)) and not crowded.any()


def random_scene(seed):
    """Disks and boxes over one another, in a square with cells missing, under random options.

    Areas and length come from fine polygons, so they are good to about 1e-7 only.
    """
    rng = np.random.default_rng(seed)
    cells = tuple(rng.integers(3, 14, 2).tolist())
    active = np.ones(cells, dtype=bool)
    for _ in range(rng.integers(3)):
        (i, j), (m, n) = rng.integers(0, cells), rng.integers(1, np.add(cells, 1) // 2)
        active[i : i + m, j : j + n] = False
    low = np.argwhere(active)
    domain = shapely.union_all(shapely.box(*(low / cells).T, *((low + 1) / cells).T))

    step = 0.5 / np.array(cells) if rng.random() < 0.25 else 2.0**-40
    regions, outlines = {}, {}
    for name in "abc"[: rng.integers(1, 4)]:
        centre, size = step * np.round(rng.random(2) / step), rng.uniform(0.05, 0.4, 2)
        if rng.random() < 0.6:
            regions[name] = shapes.Circle(centre, size[0])
            outlines[name] = shapely.Point(centre).buffer(size[0], quad_segs=4096)
        else:
            size = step * np.ceil(size / step)
            regions[name] = outlines[name] = shapely.box(*(centre - size), *(centre + size))

    options = {"refine_corners": int(rng.choice([0, 0, 2, 5]))}
    options["refine"] = {str(rng.choice(["background", *regions])): int(rng.choice([0, 0, 1, 2]))}
    options["max_deviation"] = rng.choice([0.05, 0.15, 0.5])
    areas, length = _paint(outlines, domain, 2.0**-36)
    return Case(
        lambda: regions, areas, length, cells=cells, tolerance=1e-5, active=active, options=options
    )


def _paint(outlines, domain, grid_size=None):
    """Areas of polygons painted over one another in a domain, and the length between them."""
    visible, rest = {}, domain
    for name, polygon in reversed(outlines.items()):
        visible[name], rest = (
            shapely.intersection(polygon, rest, grid_size=grid_size).buffer(0),
            shapely.difference(rest, polygon, grid_size=grid_size),
        )
    length = (sum(part.length for part in visible.values()) + rest.length - domain.length) / 2
    return {name: part.area for name, part in visible.items()}, length
