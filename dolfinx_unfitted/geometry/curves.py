"""Lines, elliptic arcs and splines as segments."""

import math
from typing import Any

import numpy as np

from dolfinx_unfitted.geometry.segments import DEGREE, Segments

__all__ = ["cubic_spline", "cubics", "elliptic_arc", "lines", "polyline"]

_ARC_STEP = np.radians(4.5)
# On such a step the next term of Taylor's series is 1e-18 of the radius.
_ARC_TERMS = np.array([1j**k / math.factorial(k) for k in range(9)])
# Quadrature need not stop at a knot whose two cubics differ by less than this share of the curve.
_NEGLIGIBLE_KNOT = 1e-10


def lines(start: np.ndarray, end: np.ndarray) -> Segments:
    """Straight lines between pairs of points."""
    coefficients = np.zeros((len(start), DEGREE + 1), dtype=complex)
    coefficients[:, 0], coefficients[:, 1] = (end + start) / 2, (end - start) / 2
    return Segments(coefficients, abs(end - start), np.ones(len(start), dtype=bool))


def polyline(z: np.ndarray) -> Segments:
    """Straight lines through some points."""
    return lines(z[:-1], z[1:])


def elliptic_arc(centre: complex, a: complex, b: complex, sweep: float = 2 * np.pi) -> Segments:
    """The curve centre + a cos(s) + b sin(s), for s from 0 to ``sweep``."""
    count = math.ceil(sweep / _ARC_STEP - 1e-9)
    half = sweep / count / 2
    middles = np.exp(1j * half * np.arange(1, 2 * count, 2))
    circle = np.outer(middles, _ARC_TERMS * half ** np.arange(len(_ARC_TERMS)))
    coefficients = a * circle.real + b * circle.imag
    coefficients[:, 0] += centre
    knots = (np.arange(count) == 0) & (sweep < 2 * np.pi)
    return Segments.from_polynomials(coefficients, np.ones(count), knots).flattened()


def cubic_spline(z: np.ndarray, **options: Any) -> Segments:
    """The `cubics` through some points, in flat segments."""
    return cubics(z, **options).flattened()


def cubics(
    z: np.ndarray,
    *,
    parameter: np.ndarray | None = None,
    periodic: bool = False,
    directions: tuple[complex | None, complex | None] = (None, None),
) -> Segments:
    """The twice differentiable piecewise cubic through some points: a segment between each two.

    Args:
        z: The points. If periodic, the last repeats the first.
        parameter: Its value at the points; by default the length along the chords.
        periodic: Whether the curve closes smoothly.
        directions: Unit tangents at the ends. Where there is none, the next point is not a knot.
    """
    from scipy.interpolate import CubicSpline

    if parameter is None:
        parameter = np.append(0, np.cumsum(abs(np.diff(z))))
    ends = tuple("not-a-knot" if d is None else (1, d) for d in directions)
    widths = np.diff(parameter)
    spline = CubicSpline(parameter, z - z[0], bc_type="periodic" if periodic else ends)
    d, c, b, a = spline.c * (widths / 2) ** np.arange(3, -1, -1)[:, None]
    # SciPy expands about the start of each piece, in powers of 1 + u.
    coefficients = np.column_stack([z[0] + (a + b + c + d), b + 2 * c + 3 * d, c + 3 * d, d])
    jumps = abs(spline.c[0] - np.roll(spline.c[0], 1)) * np.maximum(widths, np.roll(widths, 1)) ** 3
    knots = jumps > _NEGLIGIBLE_KNOT * abs(z - z[0]).max()
    knots[0] |= not periodic
    return Segments.from_polynomials(coefficients, widths, knots)
