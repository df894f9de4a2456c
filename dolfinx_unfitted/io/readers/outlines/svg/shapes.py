"""The lines and curves of one shape of an SVG drawing, whose segments svgelements makes."""

import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import svgelements
from svgelements.svgelements import SVGLexicalParser

from dolfinx_unfitted.io.readers.outlines.strokes import Piece, Stroke, stroke
from dolfinx_unfitted.io.readers.outlines.svg.coordinates import Viewport, numbers

__all__ = ["LINES", "SHAPES", "strokes_of"]

LINES = {"path", "line", "polyline", "polygon"}
SHAPES = LINES | {"rect", "circle", "ellipse"}
_SIZES = ("width", "height", "r", "rx", "ry")


class _Path(svgelements.Path):
    """A path in which S mirrors only the handle of a cubic, and T only that of a quadratic."""

    def smooth_cubic(self, handle: Any, end: Any, **_: Any) -> None:
        self.cubic(self._mirrored(svgelements.CubicBezier), handle, end)

    def smooth_quad(self, end: Any, **_: Any) -> None:
        self.quad(self._mirrored(svgelements.QuadraticBezier), end)

    def _mirrored(self, kind: type) -> Any:
        return self.smooth_point if isinstance(self[-1], kind) else self.current_point


def strokes_of(element: Element, viewport: Viewport, matrix: np.ndarray) -> Iterator[Stroke]:
    """The subpaths. Curves are transformed point by point, which is exact under a skew too."""
    *linear, shift = matrix[0] + 1j * matrix[1]

    def curve(segment: Any) -> Piece:
        return lambda t: np.asarray(segment.npoint(t)) @ linear + shift

    if element.tag in ("polygon", "polyline"):
        values = numbers("points", element.get("points", ""))
        z = values[: len(values) // 2 * 2].reshape(-1, 2) @ linear + shift
        if len(z) > 1:
            yield stroke([np.append(z, z[: element.tag == "polygon"])])
        return
    pieces: list[Piece] = []
    for segment in _segments(element, viewport):
        if isinstance(segment, svgelements.Curve):
            pieces.append(curve(segment))
        elif isinstance(segment, svgelements.Linear):
            pieces.append(np.array([[*segment.start], [*segment.end]]) @ linear + shift)
        if isinstance(segment, svgelements.Move | svgelements.Close) and pieces:
            yield stroke(pieces)
            pieces = []
    if pieces:
        yield stroke(pieces)


def _segments(element: Element, viewport: Viewport) -> Iterable[Any]:
    def lengths(*names: str) -> dict[str, float]:
        texts = {name: element.get(name, "").strip() for name in names}
        found = {
            k: viewport.length(k, text) for k, text in texts.items() if text not in ("", "auto")
        }
        for name in found.keys() & _SIZES:
            if found[name] < 0:
                raise ValueError(f"{name}={texts[name]!r:.60} is not valid: it is negative")
        return found

    if element.tag == "path":
        return _path(element.get("d", ""))
    if element.tag == "line":
        x1, y1, x2, y2 = (lengths(name).get(name, 0) for name in ("x1", "y1", "x2", "y2"))
        return [svgelements.Line((x1, y1), (x2, y2))]
    if element.tag == "rect":
        given = {"width": 0, "height": 0} | lengths("x", "y", "width", "height", "rx", "ry")
        return svgelements.Rect(**given).segments(transformed=False)
    radii = [*(lengths("r") if element.tag == "circle" else lengths("rx", "ry")).values()] or [0]
    ellipse = svgelements.Ellipse(rx=radii[0], ry=radii[-1], **lengths("cx", "cy"))
    return ellipse.segments(transformed=False)


def _path(data: str) -> Any:
    path, lexer = _Path(), SVGLexicalParser()
    if data.strip() in ("", "none"):
        return path
    # svgelements stops without a word at what it does not know, as at the point of "1.".
    text = re.sub(r"(?<=\d)\.(?!\d)", "", data).strip()
    try:
        lexer.parse(path, text)
        if text[0] in "Mm" and lexer.pos == len(text) and None not in (s.end for s in path):
            return path
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        pass
    near = text[max(lexer.pos - 20, 0) : lexer.pos + 20]
    raise ValueError(f"the path data near {near!r} is not valid")
