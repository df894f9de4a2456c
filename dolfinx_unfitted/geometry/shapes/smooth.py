"""Shapes with one smooth outline."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.curves import cubic_spline, cubics, elliptic_arc
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.fitting import fit
from dolfinx_unfitted.geometry.numerics import EPSILON, as_complex, as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import (
    Described,
    distinct,
    evaluate,
    numbers,
    point_list,
    point_of,
    point_text,
)
from dolfinx_unfitted.geometry.shapes.derivatives import Chain, OutlineLoad, vertex_derivatives

__all__ = ["Circle", "Curve", "Ellipse", "Setting", "Shape", "Spline", "follow"]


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


class Shape(Described, ABC):
    """A part of the plane."""

    # If it is a user's shape that was carried on beyond a box: that shape, and the box.
    _continues: "tuple[Shape, np.ndarray] | None" = None

    @abstractmethod
    def _loops(self, setting: Setting) -> list[Segments]:
        """Closed curves of flat segments with the shape on their left, true within the domain."""

    def _derivatives(self, load: OutlineLoad) -> dict[str, Any]:
        """Those in the constructor's arguments, given those in some points of the outline."""
        raise GeometryError(
            f"{self!r} is not made of numbers to take derivatives in. Use along(name, "
            "displacement), with the way that your parameter moves its outline."
        )


class Ellipse(Shape):
    """The inside of an ellipse.

    Args:
        centre: The point (x, y), in m.
        semi_axes: Half the lengths of the axes in m, along x and y before turning.
        angle: Anticlockwise turn, in radians.
        center: Another spelling of `centre`.
    """

    def __init__(
        self,
        centre: ArrayLike | None = None,
        semi_axes: ArrayLike | None = None,
        angle: float = 0.0,
        *,
        center: ArrayLike | None = None,
    ) -> None:
        if centre is not None and center is not None:
            raise GeometryError("centre and center are the same thing: give only one.")
        self._centre = point_of(center if centre is None else centre, "The centre")
        a, b = numbers(semi_axes, (2,), "The semi-axes must be two positive numbers", positive=True)
        self._angle = float(numbers(angle, (), "The angle must be a number of radians"))
        self._semi_axes, turn = (float(a), float(b)), np.exp(1j * self._angle)
        self._axes, point = (a * turn, 1j * b * turn), as_real(np.array(self._centre))
        self._show(centre=point, center=point, **self._sizes())

    def _sizes(self) -> dict[str, Any]:
        return {"semi_axes": np.array(self._semi_axes), "angle": self._angle}

    def __repr__(self) -> str:
        return f"Ellipse({point_text(self._centre)}, {self._semi_axes}, angle={self._angle})"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outline."""
        return [elliptic_arc(self._centre, *self._axes)]

    def _derivatives(self, load: OutlineLoad) -> dict[str, Any]:
        """Those in the centre, the semi-axes and the angle."""
        turn = np.exp(-1j * self._angle)
        offsets, vectors = (load.points - self._centre) * turn, load.vectors * turn
        return {
            "centre": as_real(load.vectors.sum()),
            "semi_axes": (as_real(offsets) * as_real(vectors)).sum(axis=0) / self._semi_axes,
            "angle": float(np.vdot(offsets, vectors).imag),
        }


class Circle(Ellipse):
    """The inside of a circle.

    Args:
        centre: The point (x, y), in m.
        radius: In m.
        center: Another spelling of `centre`.
    """

    def __init__(
        self,
        centre: ArrayLike | None = None,
        radius: float | None = None,
        *,
        center: ArrayLike | None = None,
    ) -> None:
        r = numbers(radius, (), "The radius must be a positive number", positive=True)
        super().__init__(centre, np.array([r, r]), center=center)

    def _sizes(self) -> dict[str, Any]:
        return {"radius": self._semi_axes[0]}

    def __repr__(self) -> str:
        return f"Circle({point_text(self._centre)}, {self._semi_axes[0]})"

    def _derivatives(self, load: OutlineLoad) -> dict[str, Any]:
        """Those in the centre and the radius."""
        ellipse = super()._derivatives(load)
        return {"centre": ellipse["centre"], "radius": float(ellipse["semi_axes"].sum())}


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
        self._show(f=f)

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
        self._show(points=as_real(self._points))

    def __repr__(self) -> str:
        return f"Spline(<{len(self._points)} points>)"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outline."""
        z = distinct(np.append(self._points, self._points[0]))
        if len(z) < 4:
            raise Flaw(z[0], "has fewer than three different points. Add more.")
        return [cubic_spline(np.append(z[:-1], z[0]), periodic=True).anticlockwise()]

    def _derivatives(self, load: OutlineLoad) -> dict[str, Any]:
        """Those in the points."""
        z = distinct(np.append(self._points, self._points[0]))[:-1]
        chain = Chain(z, lambda z: cubics(np.append(z, z[0]), periodic=True))
        return {"points": vertex_derivatives([chain], load, self._points)}

    def _piece(self) -> Segments:
        """The open curve."""
        z = distinct(self._points)
        if len(z) < 2:
            raise Flaw(z[0], "has a spline whose points are all the same. Remove it.")
        return cubic_spline(z)


def follow(f: Callable[[np.ndarray], Any]) -> Segments:
    """The curve that a user's function of t in [0, 1] traces."""

    def point(t: np.ndarray) -> np.ndarray:
        parts = evaluate(f, t)
        if len(parts) not in (2, 3):
            raise GeometryError(f"its function must return x and y, not {len(parts)} value(s).")
        return as_complex(np.column_stack(parts))

    return fit(point, np.linspace(0, 1, 129))
