"""The lines and curves of one entity of a DXF drawing. A matrix acts on the rows (x, y, z, 1)."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dolfinx_unfitted.io.readers.outlines.strokes import Piece

__all__ = ["HATCHES", "outlines_of", "projected"]

HATCHES = ("HATCH", "MPOLYGON")
# The flag of a hatch's boundary that only keeps the pattern off a text.
_TEXT_BOX = 8
# Ends meet if they are within this share of a spline's size.
_MEETING = 1e-5


def outlines_of(entity: Any, matrix: np.ndarray, unread: set[str]) -> Iterator[list[Piece]]:
    """The pieces of each stroke in an entity. The type of one that is not read is noted."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        yield [projected([dxf.start, dxf.end], matrix)]
    elif kind in ("SOLID", "TRACE"):
        yield [projected(entity.wcs_vertices(close=True), matrix)]
    elif kind in ("CIRCLE", "ARC"):
        start, end = (dxf.start_angle, dxf.end_angle) if kind == "ARC" else (0, 360)
        yield [_arc(dxf.center, dxf.radius, start, end, _plane(entity, dxf.center.z, matrix))]
    elif kind == "ELLIPSE":
        yield [_ellipse(entity.construction_tool(), matrix)]
    elif kind == "SPLINE":
        yield _spline_entity(entity, matrix)
    elif kind == "LWPOLYLINE":
        plane = _plane(entity, dxf.elevation, matrix)
        yield _polyline(entity.get_points("xyb"), entity.closed, plane)
    elif kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        drawn = [v.dxf for v in entity.vertices if not v.dxf.flags & v.SPLINE_FRAME_CONTROL_POINT]
        plane = _plane(entity, dxf.elevation[2], matrix) if entity.is_2d_polyline else matrix
        yield _polyline([(*v.location.vec2, v.bulge) for v in drawn], entity.is_closed, plane)
    elif kind in HATCHES:
        for path in entity.paths:
            if not path.path_type_flags & _TEXT_BOX:
                yield from _boundary(path, _plane(entity, dxf.elevation[2], matrix))
    else:
        unread.add(kind)


def _boundary(path: Any, plane: np.ndarray) -> Iterator[list[Piece]]:
    """One boundary of a hatch."""
    if path.type.name == "POLYLINE":
        yield _polyline(path.vertices, True, plane)
    for edge in getattr(path, "edges", ()):
        if edge.type.name == "LINE":
            yield [projected([edge.start.vec3, edge.end.vec3], plane)]
        elif edge.type.name == "ARC":
            yield [_arc(edge.center, edge.radius, edge.start_angle, edge.end_angle, plane)]
        elif edge.type.name == "ELLIPSE":
            yield [_ellipse(edge.construction_tool(), plane)]
        else:
            yield _spline(edge.construction_tool(), plane)


def _plane(entity: Any, elevation: float, matrix: np.ndarray) -> np.ndarray:
    """The matrix for points (x, y, 0, 1) in an entity's own coordinates."""
    ocs, own = entity.ocs(), np.eye(4)
    own[:, :3] = [ocs.ux.xyz, ocs.uy.xyz, ocs.uz.xyz, (ocs.uz * elevation).xyz]
    return own @ matrix


def projected(points: Iterable[Any], matrix: np.ndarray) -> np.ndarray:
    """Some of ezdxf's points as x + iy, seen from above."""
    return np.array([(*point.xyz, 1) for point in points]) @ matrix[:, :2] @ [1, 1j]


def _placed(z: np.ndarray, plane: np.ndarray) -> np.ndarray:
    along_x, along_y, _, origin = plane[:, :2] @ [1, 1j]
    return origin + z.real * along_x + z.imag * along_y


def _turning(start: float, end: float, full: float) -> Callable[[np.ndarray], np.ndarray]:
    """The unit circle, anticlockwise between two angles of which `full` make a turn."""
    sweep = (end - start) % full
    if sweep < 1e-9 * full and abs(end - start) > full / 2:
        sweep = full
    return lambda t: np.exp(2j * np.pi / full * (start + t * sweep))


def _arc(centre: Any, radius: float, start: float, end: float, plane: np.ndarray) -> Piece:
    circle = _turning(start, end, 360)
    return lambda t: _placed(complex(centre.x, centre.y) + radius * circle(t), plane)


def _ellipse(ellipse: Any, matrix: np.ndarray) -> Piece:
    axes = np.zeros((4, 4))
    axes[0, :3], axes[1, :3] = ellipse.major_axis.xyz, ellipse.minor_axis.xyz
    axes[3] = *ellipse.center.xyz, 1
    circle = _turning(ellipse.start_param, ellipse.end_param, 2 * np.pi)
    return lambda t: _placed(circle(t), axes @ matrix)


def _spline_entity(entity: Any, matrix: np.ndarray) -> list[Piece]:
    """A spline. One that is flagged as closed is periodic, unless its own numbers close it."""
    from ezdxf import math

    if entity.closed and not entity.control_point_count():
        points = math.Vec3.list(entity.fit_points)
        points = points[: len(points) - points[0].isclose(points[-1])]
        if not entity.dxf.hasattr("start_tangent"):
            return _periodic([*points, points[0]], matrix)
        tangents = entity.dxf.start_tangent, entity.dxf.get("end_tangent", entity.dxf.start_tangent)
        return _spline(math.fit_points_to_cad_cv([*points, points[0]], tangents), matrix)
    pieces = _spline(spline := entity.construction_tool(), matrix)
    if entity.closed:
        first, last = (
            spline.point(t) for t in np.take(spline.knots(), [spline.degree, spline.count])
        )
        if first.distance(last) > _MEETING * math.BoundingBox(spline.control_points).size.magnitude:
            wrapped = math.closed_uniform_bspline(
                spline.control_points, spline.order, spline.weights() or None
            )
            return _spline(wrapped, matrix)
    return pieces


def _periodic(points: list[Any], matrix: np.ndarray) -> list[Piece]:
    """The smooth closed cubic through some points, by the lengths of their chords."""
    from scipy.interpolate import CubicSpline

    knots = np.cumsum([0, *(a.distance(b) for a, b in pairwise(points))])
    curve = CubicSpline(knots, projected(points, matrix), bc_type="periodic")
    return [_between(curve, a, b) for a, b in pairwise([*knots[:-1:16], knots[-1]])]


def _between(curve: Callable[[np.ndarray], np.ndarray], a: float, b: float) -> Piece:
    return lambda t: curve(a + t * (b - a))


def _spline(spline: Any, matrix: np.ndarray) -> list[Piece]:
    """A rational B-spline, cut at each knot that may be a corner."""
    from scipy.interpolate import BSpline

    z, knots, degree = projected(spline.control_points, matrix), spline.knots(), spline.degree
    weights = np.array(spline.weights() or np.ones(len(z)))
    curve = BSpline(knots, np.column_stack([z * weights, weights]), degree)
    values, repeats = np.unique(knots[degree : len(z) + 1], return_counts=True)
    cuts = repeats >= degree
    cuts[[0, -1]] = True
    # A long spline is cut too, or its sampling would miss some of its bends.
    cuts[::16] = True
    return [_between(lambda t: np.divide(*curve(t).T), a, b) for a, b in pairwise(values[cuts])]


def _polyline(vertices: Iterable[Any], closed: bool, plane: np.ndarray) -> list[Piece]:
    """Rows of x, y and the bulge, which is the tangent of a quarter of the next arc's angle."""
    x, y, bulges = np.reshape(np.array(list(vertices), dtype=float), (-1, 3)).T
    z = np.append(x + 1j * y, (x + 1j * y)[: int(closed)])

    def arc(k: int) -> Piece:
        turn = 4j * np.arctan(bulges[k])
        return lambda t: _placed(
            z[k] + (z[k + 1] - z[k]) * np.expm1(turn * t) / np.expm1(turn), plane
        )

    pieces: list[Piece] = []
    start = 0
    for k in np.flatnonzero(bulges[: len(z) - 1]).tolist():
        pieces += [_placed(z[start : k + 1], plane), arc(k)]
        start = k + 1
    return [*pieces, _placed(z[start:], plane)] if len(z) > 1 else []
