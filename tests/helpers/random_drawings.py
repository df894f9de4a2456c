"""Seeded random drawings with the faults of real ones: tangencies, slivers, shared edges, noise.

Each shape comes with a Shapely polygon that is made independently of it, for the areas.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import shapely

import dolfinx_unfitted as du
import hypotheses

BOX = shapely.box(0, 0, 1, 1)
# The polygons that stand for curves are this close to them.
_SAGITTA = 2e-7


@dataclass(frozen=True)
class Drawing:
    """Shapes in the unit square, their polygons, and the options to mesh them with."""

    regions: dict
    polygons: dict
    cells: tuple
    options: dict

    def mesh(self, comm=MPI.COMM_SELF):
        return du.create_mesh(comm, [(0, 0), (1, 1)], self.cells, self.regions, **self.options)

    def verify(self, mesh):
        """Assert that the mesh is valid. Returns the worst error in area, over its bound.

        The bound is the tolerance times the length of the outlines that can have bordered it.
        """
        hypotheses.check(mesh)
        areas, rest, worst = hypotheses.measures(mesh, 12)[0], BOX, 0.0
        for name, polygon in reversed({"background": BOX, **self.polygons}.items()):
            visible, rest = polygon & rest, rest - polygon
            bound = (self.options["tolerance"] + 2 * _SAGITTA) * max(visible.length, 0.01)
            worst = max(worst, abs(areas[name] - visible.area) / bound)
        assert worst <= 1, f"an area is off by {worst:.3g} times its bound"
        return worst


def random_drawing(seed):
    """One to three motifs over one another, with coordinates that may be rounded."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 17))
    tolerance = 10 ** rng.uniform(-5, -1.7) / n
    motifs = [_tangent_disks, _wedge, _strata, _noisy_blob, _blocks, _coat, _specks]
    shapes = []
    for motif in rng.choice(motifs, rng.choice([1, 1, 2, 2, 3])):
        shapes += motif(rng, tolerance)
    shapes = [(shape, polygon) for shape, polygon in shapes if polygon.is_valid and polygon.area]
    options = {"tolerance": tolerance, "refine_corners": int(rng.choice([0, 0, 0, 3]))}
    if shapes and rng.random() < 0.15:
        options["refine"] = {f"r{rng.integers(len(shapes))}": 1}
    regions, polygons = ({f"r{k}": pair[i] for k, pair in enumerate(shapes)} for i in (0, 1))
    return Drawing(regions, polygons, (n, n if rng.random() < 0.8 else max(n // 2, 3)), options)


def _slip(rng, tolerance):
    """A length that is meant to be zero, but may be off by round-off or about the tolerance."""
    sizes = [0, 10 ** rng.uniform(-16, -6), tolerance * 10 ** rng.uniform(-2, 1)]
    return rng.choice(sizes) * rng.choice([-1, 1])


def _heading(rng):
    return 1j ** rng.integers(4) if rng.random() < 0.3 else np.exp(2j * np.pi * rng.random())


def _point(rng):
    x, y = rng.uniform(0.2, 0.8, 2) if rng.random() < 0.7 else rng.integers(2, 7, 2) / 8
    return complex(x, y)


def _disk(centre, radius):
    quarter = int(np.pi / 2 * np.sqrt(radius / (8 * _SAGITTA))) + 16
    xy = (centre.real, centre.imag)
    return du.Circle(xy, radius), shapely.Point(xy).buffer(radius, quad_segs=quarter)


def _polygon(z):
    polygon = shapely.Polygon(np.column_stack([z.real, z.imag]))
    return du.Polygon(polygon, corner_degrees=0), polygon


def _rounded(rng, z, tolerance):
    step = tolerance * 10 ** rng.uniform(-2, 0.7)
    return step * np.round(z / step) if rng.random() < 0.5 else z


def _tangent_disks(rng, tolerance):
    """A disk that touches another from inside or outside, a straight side, or the boundary."""
    centre, way, (a, b) = _point(rng), _heading(rng), rng.uniform(0.03, 0.3, 2)
    slip, kind = _slip(rng, tolerance), rng.integers(4)
    if kind == 0:
        return [_disk(complex(a + slip, centre.imag), a)]
    if kind == 1:
        slab = centre + way * (a + slip + np.array([-0.3j, b - 0.3j, b + 0.3j, 0.3j]))
        return [_disk(centre, a), _polygon(slab)]
    b = b if kind == 2 else -a * rng.uniform(0.2, 0.98)
    return [_disk(centre, a), _disk(centre + way * (a + b + slip), abs(b))]


def _wedge(rng, tolerance):
    """A tip of any angle, alone or lying on a block."""
    tip, way, length = _point(rng), _heading(rng), rng.uniform(0.1, 0.9)
    side = np.linspace(0, length, rng.choice([2, 2, 7, 40]))
    wedge = np.append(side, side[:0:-1] * np.exp(1j * 10 ** rng.uniform(-6, 0)))
    block = np.array([-0.1, -0.1 - 0.2j, 0.5 - 0.2j, 0.5]) + 1j * _slip(rng, tolerance)
    outlines = [block, wedge][rng.integers(2) :]
    return [_polygon(_rounded(rng, tip + way * z, tolerance)) for z in outlines]


def _strata(rng, tolerance):
    """Beds that share their horizons and pinch out, each perhaps rounded by itself."""
    x, beds = np.linspace(0, 1, rng.integers(5, 60)), []
    y = rng.uniform(0.1, 0.5) + 0.08 * np.sin(rng.uniform(1, 9) * x + rng.uniform(0, 6))
    for _ in range(rng.integers(2, 7)):
        swell = np.sin(rng.uniform(2, 9) * x + rng.uniform(0, 6)) + rng.uniform(-0.3, 1.5)
        top = y + 10 ** rng.uniform(-4, -1) * swell.clip(0)
        if rng.random() < 0.85:
            outline = np.append(x + 1j * top, [1 - 0.1j, -0.1j])
            lower = _polygon(_rounded(rng, np.append(x + 1j * y, [1 - 0.2j, -0.2j]), tolerance))[1]
            bed = (_polygon(_rounded(rng, outline, tolerance))[1] - lower).buffer(0)
            beds.append((du.Polygon(bed, corner_degrees=0), bed))
        y = top
    return beds


def _noisy_blob(rng, tolerance):
    """A smooth or a square outline of many points with noise, perhaps traced twice."""
    angles = np.linspace(0, 2 * np.pi, rng.integers(30, 500), endpoint=False)
    radii = rng.uniform(0.05, 0.35) * (
        1 + rng.uniform(0, 0.3) * np.cos(rng.integers(2, 6) * angles)
    )
    if rng.random() < 0.3:
        radii = radii.mean() / np.maximum(abs(np.cos(angles)), abs(np.sin(angles)))
    centre, way, noise = _point(rng), _heading(rng), tolerance * 10 ** rng.uniform(-2, 0.5)
    return [
        _polygon(_rounded(rng, centre + way * r * np.exp(1j * angles), tolerance))
        for r in radii + noise * rng.uniform(-1, 1, (rng.choice([1, 1, 2]), len(angles)))
    ]


def _blocks(rng, tolerance):
    """Houses in a row, whose walls are meant to be shared."""
    corner, way, blocks = _point(rng) - 0.2, _heading(rng), []
    for _ in range(rng.integers(2, 6)):
        width, depth = rng.uniform(0.03, 0.2, 2)
        z = corner + way * np.array([0, width, width + 1j * depth, 1j * depth])
        blocks.append(_polygon(_rounded(rng, z, tolerance)))
        corner += way * (width + _slip(rng, tolerance) + 1j * _slip(rng, tolerance))
    return blocks


def _coat(rng, tolerance):
    """A disk with a coat that may be far too thin to matter, and not quite concentric."""
    centre, radius = _point(rng), rng.uniform(0.05, 0.3)
    core = centre + _heading(rng) * _slip(rng, tolerance)
    return [_disk(centre, radius + abs(_slip(rng, tolerance))), _disk(core, radius)]


def _specks(rng, tolerance):
    return [_disk(_point(rng), 10 ** rng.uniform(-7, -1.5)) for _ in range(rng.integers(1, 4))]
