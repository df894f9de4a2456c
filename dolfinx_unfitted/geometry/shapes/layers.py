"""Everything under a graph."""

import copy
from collections.abc import Callable
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry.curves import cubic_spline, cubics, polyline
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.fitting import fit
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import (
    distinct,
    evaluate,
    numbers,
    point_list,
    require_finite,
)
from dolfinx_unfitted.geometry.shapes.derivatives import Chain, OutlineLoad, vertex_derivatives
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape

__all__ = ["MOST_STRAYING", "Below", "levelled"]

type Height = Callable[[np.ndarray], Any]

# In cells. A cell is about a wavelength, so this shifts an echo by a quarter of a radian.
MOST_STRAYING = 0.02


class Below(Shape):
    """Everything under the graph of a function: a layer. List the highest layer first.

    Args:
        height: In m: a function of x, which may have corners; a number; or points of shape (n, 2)
            that span the domain.
        smooth: Whether points are joined by their not-a-knot cubic spline, or by straight lines.
            The default is the spline, with a warning if it strays far from those lines.
    """

    def __init__(self, height: Height | ArrayLike, *, smooth: bool | None = None) -> None:
        if not (smooth is None or isinstance(smooth, bool | np.bool_)):
            raise GeometryError(f"smooth must be True or False, not {smooth!r:.60}.")
        self._smooth = smooth is None or bool(smooth)
        self._warns = smooth is None
        # Beyond these x the graph is level.
        self._span = (-np.inf, np.inf)
        self._height: Height | np.ndarray | float
        if callable(height):
            self._height, self._text = height, repr(height)
        elif isinstance(height, Real):
            self._height = float(numbers(height, (), "The height must be finite"))
            self._text = str(self._height)
        else:
            self._height = point_list(height, 2, "Below, without a function or a number,")
            self._text = f"<{len(self._height)} points>{'' if self._smooth else ', smooth=False'}"
        shown = as_real(self._height) if isinstance(self._height, np.ndarray) else self._height
        self._show(height=shown, smooth=smooth)

    def __repr__(self) -> str:
        return f"Below({self._text})"

    def _level(self) -> float | None:
        """The height, if it is known to be constant."""
        if isinstance(self._height, np.ndarray):
            return None if np.ptp(self._height.imag) else float(self._height[0].imag)
        return None if callable(self._height) else self._height

    def _loops(self, setting: Setting) -> list[Segments]:
        """The graph, closed beneath the domain."""
        height = self._height
        if isinstance(height, np.ndarray):
            top = self._graph_of_points(height, setting)
        else:
            top = self._graph_of_function(height if callable(height) else lambda x: height, setting)
        left, right = top.point(-1.0)[0], top.point(1.0)[-1]
        floor = 1j * (min(top.bounds(0)[1].min(), setting.low.imag) - setting.cell_size)
        rest = polyline(np.array([left, left.real + floor, right.real + floor, right]))
        return [Segments.join([top.reversed(), rest])]

    def _derivatives(self, load: OutlineLoad) -> dict[str, Any]:
        """Those in a level height, or in the points."""
        if callable(self._height):
            return super()._derivatives(load)
        if not isinstance(self._height, np.ndarray):
            return {"height": float(load.vectors.imag.sum())}
        edges = (lambda z: cubics(z, parameter=z.real)) if self._smooth else polyline
        chain = Chain(distinct(np.sort(self._height)), edges)
        return {"height": vertex_derivatives([chain], load, self._height)}

    def _graph_of_function(self, height: Height, setting: Setting) -> Segments:
        left, right = setting.low.real, setting.high.real

        def point(t: np.ndarray) -> np.ndarray:
            x = np.clip(left + t * (right - left), left, right)
            parts = evaluate(height, np.clip(x, *self._span))
            if len(parts) != 1:
                raise GeometryError(f"its function must return one height, not {len(parts)}.")
            return as_complex(np.column_stack([x, *parts]))

        count = int(np.clip((right - left) / setting.cell_size, 128, 8192))
        return fit(point, np.linspace(0, 1, count + 1))

    def _graph_of_points(self, z: np.ndarray, setting: Setting) -> Segments:
        from scipy.interpolate import CubicSpline

        sides = np.array([setting.low.real, setting.high.real])
        left, right = np.clip(sides, *self._span)
        z = _rising(z, left, right, setting.tolerance)
        if not self._smooth:
            within = (left + setting.tolerance < z.real) & (z.real < right - setting.tolerance)
            x = np.r_[sides[0], left, z.real[within], right, sides[1]]
            x = x[np.diff(x, prepend=-np.inf) > setting.tolerance]
            return polyline(x + 1j * np.interp(np.clip(x, left, right), z.real, z.imag))
        spline = CubicSpline(z.real, z.imag)
        if self._warns:
            warn(MPI.COMM_SELF, _straying(z, spline, left, right, setting.cell_size))
        if np.isfinite(self._span).any():
            return self._graph_of_function(spline, setting)
        return cubic_spline(z, parameter=z.real)


def levelled(layer: Below, left: float, right: float) -> Below:
    """The same layer between two values of x, and level beyond them."""
    result = copy.copy(layer)
    result._span = tuple(np.clip([left, right], *layer._span))
    result._continues = layer, np.array([(left, -np.inf), (right, np.inf)])
    return result


def _rising(z: np.ndarray, left: float, right: float, tolerance: float) -> np.ndarray:
    """The points of a graph from left to right, checked."""
    require_finite(z)
    z = distinct(np.sort(z))
    upright = np.flatnonzero(np.diff(z.real) <= tolerance)
    if len(upright):
        raise Flaw(z[upright[0]], "has two heights at one x. For a step, use a Polygon.")
    for end, shortfall in ((z[0], z[0].real - left), (z[-1], right - z[-1].real)):
        if shortfall > tolerance:
            raise Flaw(end, f"ends. Give points that reach from x = {left:.9g} to {right:.9g}.")
    return z


def _straying(z: np.ndarray, spline: Height, left: float, right: float, cell: float) -> str | None:
    """Says where a spline is far from the broken line through its points, if anywhere."""
    x = np.clip(np.linspace(z.real[:-1], z.real[1:], 17), left, right).ravel()
    gaps = abs(spline(x) - np.interp(x, z.real, z.imag))
    if gaps.max() <= MOST_STRAYING * cell:
        return None
    return (
        f"Near x = {x[gaps.argmax()]:.6g}, the spline through the points of a layer strays "
        f"{gaps.max():.3g} m from the straight lines between them. Set smooth to false for those "
        "lines, or to true if the spline is meant."
    )
