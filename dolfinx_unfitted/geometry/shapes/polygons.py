"""Polygons, and the smooth curves that their short edges may stand for."""

import copy
import re
from typing import Any, Self

import numpy as np
import shapely

from dolfinx_unfitted.geometry.crossings import self_crossings
from dolfinx_unfitted.geometry.curves import polyline
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.numerics import EPSILON, as_complex, as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import distinct, numbers, point_list, require_finite
from dolfinx_unfitted.geometry.shapes.derivatives import OutlineLoad, vertex_derivatives
from dolfinx_unfitted.geometry.shapes.rings import LEAST_CURVE_EDGES, smoothed
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape

__all__ = ["Polygon", "partings", "rings_of", "turns", "without_collinear"]

# Shapely's buffers turn by 5.6 or 11.3 degrees at a vertex, depending on how they are called.
_CORNER_DEGREES = 15.0


class Polygon(Shape):
    """A polygon whose gentle vertices are taken as samples of a smooth curve.

    A bare Shapely polygon among the regions means ``Polygon(it)``. The curve is the cubic spline
    through the vertices between two corners. An edge much longer than the others stays straight.

    Args:
        geometry: A Shapely polygon or multipolygon, with any holes, or vertices (n, 2); in m.
        corner_degrees: The least turn that makes a vertex a corner; 0 keeps every edge straight.
            By default it is 15, and a curve must also have at least six edges.
    """

    def __init__(self, geometry: Any, *, corner_degrees: float | None = None) -> None:
        given = geometry
        if not isinstance(geometry, shapely.Geometry):
            given = as_real(z := point_list(geometry, 3, "A Polygon that is not from Shapely"))
            with np.errstate(invalid="ignore"):
                geometry = shapely.Polygon(as_real(np.roll(z, -np.isfinite(z).argmax())))
        self._geometry = geometry
        self._guesses_corners = corner_degrees is None
        self._least_edges = LEAST_CURVE_EDGES if corner_degrees is None else 2
        rule = "corner_degrees must be a number from 0 to 180"
        degrees = numbers(_CORNER_DEGREES if corner_degrees is None else corner_degrees, (), rule)
        if not 0 <= degrees <= 180:
            raise GeometryError(f"{rule}, not {corner_degrees}.")
        # Just under, so that round-off does not decide for a regular polygon with this very turn.
        self._corner_turn = np.radians(degrees) * (1 - 1e-6)
        self._rings: list[tuple[np.ndarray, np.ndarray]] | None = None
        self._show(geometry=given, corner_degrees=corner_degrees)

    def __repr__(self) -> str:
        return f"Polygon({self._geometry!r})"

    def _is_valid(self) -> bool:
        return bool(shapely.is_valid(self._geometry))

    def _mended(self, tolerance: float) -> Self:
        """The same, made valid if its parts overlap or it crosses itself by only a tolerance."""
        parts = _parts(self._geometry)
        _require_no_crossings(parts, tolerance)
        if any(shapely.is_valid_reason(part).startswith("Hole lies outside") for part in parts):
            return self
        mended, whole = copy.copy(self), shapely.multipolygons(parts)
        mended._geometry = shapely.make_valid(whole, method="structure", keep_collapsed=False)
        return mended

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outlines of the parts and their holes."""
        loops = []
        for z, sharp in self._marked_rings():
            if _is_far(z, setting):
                continue
            if not sharp.all():
                z, sharp = _with_corners_of_others(z, sharp, setting)
            if sharp.all():
                loops.append(polyline(_with_stops_near_domain(np.append(z, z[0]), setting)))
            else:
                chain = smoothed(z, sharp)
                loops.append(chain.edges(chain.vertices).flattened())
        return loops

    def _derivatives(self, load: OutlineLoad) -> dict[str, Any]:
        """Those in the vertices. Each stays a corner, or a sample of a curve, as it is now."""
        rings = (distinct(np.append(z, z[0]))[:-1] for z in rings_of(_parts(self._geometry)))
        rolled = (np.roll(z, -turns(z).argmax()) for z in rings if len(z) >= 3)
        chains = [smoothed(z, self._find_corners(z)) for z in rolled]
        given = vars(self)["geometry"]
        points = given if isinstance(given, np.ndarray) else shapely.get_coordinates(given)
        return {"geometry": vertex_derivatives(chains, load, as_complex(points))}

    def _marked_rings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The vertices of each ring, and which of them are corners."""
        if self._rings is None:
            rings = map(without_collinear, rings_of(_valid_parts(self._geometry)))
            self._rings = [(z, self._find_corners(z)) for z in rings]
        return self._rings

    def _find_corners(self, z: np.ndarray) -> np.ndarray:
        sharp = turns(z) >= self._corner_turn
        if sharp[0]:  # The sharpest vertex comes first.
            run = np.cumsum(sharp)
            sharp |= np.bincount(run)[run] < self._least_edges
        return sharp


def rings_of(polygons: Any) -> list[np.ndarray]:
    """The vertices of the rings of Shapely polygons, with the inside on the left, not closed."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    return [as_complex(shapely.get_coordinates(ring))[:-1] for ring in rings]


def partings(rings: list[np.ndarray]) -> np.ndarray:
    """The vertices at which rings stop sharing their edges."""
    if not rings:
        return np.empty(0, dtype=complex)
    ends = np.concatenate([[z, np.roll(z, -1)] for z in rings], axis=1)
    points, vertex = np.unique(ends, return_inverse=True)
    a, b = np.sort(vertex.reshape(2, -1), axis=0)
    edges, counts = np.unique(a * len(points) + b, return_counts=True)
    ends = np.array(np.divmod(edges, len(points)))
    shared = np.unique(ends[:, counts > 1])
    return points[shared[np.bincount(ends.ravel())[shared] > 2]]


def without_collinear(z: np.ndarray) -> np.ndarray:
    """A ring without repeated vertices or those within an edge, starting from its sharpest."""
    z = distinct(np.append(z, z[0]))[:-1]
    if len(z) < 3:
        return z
    z = np.roll(z, -turns(z).argmax())
    line = shapely.linestrings(as_real(np.append(z, z[0])))
    line = shapely.simplify(line, 4 * EPSILON * abs(z).max(), preserve_topology=False)
    kept = as_complex(shapely.get_coordinates(line))[:-1]
    return np.roll(kept, -turns(kept).argmax()) if len(kept) >= 3 else z


def turns(z: np.ndarray) -> np.ndarray:
    """The angle by which a ring turns at each vertex, to either side."""
    return abs(np.angle((np.roll(z, -1) - z) * (z - np.roll(z, 1)).conj()))


def _parts(geometry: Any) -> np.ndarray:
    """The polygons in a geometry. Set operations may leave stray lines and points beside them."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    parts = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
    if not len(parts):
        kind = ("an empty " if geometry.is_empty else "a ") + geometry.geom_type
        raise GeometryError(f"{kind} has no inside. Give a polygon, or buffer a line or a point.")
    require_finite(as_complex(shapely.get_coordinates(parts)))
    return parts


def _valid_parts(geometry: Any) -> np.ndarray:
    parts = _parts(geometry)
    if shapely.is_valid(whole := shapely.multipolygons(parts)):
        return parts
    _require_no_crossings(parts, 0.0)
    flaws = []
    for part in parts[~shapely.is_valid(parts)].tolist() or [whole]:
        reason = shapely.is_valid_reason(part)
        found = re.fullmatch(r"(.*)\[(\S+) (\S+).*\]", reason)
        x, y = map(float, found.groups()[1:]) if found else shapely.get_coordinates(part)[0]
        flaws.append(_invalid(complex(x, y), found[1] if found else reason))
    raise ExceptionGroup("invalid parts", flaws)


def _require_no_crossings(parts: np.ndarray, tolerance: float) -> None:
    spots = [spot for z in rings_of(parts) for spot in self_crossings(z, tolerance)]
    if spots:
        raise ExceptionGroup("crossings", [_invalid(spot, "self-intersection") for spot in spots])


def _invalid(spot: complex, reason: str) -> Flaw:
    remedy = "Correct it, or try shapely.make_valid."
    return Flaw(spot, f"is not a valid polygon: {reason.lower()}. {remedy}")


def _is_far(z: np.ndarray, setting: Setting) -> bool:
    """Whether no spline through the vertices of a ring can reach the box around the domain."""
    points, margin = as_real(z), abs(z - np.roll(z, 1)).max()
    low, high = as_real(np.array([setting.low, setting.high]))
    return bool(np.any((points.min(axis=0) > high + margin) | (points.max(axis=0) < low - margin)))


def _with_corners_of_others(
    z: np.ndarray, sharp: np.ndarray, setting: Setting
) -> tuple[np.ndarray, np.ndarray]:
    """Add the corners of other polygons that lie on a ring, so that shared edges smooth alike."""
    tolerance, following = setting.tolerance, np.roll(z, -1)
    near = abs(setting.corners - z[0]) <= abs(z - z[0]).max() + tolerance
    corners = np.unique(setting.corners[near])
    edges = shapely.STRtree(shapely.linestrings(as_real(np.column_stack([z, following]))))
    k, edge = edges.query(shapely.points(as_real(corners)), "dwithin", tolerance)
    corners, sharp = corners[k], sharp.copy()
    from_start, from_end = abs(corners - z[edge]), abs(corners - following[edge])
    sharp[edge[from_start <= tolerance]] = True
    new = np.flatnonzero((from_start > tolerance) & (from_end > tolerance))
    new = new[np.lexsort([from_start[new], edge[new]])]
    new = new[abs(np.diff(corners[new], prepend=np.inf)) > tolerance]
    return np.insert(z, edge[new] + 1, corners[new]), np.insert(sharp, edge[new] + 1, True)


def _with_stops_near_domain(z: np.ndarray, setting: Setting) -> np.ndarray:
    """Cut the edges that dwarf the domain on either side of it, which keeps their digits there."""
    centre = (setting.low + setting.high) / 2
    size = abs(setting.high - setting.low)
    steps = np.diff(z)
    long = np.flatnonzero(abs(steps) > 100 * size)
    lengths = abs(steps[long, None])
    heading = steps[long, None] / lengths
    offsets = (z[long, None] - centre) / heading
    stops = np.array([-size, size])
    within = (offsets.real + size < stops) & (stops < offsets.real + lengths - size)
    points = centre + heading * (stops + 1j * offsets.imag)
    return np.insert(z, long[np.nonzero(within)[0]] + 1, points[within])
