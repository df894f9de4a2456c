"""Where flat segments cross or touch. Shapely finds the candidates, and the true curves decide."""

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import cross, find_roots
from dolfinx_unfitted.geometry.segments import Segments

__all__ = ["find_contacts", "neighbours"]

_STATIONS = np.linspace(-1, 1, 5)


def neighbours(segments: Segments, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of rows whose boxes come within a tolerance, with the shorter segment first."""
    boxes = shapely.box(*segments.bounds(tolerance))
    i, j = shapely.STRtree(boxes).query(boxes)
    i, j = i[i < j], j[i < j]
    shorter = segments.reach[i] <= segments.reach[j]
    return np.where(shorter, i, j), np.where(shorter, j, i)


def find_contacts(a: Segments, b: Segments, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Where each segment of ``a`` crosses or grazes the longer one in the same row of ``b``.

    The signed distance from b is followed along a. It is monotone between its extremes, so these
    bracket all crossings. Stretches where the two coincide are not reported.

    Returns:
        The row of each contact, and its parameter on ``a``.
    """

    def separation(rows: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the left of b, or of the tangent at its end, and its rate of change."""
        first, second = a[rows], b[rows]
        z = first.point(u)
        v = second.nearest(z)
        heading = second.velocity(v)
        heading = heading / abs(heading)
        return cross(heading, z - second.point(v)), cross(heading, first.velocity(u))

    rows, u = np.repeat(np.arange(len(a)), len(_STATIONS)), np.tile(_STATIONS, len(a))
    distance, rate = separation(rows, u)
    k = _sign_changes(rows, rate, abs(distance) > tolerance)
    extremes = find_roots(lambda n, x: separation(rows[k[n]], x)[1], u[k], u[k + 1])
    gaps = separation(rows[k], extremes)[0]
    grazing = abs(gaps) <= tolerance
    grazed = rows[k[grazing]]

    rows, u = np.insert(rows, k + 1, rows[k]), np.insert(u, k + 1, extremes)
    distance = np.insert(distance, k + 1, gaps)
    k = _sign_changes(rows, distance, abs(distance) > tolerance)
    crossings = find_roots(lambda n, x: separation(rows[k[n]], x)[0], u[k], u[k + 1])

    rows, u = np.append(grazed, rows[k]), np.append(extremes[grazing], crossings)
    z, second = a[rows].point(u), b[rows]
    on_both = abs(z - second.point(second.nearest(z))) <= tolerance
    return rows[on_both], u[on_both]


def _sign_changes(rows: np.ndarray, values: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """Each k such that the sign changes from k to k + 1 in one row, with the curves apart."""
    changes = (values[1:] > 0) != (values[:-1] > 0)
    return np.flatnonzero(changes & (rows[1:] == rows[:-1]) & (apart[1:] | apart[:-1]))
