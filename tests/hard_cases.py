"""Geometries that trouble a mesher, with their exact areas and lengths.

Unless a case says otherwise, its domain is the unit square with 8 x 8 cells.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import shapely
import shapely.affinity
from scipy import integrate, special

import hypotheses
from dolfinx_unfitted import geometry as shapes
from dolfinx_unfitted.mesh import create_mesh

H = 1 / 8


@dataclass(frozen=True)
class Case:
    """A geometry.

    Attributes:
        regions: Makes the shapes, by name.
        areas: Area of every region but the background.
        length: Total length of the interfaces.
        corners: The box.
        cells: Its base cells.
        tiny_step: Whether the smallest cells are too small to carry a pulse across in a test.
        tolerance: Error in areas and length, relative to the box's area and side.
    """

    regions: Callable[[], dict]
    areas: dict
    length: float
    corners: tuple = ((0.0, 0.0), (1.0, 1.0))
    cells: tuple = (8, 8)
    tiny_step: bool = False
    tolerance: float = 1e-10

    def mesh(self, comm=MPI.COMM_SELF, *, finer=1, empty=False, **options):
        """The mesh, with ``finer`` times the cells a side, or that of the empty box."""
        cells = [finer * n for n in self.cells]
        return create_mesh(comm, self.corners, cells, {} if empty else self.regions(), **options)

    def verify(self, mesh, max_deviation=0.15):
        """Assert H1 to H4, the areas and the length. Returns what `hypotheses.check` does."""
        worst = hypotheses.check(mesh, max_deviation)
        areas, length = hypotheses.measures(mesh)
        side = self.corners[1][0] - self.corners[0][0]
        for name, area in self.areas.items():
            assert abs(areas[name] - area) <= self.tolerance * side**2, (name, areas[name], area)
        assert abs(length - self.length) <= self.tolerance * side, (length, self.length)
        return worst


def circles(*disks, **options):
    """Disjoint disks (x, y, radius), named "disk0", "disk1", ..."""
    return Case(
        lambda: {f"disk{k}": shapes.Circle((x, y), r) for k, (x, y, r) in enumerate(disks)},
        {f"disk{k}": np.pi * r**2 for k, (*_, r) in enumerate(disks)},
        sum(2 * np.pi * r for *_, r in disks),
        **options,
    )


def layer(left, right):
    """The part of the square below a line of the given heights at x = 0 and x = 1."""
    line = shapely.LineString([(0, left), (1, right)])
    below = shapely.Polygon([(0, -2), (1, -2), (1, right), (0, left)])
    square = shapely.box(0, 0, 1, 1)
    return Case(
        lambda: {"layer": shapes.Below(lambda x: left + (right - left) * x)},
        {"layer": below.intersection(square).area},
        line.intersection(square).length,
    )


def ellipse(a, b, angle, **options):
    return Case(
        lambda: {"ellipse": shapes.Ellipse((0.51, 0.48), (a, b), angle)},
        {"ellipse": np.pi * a * b},
        4 * a * special.ellipe(1 - (b / a) ** 2),
        **options,
    )


def star(radius, amplitude, petals, *, scale=1.0, origin=(0.0, 0.0), **options):
    """The curve r = radius + amplitude cos(petals angle) about the centre of a square."""

    def outline(t):
        angle = 2 * np.pi * t
        r = radius + amplitude * np.cos(petals * angle)
        x, y = 0.5 + r * np.cos(angle), 0.5 + r * np.sin(angle)
        return np.array([origin[0] + scale * x, origin[1] + scale * y])

    def speed(a):
        return np.hypot(radius + amplitude * np.cos(a), petals * amplitude * np.sin(a))

    return Case(
        lambda: {"star": shapes.Curve(outline)},
        {"star": scale**2 * np.pi * (radius**2 + amplitude**2 / 2)},
        2 * scale * integrate.quad(speed, 0, np.pi, epsabs=1e-13, epsrel=1e-13)[0],
        corners=(origin, (origin[0] + scale, origin[1] + scale)),
        **options,
    )


def level_set(scale):
    def phi(x):
        return scale * ((x[0] - 0.52) ** 2 + (x[1] - 0.47) ** 2 - 0.3**2)

    return Case(lambda: {"disk": shapes.LevelSet(phi)}, {"disk": np.pi * 0.3**2}, 2 * np.pi * 0.3)


def polygons(outlines, length=None, **options):
    """Polygons with disjoint interiors, by name. Give the length if they share edges."""
    return Case(
        lambda: dict(outlines),
        {name: polygon.area for name, polygon in outlines.items()},
        length or sum(polygon.length for polygon in outlines.values()),
        **options,
    )


def overlapping_disks(r=0.22, distance=0.25):
    half_angle = np.arccos(distance / (2 * r))
    lens = r**2 * (2 * half_angle - np.sin(2 * half_angle))
    first, second = (0.37, 0.48), (0.37 + distance, 0.48)
    return Case(
        lambda: {"under": shapes.Circle(first, r), "over": shapes.Circle(second, r)},
        {"under": np.pi * r**2 - lens, "over": np.pi * r**2},
        r * (4 * np.pi - 2 * half_angle),
    )


def checkerboard(n):
    squares = [
        shapely.box(i / n, j / n, (i + 1) / n, (j + 1) / n)
        for i in range(n)
        for j in range(n)
        if (i + j) % 2
    ]
    return polygons({"black": shapely.MultiPolygon(squares)}, 2.0 * (n - 1))


def through_vertices(shift):
    """Radius 5 cells about a vertex: through twelve vertices, and tangent to four lines."""
    return circles((0.5 + shift, 0.5 + shift, 5 / 16), cells=(16, 16))


def square(shift):
    return polygons({"square": shapely.box(*(np.array([0.25, 0.25, 0.75, 0.75]) + shift))})


TAN_10 = np.tan(np.radians(10))

SMOOTH = {
    "circle through vertices": through_vertices(0.0),
    "circle 1e-14 off vertices": through_vertices(1e-14),
    "circle 1e-8 off vertices": through_vertices(1e-8),
    "circle tangent to a grid line": circles((0.53, 0.47, 0.28)),
    "circle inside one cell": circles((0.56, 0.44, 0.3 * H)),
    "circle 1e-3 cells from the boundary": circles((0.3 + 1e-3 * H, 0.52, 0.3), tiny_step=True),
    "circle on 9 x 3 cells": circles((0.52, 0.47, 0.3), cells=(9, 3)),
    "layer on a grid line": layer(0.5, 0.5),
    "layer 1e-12 off a grid line": layer(0.5 + 1e-12, 0.5 + 1e-12),
    "layer along the diagonals": layer(0.0, 1.0),
    "layer along other diagonals": layer(0.25, 1.25),
    "layer at 10 degrees to the boundary": layer(-0.3 * TAN_10, 0.7 * TAN_10),
    "circles h/10 apart": circles((0.3 - H / 20, 0.47, 0.2), (0.7 + H / 20, 0.47, 0.2)),
    "circles h/1000 apart": circles(
        (0.3 - H / 2000, 0.47, 0.2), (0.7 + H / 2000, 0.47, 0.2), tiny_step=True
    ),
    "thin shell": Case(
        lambda: {"shell": shapes.Circle((0.1, 0.2), 0.35), "core": shapes.Circle((0.1, 0.2), 0.3)},
        {"shell": np.pi * (0.35**2 - 0.3**2), "core": np.pi * 0.3**2},
        2 * np.pi * (0.35 + 0.3),
        corners=((-2.0, -2.0), (2.0, 2.0)),
        cells=(5, 5),
    ),
    "ellipse of aspect 20": ellipse(0.4, 0.02, 0.3, tiny_step=True),
    "flower": star(0.3, 0.1, 5),
    "flower scaled by 1e-6": star(0.3, 0.1, 5, scale=1e-6),
    "flower scaled by 1e6": star(0.3, 0.1, 5, scale=1e6),
    "flower near (5e5, 4e6)": star(0.3, 0.1, 5, scale=100.0, origin=(5e5, 4e6), tolerance=1e-9),
    "level set scaled by 1e-8": level_set(1e-8),
    "level set scaled by 1e8": level_set(1e8),
    # The neck is h/6 wide and lies on x = 1/2, where two ranks meet.
    "thin neck": star(0.21, 0.2, 2, tiny_step=True),
}

CORNERED = {
    "square on grid lines": square(0.0),
    "square 1e-12 off grid lines": square(1e-12),
    "rotated square": polygons(
        {"square": shapely.affinity.rotate(shapely.box(0.3, 0.3, 0.7, 0.7), 20)}
    ),
    "union of two rectangles": polygons(
        {"tee": shapely.box(0.2, 0.2, 0.4, 0.8) | shapely.box(0.2, 0.4, 0.8, 0.6)}, cells=(9, 9)
    ),
    "10 degree wedge": polygons(
        {"wedge": shapely.Polygon([(0.15, 0.43), (0.85, 0.43), (0.85, 0.43 + 0.7 * TAN_10)])}
    ),
    "overlapping disks": overlapping_disks(),
    "checkerboard on grid lines": checkerboard(4),
    "checkerboard": checkerboard(3),
    "rod half sunk in a layer": Case(
        lambda: {
            "layer": shapes.Below(lambda x: 0.45 + 0 * x),
            "rod": shapes.Circle((0.5, 0.45), 0.2),
        },
        {"layer": 0.45 - np.pi * 0.02, "rod": np.pi * 0.04},
        0.6 + 0.4 * np.pi,
    ),
}

CASES = SMOOTH | CORNERED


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

    x, w = np.polynomial.legendre.leggauss(400)
    x, w = (1 + x) / 2, w / 2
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


def random_polygons(seed, least_angle=10.0):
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
    visible, rest = {}, box
    for name, polygon in reversed(outlines.items()):
        visible[name], rest = polygon & rest, rest - polygon
    length = (sum(part.length for part in visible.values()) + rest.length - box.length) / 2
    areas = {name: part.area for name, part in visible.items()}
    return Case(lambda: dict(outlines), areas, length, cells=cells)


def _is_clear(outlines, least_angle):
    """Whether edges meet at clear angles, and vertices keep clear of other edges."""
    rings = [shapely.get_coordinates(p) for p in outlines]
    ends = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edges, z = shapely.linestrings(ends), (ends[:, 1] - ends[:, 0]) @ (1, 1j)
    meet = shapely.intersects(edges[:, None], edges) & ~np.eye(len(z), dtype=bool)
    sines = abs(np.sin(np.angle(z[:, None] * z.conj())))
    nodes = shapely.points(shapely.get_coordinates(shapely.union_all(edges)))
    distances = shapely.distance(nodes[:, None], edges)
    crowded = (distances > 1e-14) & (distances < 1e-4)
    return sines[meet].min() >= np.sin(np.radians(least_angle)) and not crowded.any()
