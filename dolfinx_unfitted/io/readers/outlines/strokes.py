"""From the lines and curves of a drawing to the areas that they enclose.

Curves become polygons, on which Shapely finds the areas. Their vertices are marked as samples, so
that the shape is the spline through them and keeps every straight edge straight.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_complex, as_real, cross

__all__ = [
    "MOST_ENTITIES",
    "Budget",
    "Piece",
    "Stroke",
    "enclosed",
    "filled",
    "samples_of",
    "stroke",
    "welded",
]

MOST_ENTITIES = 100_000
"""In a drawing, with each copy of a block or a clone counted."""

type Piece = np.ndarray | Callable[[np.ndarray], np.ndarray]
"""The points x + iy of straight lines, or a smooth curve as a function of t in [0, 1]."""

_MOST_VERTICES, _MOST_CROSSINGS, _LARGEST = 2_000_000, 200_000, 1e30
# Between two samples of a circle. The spline through them is off by 2e-8 of the radius.
_TURN = np.radians(3)
_TRIALS = np.linspace(0, 1, 257)
# As shares of the drawing's size: round-off, and the gap that is closed between two ends.
_NOISE, _GAP = 1e-10, 1e-5


@dataclass(frozen=True, eq=False)
class Stroke:
    """Points x + iy in m, and the mask of those that lie within a curve."""

    z: np.ndarray
    smooth: np.ndarray

    @property
    def closed(self) -> bool:
        """Whether it ends where it began."""
        return len(self.z) > 3 and self.z[0] == self.z[-1]


class Budget:
    """Counts the vertices of a drawing as they are made."""

    def __init__(self) -> None:
        self._left = _MOST_VERTICES

    def spend(self, line: Stroke) -> Stroke:
        """The same stroke, or an error if it is one too many."""
        self._left -= len(line.z)
        if self._left < 0:
            raise ValueError(
                f"it has more than {_MOST_VERTICES:,} vertices, which is the limit (a circle "
                "counts 120): save only the part that is needed"
            )
        return line


def stroke(pieces: Iterable[Piece]) -> Stroke:
    """Some pieces, each of which starts where the one before it ends."""
    parts: list[np.ndarray] = []
    masks: list[np.ndarray] = []
    for piece in pieces:
        z = _sampled(piece) if callable(piece) else _checked(piece)
        smooth = np.full(len(z), callable(piece))
        smooth[[0, -1]] = False
        parts.append(z[bool(parts) :])
        masks.append(smooth[bool(masks) :])
    return Stroke(np.concatenate(parts), np.concatenate(masks))


def welded[Key](strokes: Iterable[tuple[Key, Stroke]]) -> list[tuple[Key, Stroke]]:
    """All strokes of a drawing, with the points that are meant to be one made equal."""
    budget = Budget()
    found = [(key, budget.spend(line)) for key, line in strokes]
    if not found:
        return []
    z = np.concatenate([s.z for _, s in found])
    size, stops = np.ptp(as_real(z), axis=0).max(), np.cumsum([len(s.z) for _, s in found])
    z = _merged(z, _NOISE * size)
    ends = np.array([np.append(0, stops[:-1]), stops - 1])
    loose = ends[:, z[ends[0]] != z[ends[1]]].ravel()
    z[loose] = _merged(z[loose], _GAP * size)
    _require_few_crossings(z, stops)
    parts = zip(found, np.split(z, stops[:-1]), strict=True)
    return [(key, Stroke(part, old.smooth)) for (key, old), part in parts]


def samples_of(strokes: Sequence[Stroke]) -> np.ndarray:
    """The points that lie within curves."""
    return np.concatenate([s.z[s.smooth] for s in strokes])


def filled(strokes: Sequence[Stroke], *, even_odd: bool) -> shapely.Geometry:
    """Where some strokes, each closed by a line, wind an odd number of times, or at all."""
    rings = [np.append(s.z, s.z[0]) for s in strokes if len(s.z) > 2]
    if len(rings) == 1 and (polygon := shapely.Polygon(as_real(rings[0]))).is_valid:
        return polygon
    faces, _ = _faces([shapely.LineString(as_real(z)) for z in rings])
    if not len(faces):
        return shapely.Polygon()
    a, b = np.concatenate([[ring[:-1], ring[1:]] for ring in rings], axis=1)
    points = _inner_points(faces)
    rays = shapely.box(points.real, points.imag, a.real.max(), points.imag)
    face, edge = shapely.STRtree(shapely.linestrings(as_real(np.c_[a, b]))).query(rays)
    a, b = a[edge] - points[face], b[edge] - points[face]
    rise = np.sign(1 * (b.imag > 0) - (a.imag > 0))
    windings = np.bincount(face, rise * (rise * cross(a, b) > 0), len(faces))
    return shapely.union_all(faces[(windings % 2 if even_odd else windings) != 0])


def enclosed(lines: Sequence[shapely.LineString]) -> tuple[np.ndarray, np.ndarray]:
    """The insides of the loops that open lines make together, and the lines that are left."""
    faces, rest = _faces(lines)
    return shapely.polygons(shapely.get_exterior_ring(faces)), rest


def _faces(lines: Sequence[shapely.LineString]) -> tuple[np.ndarray, np.ndarray]:
    noded = shapely.union_all(lines)
    faces, cuts, dangles, _ = shapely.polygonize_full(shapely.get_parts(noded))
    return shapely.get_parts(faces), shapely.get_parts([cuts, dangles])


def _inner_points(faces: np.ndarray) -> np.ndarray:
    """A point x + iy well within each. Shapely's own may fall in a spike that has no width."""
    points = shapely.point_on_surface(faces)
    margins = shapely.distance(points, shapely.boundary(faces))
    for k in np.flatnonzero(margins < 1e-6 * shapely.area(faces) / shapely.length(faces)):
        points[k] = shapely.get_point(shapely.maximum_inscribed_circle(faces[k]), 0)
    return as_complex(shapely.get_coordinates(points))


def _require_few_crossings(z: np.ndarray, stops: np.ndarray) -> None:
    """The areas between n edges may number n^2, so they are counted before they are made."""
    owners = np.searchsorted(stops, np.arange(len(z)), side="right")
    starts = np.flatnonzero((np.diff(owners) == 0) & (np.diff(z) != 0))
    edges = shapely.linestrings(as_real(np.column_stack([z[starts], z[starts + 1]])))
    # An edge also meets itself and its neighbours, and those again where it is shared.
    tree, spare = shapely.STRtree(edges), 2 * _MOST_CROSSINGS + 6 * len(edges)
    batch = max(10**7 // max(len(edges), 1), 1)
    for first in range(0, len(edges), batch):
        spare -= tree.query(edges[first : first + batch], "intersects").shape[1]
        if spare < 0:
            raise ValueError(f"its lines cross more than {_MOST_CROSSINGS:,} times: simplify it")


def _checked(z: np.ndarray) -> np.ndarray:
    if not (abs(z) < _LARGEST).all():
        raise ValueError("a coordinate is NaN or too large")
    return z


def _sampled(curve: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Points spaced half by the curve's turning and half by its length, alike in both ways."""
    z = _checked(curve(_TRIALS))
    steps = np.diff(z)
    turns = abs(np.angle(steps[1:] * steps[:-1].conj()))
    if not turns.sum() > 1e-7:
        return z[[0, -1]]
    turns = np.convolve(np.pad(turns, 1, "edge"), [0.5, 0.5], "valid")
    shares = np.append(0, np.cumsum(turns / turns.sum() + abs(steps) / abs(steps).sum()))
    count = max(int(turns.sum() / _TURN + 0.618), 6)
    return curve(np.interp(np.linspace(0, shares[-1], count + 1), shares, _TRIALS))


def _merged(z: np.ndarray, distance: float) -> np.ndarray:
    """Each point replaced by the first of those that are near it."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    points, places = np.unique(z, return_inverse=True)
    if len(points) < 2:
        return z
    _, near = KDTree(as_real(points)).query(as_real(points), 4, distance_upper_bound=distance)
    i, k = np.nonzero(near < len(points))
    links = coo_array((np.ones(len(i)), (i, near[i, k])), shape=(len(points),) * 2)
    groups = csgraph.connected_components(links, directed=False)[1]
    return points[np.unique(groups, return_index=True)[1]][groups][places]
