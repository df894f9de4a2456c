"""Outlines of straight and curved pieces."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.curves import elliptic_arc, polyline
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import Described, point_of, point_text
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape, Spline, follow

__all__ = ["Arc", "Outline"]


class Arc(Described):
    """The circular arc through three points, as a piece of an `Outline`.

    Args:
        start: The first point, (x, y) in m.
        through: Any point on the way.
        end: The last point.
    """

    def __init__(self, start: ArrayLike, through: ArrayLike, end: ArrayLike) -> None:
        self._points = [point_of(p, "Each point of an Arc") for p in (start, through, end)]
        start, through, end = as_real(np.array(self._points))
        self._show(start=start, through=through, end=end)

    def __repr__(self) -> str:
        return f"Arc({', '.join(map(point_text, self._points))})"

    def _piece(self) -> Segments:
        """The curve."""
        start, through, end = self._points
        a, b = through - start, end - start
        area = (a.conjugate() * b).imag
        if abs(area) <= 1e-6 * abs(a) * abs(b):
            raise Flaw(through, "has an Arc whose points are in line. Move one, or use a line.")
        to_centre = (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * area)
        way = np.sign(area)
        sweep = way * np.angle(1 - b / to_centre) % (2 * np.pi)
        return elliptic_arc(start + to_centre, -to_centre, -1j * way * to_centre, sweep)


class Outline(Shape):
    """The inside of a loop of pieces, either way round.

    A straight line leads from the end of each piece to the start of the next, unless they meet,
    and from the last back to the first.

    Args:
        pieces: Each is a point (x, y) in m, an `Arc`, a `Spline`, or a function that gives x and y
            for an array of t in [0, 1].
    """

    def __init__(self, pieces: Iterable[Any]) -> None:
        self._pieces = [
            piece
            if callable(piece) or isinstance(piece, Arc | Spline)
            else point_of(piece, "A piece of an Outline that is no Arc, Spline or function")
            for piece in (pieces if np.iterable(pieces) else ())
        ]
        if not self._pieces:
            raise GeometryError("An Outline needs a list of points, arcs, splines or functions.")
        shown = ((p.real, p.imag) if isinstance(p, complex) else p for p in self._pieces)
        self._show(pieces=tuple(shown))

    def __repr__(self) -> str:
        return f"Outline(<{len(self._pieces)} pieces>)"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outline."""
        pieces = [
            p._piece() if isinstance(p, Arc | Spline) else follow(p) if callable(p) else p
            for p in self._pieces
        ]
        ends = [
            (p.point(-1.0)[0], p.point(1.0)[-1]) if isinstance(p, Segments) else (p, p)
            for p in pieces
        ]
        parts = []
        for k, piece in enumerate(pieces):
            previous, start = ends[k - 1][1], ends[k][0]
            gap = abs(start - previous)
            if setting.tolerance < gap < 16 * setting.smallest_feature:
                raise Flaw(start, f"has two pieces that miss by {gap:.3g}. Make their ends equal.")
            if gap > setting.tolerance:
                parts.append(polyline(np.array([previous, start])))
            if isinstance(piece, Segments):
                parts.append(piece)
        if not parts:
            raise Flaw(ends[0][0], "is a single point. Add more pieces.")
        return [Segments.join(parts).anticlockwise()]
