"""The outlines in the model space of a DXF drawing, read by ezdxf."""

import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.io.readers.outlines.drawing import (
    NO_UNIT,
    bare_outlines,
    library,
    parsing,
    warn_of_open_lines,
)
from dolfinx_unfitted.io.readers.outlines.features import Feature
from dolfinx_unfitted.io.readers.outlines.strokes import MOST_ENTITIES, Piece, stroke, welded
from dolfinx_unfitted.io.readers.text import UNDECODED

__all__ = ["BINARY_DXF", "dxf_features"]

BINARY_DXF = b"AutoCAD Binary DXF"

# In m, by the value of $INSUNITS. From 21 on they are the US survey's.
_UNITS = {1: 0.0254, 2: 0.3048, 3: 1609.344, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8}
_UNITS |= {9: 2.54e-5, 10: 0.9144, 11: 1e-10, 12: 1e-9, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0}
_UNITS |= {21 + k: feet * 1200 / 3937 for k, feet in enumerate([1, 1 / 12, 3, 5280])}
_ANNOTATION = re.compile(r"TEXT|DIMENSION|LEADER|^ATT|POINT|RAY|XLINE|TOLERANCE|TABLE|VIEWPORT")
_HATCHES = ("HATCH", "MPOLYGON")
_DEEPEST = 100


def dxf_features(path: Path, text: str, unit: float | None) -> list[Feature]:
    """The loops on each layer that is shown, seen from above. `text` is empty for a binary file."""
    ezdxf = library("ezdxf")
    with parsing("DXF"):
        text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
        start = re.search(r"(?m)^ *+0\nSECTION", text)
        if start and UNDECODED not in text:
            document = ezdxf.read(io.StringIO(text[start.start() :]))
        else:  # It is binary, or names its code page.
            document = ezdxf.readfile(path)
        # For a file without this variable, ezdxf makes one up.
        stated = "$INSUNITS" in text or (not text and b"$INSUNITS" in path.read_bytes())
        scale = unit or (_UNITS.get(document.units) if stated else None)
    if not scale:
        raise ValueError(NO_UNIT)
    unread: set[str] = set()
    with parsing("DXF"):
        _require_modest(document)
        hidden = {
            own.dxf.name.upper() for own in document.layers if own.is_off() or own.is_frozen()
        }
        matrix = np.diag([scale, scale, scale, 1])
        strokes = welded(
            ((layer, entity.dxftype() in _HATCHES), stroke(pieces))
            for entity, layer, placement in _entities(document.modelspace(), "0", matrix)
            if layer.upper() not in hidden | {"DEFPOINTS"}
            for pieces in _outlines(entity, placement, unread)
            if pieces
        )
    if unread:
        kinds = ", ".join(sorted(unread))
        warn(MPI.COMM_SELF, f"{path}: {kinds:.200} cannot be read: explode it into lines and arcs.")

    layers: dict[str, tuple[list, list]] = defaultdict(lambda: ([], []))
    spellings: dict[str, str] = {}
    for (layer, hatched), line in strokes:
        layers[spellings.setdefault(layer.upper(), layer)][hatched].append(line)
    features: list[Feature] = []
    for layer, (drawn, hatches) in layers.items():
        found, lines = bare_outlines(layer, {"layer": layer}, drawn)
        if not found and hatches:  # Else a hatch only repeats the outlines.
            found, lines = bare_outlines(layer, {"layer": layer}, hatches)
        warn_of_open_lines(path, layer, lines)
        features += found
    return features


def _require_modest(document: Any) -> None:
    """Count the entities before any block is copied."""

    @cache
    def size(name: str, depth: int) -> int:
        if depth > _DEEPEST:
            raise ValueError(f"its blocks hold themselves, or nest more than {_DEEPEST} deep")
        if name not in document.blocks:
            raise ValueError(f"the block {name!r:.60} is inserted, but not defined")
        if document.blocks[name].block_record.is_xref:
            raise ValueError(f"the block {name!r:.60} is in another file: bind it to this one")
        return sum(
            max(e.mcount, 1) * (1 + size(e.dxf.name, depth + 1)) if e.dxftype() == "INSERT" else 1
            for e in document.blocks[name]
        )

    if size(document.modelspace().block_record.dxf.name, 0) > MOST_ENTITIES:
        raise ValueError(f"with its blocks it passes the limit of {MOST_ENTITIES:,} entities")


def _entities(
    block: Iterable[Any], outer_layer: str, matrix: np.ndarray
) -> Iterator[tuple[Any, str, np.ndarray]]:
    """Each entity, its layer, and the matrix by which its rows (x, y, z, 1) come to metres."""
    for entity in block:
        kind = entity.dxftype()
        if _ANNOTATION.search(kind):
            continue
        if not entity.dxf.is_supported("layer"):
            yield entity, outer_layer, matrix
        elif not entity.dxf.invisible:
            layer = outer_layer if entity.dxf.layer == "0" else entity.dxf.layer
            if kind != "INSERT":
                yield entity, layer, matrix
            elif not (layer in entity.doc.layers and entity.doc.layers.get(layer).is_frozen()):
                for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    placement = np.array(list(copy.matrix44().rows())) @ matrix
                    yield from _entities(entity.block(), layer, placement)


def _outlines(entity: Any, matrix: np.ndarray, unread: set[str]) -> Iterator[list[Piece]]:
    """The pieces of each stroke in an entity. The type of one that is not read is noted."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        yield [_projected([dxf.start, dxf.end], matrix)]
    elif kind in ("SOLID", "TRACE"):
        yield [_projected(entity.wcs_vertices(close=True), matrix)]
    elif kind in ("CIRCLE", "ARC"):
        start, end = (dxf.start_angle, dxf.end_angle) if kind == "ARC" else (0, 360)
        yield [_arc(dxf.center, dxf.radius, start, end, _plane(entity, dxf.center.z, matrix))]
    elif kind == "ELLIPSE":
        yield [_ellipse(entity.construction_tool(), matrix)]
    elif kind == "SPLINE":
        yield _spline(entity.construction_tool(), matrix)
    elif kind == "LWPOLYLINE":
        plane = _plane(entity, dxf.elevation, matrix)
        yield _polyline(entity.get_points("xyb"), entity.closed, plane)
    elif kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        drawn = [v.dxf for v in entity.vertices if not v.dxf.flags & v.SPLINE_FRAME_CONTROL_POINT]
        plane = _plane(entity, dxf.elevation[2], matrix) if entity.is_2d_polyline else matrix
        yield _polyline([(*v.location.vec2, v.bulge) for v in drawn], entity.is_closed, plane)
    elif kind in _HATCHES:
        for path in entity.paths:
            yield from _boundary(path, _plane(entity, dxf.elevation[2], matrix))
    else:
        unread.add(kind)


def _boundary(path: Any, plane: np.ndarray) -> Iterator[list[Piece]]:
    """One boundary of a hatch."""
    if path.type.name == "POLYLINE":
        yield _polyline(path.vertices, True, plane)
    for edge in getattr(path, "edges", ()):
        if edge.type.name == "LINE":
            yield [_projected([edge.start.vec3, edge.end.vec3], plane)]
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


def _projected(points: Iterable[Any], matrix: np.ndarray) -> np.ndarray:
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


def _spline(spline: Any, matrix: np.ndarray) -> list[Piece]:
    """A rational B-spline, cut at each knot that may be a corner."""
    from scipy.interpolate import BSpline

    z, knots, degree = _projected(spline.control_points, matrix), spline.knots(), spline.degree
    weights = np.array(spline.weights() or np.ones(len(z)))
    curve = BSpline(knots, np.column_stack([z * weights, weights]), degree)
    values, repeats = np.unique(knots[degree : len(z) + 1], return_counts=True)
    cuts = repeats >= degree
    cuts[[0, -1]] = True
    # A long spline is cut too, or its sampling would miss some of its bends.
    cuts[::16] = True

    def between(a: float, b: float) -> Piece:
        return lambda t: np.divide(*curve(a + t * (b - a)).T)

    return [between(a, b) for a, b in pairwise(values[cuts])]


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
