"""Shapes with one smooth outline."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.curves import cubic_spline, elliptic_arc, polyline
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.fitting import fit
from dolfinx_unfitted.geometry.numerics import EPSILON, as_complex
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import (
    distinct,
    evaluate,
    numbers,
    point_list,
    point_of,
    point_text,
    require_finite,
)

__all__ = ["Below", "Circle", "Curve", "Ellipse", "Setting", "Shape", "Spline", "follow"]


@dataclass(frozen=True, eq=False)
class Setting:
    """What a shape may need to know of its surroundings.

    Attributes:
        low: Lower left corner of the box around the domain.
        high: Its upper right corner.
        cell_size: The shorter side of a base cell.
        corners: The corners of all polygons among the regions.
    """

    low: complex
    high: complex
    cell_size: float
    corners: np.ndarray

    @property
    def tolerance(self) -> float:
        """Outlines closer than this touch: a billionth of a cell, plus round-off."""
        return 1e-9 * self.cell_size + 16 * EPSILON * max(abs(self.low), abs(self.high))

    @property
    def smallest_feature(self) -> float:
        """Nothing smaller can be meshed."""
        return 2.0**-20 * self.cell_size


class Shape(ABC):
    """A part of the plane."""

    @abstractmethod
    def _loops(self, setting: Setting) -> list[Segments]:
        """Closed curves of flat segments with the shape on their left, true within the domain."""


class Ellipse(Shape):
    """The inside of an ellipse.

    Args:
        centre: The point (x, y), in m.
        semi_axes: Half the lengths of the axes in m, along x and y before turning.
        angle: Anticlockwise turn, in radians.
    """

    def __init__(self, centre: ArrayLike, semi_axes: ArrayLike, angle: float = 0.0) -> None:
        self._centre = point_of(centre, "The centre")
        a, b = numbers(semi_axes, (2,), "The semi-axes must be two positive numbers", positive=True)
        self._angle = numbers(angle, (), "The angle must be a number of radians")
        self._semi_axes, turn = (float(a), float(b)), np.exp(1j * self._angle)
        self._axes = (a * turn, 1j * b * turn)

    def __repr__(self) -> str:
        return f"Ellipse({point_text(self._centre)}, {self._semi_axes}, angle={self._angle})"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outline."""
        return [elliptic_arc(self._centre, *self._axes)]


class Circle(Ellipse):
    """The inside of a circle.

    Args:
        centre: The point (x, y), in m.
        radius: In m.
    """

    def __init__(self, centre: ArrayLike, radius: float) -> None:
        r = numbers(radius, (), "The radius must be a positive number", positive=True)
        super().__init__(centre, np.array([r, r]))

    def __repr__(self) -> str:
        return f"Circle({point_text(self._centre)}, {self._semi_axes[0]})"


class Curve(Shape):
    """The inside of a closed curve, which may run either way round and may have corners.

    Args:
        f: Gives x and y in m for an array of t in [0, 1], with f(1) = f(0).
    """

    def __init__(self, f: Callable[[np.ndarray], Any]) -> None:
        if not callable(f):
            raise GeometryError(
                f"A Curve needs a function of t, not {type(f).__name__}. For points, use Spline."
            )
        self._f = f

    def __repr__(self) -> str:
        return f"Curve({self._f!r})"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outline."""
        loop = follow(self._f)
        start, end = loop.point(-1.0)[0], loop.point(1.0)[-1]
        if abs(end - start) > setting.tolerance + 1e-13 * loop.widths.sum():
            raise Flaw(
                end,
                f"is not closed: f(1) is {abs(end - start):.3g} away from f(0). Let t from 0 to 1 "
                "go once around, or close the curve with an Outline.",
            )
        return [loop.anticlockwise()]


class Spline(Shape):
    """The inside of the closed cubic spline through some points, parametrised by chord length.

    As a piece of an `Outline` it is left open, from the first point to the last.

    Args:
        points: Shape (n, 2), in m, either way round. The first may be repeated at the end.
    """

    def __init__(self, points: ArrayLike) -> None:
        self._points = point_list(points, 3, "A Spline")

    def __repr__(self) -> str:
        return f"Spline(<{len(self._points)} points>)"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outline."""
        z = distinct(np.append(self._points, self._points[0]))
        if len(z) < 4:
            raise Flaw(z[0], "has fewer than three different points. Add more.")
        return [cubic_spline(np.append(z[:-1], z[0]), periodic=True).anticlockwise()]

    def _piece(self) -> Segments:
        """The open curve."""
        z = distinct(self._points)
        if len(z) < 2:
            raise Flaw(z[0], "has a spline whose points are all the same. Remove it.")
        return cubic_spline(z)


class Below(Shape):
    """Everything under the graph of a function: a layer. List the highest layer first.

    Args:
        height: In m: a function of x, which may have corners; a number; or points of shape (n, 2)
            that span the domain, for the not-a-knot cubic spline through them.
    """

    def __init__(self, height: Callable[[np.ndarray], Any] | ArrayLike) -> None:
        self._height: Callable[[np.ndarray], Any] | np.ndarray
        if callable(height):
            self._height, self._text = height, repr(height)
        elif isinstance(height, Real):
            level = numbers(height, (), "The height must be finite")
            self._height, self._text = lambda x: level, str(level)
        else:
            self._height = point_list(height, 2, "Below, without a function or a number,")
            self._text = f"<{len(self._height)} points>"

    def __repr__(self) -> str:
        return f"Below({self._text})"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The graph, closed beneath the domain."""
        if callable(self._height):
            top = _graph_of_function(self._height, setting)
        else:
            top = _graph_of_points(self._height, setting)
        left, right = top.point(-1.0)[0], top.point(1.0)[-1]
        floor = 1j * (min(top.bounds(0)[1].min(), setting.low.imag) - setting.cell_size)
        rest = polyline(np.array([left, left.real + floor, right.real + floor, right]))
        return [Segments.join([top.reversed(), rest])]


def follow(f: Callable[[np.ndarray], Any]) -> Segments:
    """The curve that a user's function of t in [0, 1] traces."""

    def point(t: np.ndarray) -> np.ndarray:
        parts = evaluate(f, t)
        if len(parts) not in (2, 3):
            raise GeometryError(f"its function must return x and y, not {len(parts)} value(s).")
        return as_complex(np.column_stack(parts))

    return fit(point, np.linspace(0, 1, 129))


def _graph_of_function(height: Callable[[np.ndarray], Any], setting: Setting) -> Segments:
    left, right = setting.low.real, setting.high.real

    def point(t: np.ndarray) -> np.ndarray:
        x = np.clip(left + t * (right - left), left, right)
        parts = evaluate(height, x)
        if len(parts) != 1:
            raise GeometryError(f"its function must return one height, not {len(parts)}.")
        return as_complex(np.column_stack([x, *parts]))

    count = int(np.clip((right - left) / setting.cell_size, 128, 8192))
    return fit(point, np.linspace(0, 1, count + 1))


def _graph_of_points(z: np.ndarray, setting: Setting) -> Segments:
    require_finite(z)
    z = distinct(np.sort(z))
    upright = np.flatnonzero(np.diff(z.real) <= setting.tolerance)
    if len(upright):
        raise Flaw(z[upright[0]], "has two heights at one x. For a step, use a Polygon.")
    left, right = setting.low.real, setting.high.real
    for end, shortfall in ((z[0], z[0].real - left), (z[-1], right - z[-1].real)):
        if shortfall > setting.tolerance:
            raise Flaw(end, f"ends. Give points that reach from x = {left:.9g} to {right:.9g}.")
    return cubic_spline(z, parameter=z.real)
