"""Geometries that trouble a mesher, with their exact areas and lengths.

Unless a case says otherwise, its domain is the unit square with 8 x 8 cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from unittest import mock

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import shapely
import shapely.affinity
import ufl
from scipy import integrate, special

import hypotheses
from dolfinx_unfitted import geometry as shapes
from dolfinx_unfitted.mesh import UnfittedMesh, create_mesh
from dolfinx_unfitted.mesh.merging.rules import Rules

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
        active: Which cells of the unit square make up the domain, if not all.
        options: Options for the mesh.
    """

    regions: Callable[[], dict]
    areas: dict
    length: float
    corners: tuple = ((0.0, 0.0), (1.0, 1.0))
    cells: tuple = (8, 8)
    tiny_step: bool = False
    tolerance: float = 1e-10
    active: np.ndarray | None = None
    options: dict = field(default_factory=dict)

    def mesh(self, comm=MPI.COMM_SELF, *, finer=1, empty=False, **options):
        """The mesh, with ``finer`` times the cells a side, or that of the empty box."""
        regions, options = ({}, options) if empty else (self.regions(), self.options | options)
        if self.active is None:
            cells = [finer * n for n in self.cells]
            return create_mesh(comm, self.corners, cells, regions, **options)
        active = self.active.repeat(finer, axis=0).repeat(finer, axis=1)
        return UnfittedMesh(union_of_cells(active, comm), regions, **options)

    def verify(self, mesh, max_deviation=None):
        """Assert H1 to H4, the areas and the length. Returns what `hypotheses.check` does."""
        worst = hypotheses.check(mesh, max_deviation or self.options.get("max_deviation", 0.15))
        areas, length = hypotheses.measures(mesh)
        side = self.corners[1][0] - self.corners[0][0]
        for name, area in self.areas.items():
            assert abs(areas[name] - area) <= self.tolerance * side**2, (name, areas[name], area)
        assert abs(length - self.length) <= self.tolerance * side, (length, self.length)
        return worst


def union_of_cells(active, comm=MPI.COMM_SELF):
    """A DOLFINx mesh of some cells of the unit square, shuffled and turned at random."""
    rng, stride = np.random.default_rng(0), active.shape[1] + 1
    corners = (np.argwhere(active)[:, None] + [(0, 0), (1, 0), (0, 1), (1, 1)]) @ (stride, 1)
    turned = rng.random(len(corners)) < 0.5
    corners[turned] = corners[turned][:, [1, 3, 0, 2]]
    used, numbers = np.unique(rng.permutation(corners), return_inverse=True)
    points = np.column_stack(np.divmod(used, stride)) / active.shape
    element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))
    mine = slice(None if comm.rank == 0 else 0)
    return dolfinx.mesh.create_mesh(comm, numbers.reshape(-1, 4)[mine], element, points[mine])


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

EXAMPLE_3 = circles(
    (-0.52, 0.0, 0.51),
    (0.52, 0.0, 0.51),
    corners=((-2.0, -2.0), (2.0, 2.0)),
    cells=(16, 16),
    options={"max_deviation": 0.05},
)
"""The paper's two circles at h = 1/4."""


def uniform_band(case, level):
    """The mesh whose macro-elements all have one to three cells of the same level a side."""

    def admits(_, low, high):
        return (high - low).max(axis=1) <= 3 * 2.0**-level

    with mock.patch.multiple(Rules, level_beside=lambda *_: level - 2, admits=admits):
        mesh = case.mesh()
    assert mesh.induced.macro_levels.max() == level
    return mesh


def band_unknowns(mesh, degree):
    """Pressure unknowns on triangles and refined quadrilaterals, with shared ones shared evenly."""
    counts = mesh.cell_counts
    return degree**2 * (counts["refined"] + counts["triangles"] / 2)
