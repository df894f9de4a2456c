"""Lengths, transforms and viewports in SVG. A matrix acts on the columns (x, y, 1)."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

__all__ = ["INCHES", "Viewport", "affine", "fitted", "numbers", "quantity", "view_box"]

INCHES = {"mm": 1 / 25.4, "cm": 1 / 2.54, "q": 1 / 101.6, "in": 1, "pt": 1 / 72, "pc": 1 / 6}
"""The length of each absolute unit."""

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?"
_QUANTITY = re.compile(rf"({_NUMBER})(%|[a-z]*+)")
_FUNCTION = re.compile(r"([a-z]++)\s*+\(([^()]*+)\)")
_DEGREES = {"": 1, "deg": 1, "grad": 0.9, "rad": 180 / math.pi, "turn": 360}
_HORIZONTAL, _VERTICAL = ("x", "x1", "x2", "cx", "rx", "width"), ("y", "y1", "y2", "cy", "ry")
_SIDES = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
_SHARES = {"Min": 0, "Mid": 0.5, "Max": 1}


@dataclass(frozen=True)
class Viewport:
    """What lengths refer to.

    Attributes:
        width: In user units, or NaN if the drawing does not say.
        height: Likewise.
        pixels_an_inch: A user unit is one pixel.
    """

    width: float
    height: float
    pixels_an_inch: float

    def length(self, name: str, text: str) -> float:
        """The value of an attribute, in user units."""
        value, unit = quantity(text)
        if unit == "%":
            whole = math.hypot(self.width, self.height) / math.sqrt(2)
            whole = self.height if name in (*_VERTICAL, "height") else whole
            value *= (self.width if name in _HORIZONTAL else whole) / 100 if value else 1
        elif unit not in ("", "px"):
            value *= INCHES.get(unit, math.nan) * self.pixels_an_inch
        if not math.isfinite(value):
            raise ValueError(f"{name}={text!r:.60} is not supported: give a number of user units")
        return value

    def transform(self, style: Mapping[str, str]) -> np.ndarray:
        """The matrix of an element's ``transform``, about its ``transform-origin``."""
        text, matrix = style["transform"].lower(), np.eye(3)
        if text == "none":
            return matrix
        try:
            if _FUNCTION.sub("", text).replace(",", "").strip():
                raise ValueError
            for name, arguments in _FUNCTION.findall(text):
                matrix = matrix @ self._step(name, _words(arguments))
        except (KeyError, ValueError):
            cause = f"transform={style['transform']!r:.60} is not valid, or not supported"
            raise ValueError(cause) from None
        x, y = self._origin(style["transform-origin"])
        return affine(e=x, f=y) @ matrix @ affine(e=-x, f=-y)

    def _step(self, name: str, words: list[str]) -> np.ndarray:
        match name, words:
            case "matrix", [_, _, _, _, _, _]:
                return affine(*map(float, words))
            case ("translate" | "translatex", [x]):
                return affine(e=self.length("x", x))
            case "translatey", [y]:
                return affine(f=self.length("y", y))
            case "translate", [x, y]:
                return affine(e=self.length("x", x), f=self.length("y", y))
            case "scale", [_] | [_, _]:
                return affine(a=float(words[0]), d=float(words[-1]))
            case "scalex" | "scaley", [factor]:
                return affine(**{"a" if name == "scalex" else "d": float(factor)})
            case "skewx" | "skewy", [angle]:
                return affine(**{"c" if name == "skewx" else "b": math.tan(_radians(angle))})
            case "rotate", [angle]:
                cos, sin = math.cos(_radians(angle)), math.sin(_radians(angle))
                return affine(cos, sin, -sin, cos)
            case "rotate", [angle, _, _]:
                shift = self._step("translate", words[1:])
                return shift @ self._step(name, [angle]) @ (2 * np.eye(3) - shift)
        raise ValueError

    def _origin(self, text: str) -> tuple[float, float]:
        x, y = [*text.lower().split(), "center"][:2]
        if x in ("top", "bottom") or y in ("left", "right"):
            x, y = y, x
        try:
            return self.length("x", _SIDES.get(x, x)), self.length("y", _SIDES.get(y, y))
        except ValueError:
            raise ValueError(f"transform-origin={text!r:.60} is not supported") from None


def affine(
    a: float = 1, b: float = 0, c: float = 0, d: float = 1, e: float = 0, f: float = 0
) -> np.ndarray:
    """The matrix that takes (x, y) to (a x + c y + e, b x + d y + f)."""
    return np.array([[a, c, e], [b, d, f], [0, 0, 1]], dtype=float)


def quantity(text: str) -> tuple[float, str]:
    """A number and its unit, or NaN."""
    found = re.fullmatch(rf"({_NUMBER})\s*+(%|[a-z]*+)", text.strip().lower())
    return (float(found[1]), found[2]) if found else (math.nan, "")


def numbers(name: str, text: str) -> np.ndarray:
    """The numbers that an attribute lists."""
    try:
        return np.array([float(word) for word in _words(text.lower())])
    except ValueError:
        raise ValueError(f"{name}={text!r:.60} is not valid") from None


def view_box(attributes: Mapping[str, str]) -> np.ndarray | None:
    """The left, top, width and height of an element's ``viewBox``, if it has one."""
    if not attributes.get("viewBox", "").strip():
        return None
    box = numbers("viewBox", attributes["viewBox"])
    if len(box) != 4 or not (box[2:].min() > 0 and np.isfinite(box).all()):
        raise ValueError(f"viewBox={attributes['viewBox']!r:.60} has no size")
    return box


def fitted(box: np.ndarray, size: np.ndarray, attributes: Mapping[str, str]) -> np.ndarray:
    """The matrix that lays a viewBox on a viewport of some size, by ``preserveAspectRatio``."""
    text = attributes.get("preserveAspectRatio", "").strip() or "xMidYMid"
    sides = "(Min|Mid|Max)"
    if not (fit := re.fullmatch(rf"(?:defer\s+)?(?:none|x{sides}Y{sides})\s*(meet|slice)?", text)):
        raise ValueError(f"preserveAspectRatio={text!r:.60} is not valid")
    scales, shift = size / box[2:], np.zeros(2)
    if fit[1]:
        scales[:] = scales.max() if fit[3] == "slice" else scales.min()
        shift = (size - scales * box[2:]) * [_SHARES[fit[1]], _SHARES[fit[2]]]
    e, f = shift - scales * box[:2]
    return affine(a=scales[0], d=scales[1], e=e, f=f)


def _words(text: str) -> list[str]:
    """Numbers with their units. A sign or a second point begins the next."""
    if _QUANTITY.sub("", text).replace(",", "").strip():
        raise ValueError
    return [found[0] for found in _QUANTITY.finditer(text)]


def _radians(text: str) -> float:
    value, unit = quantity(text)
    return math.radians(value * _DEGREES[unit])
