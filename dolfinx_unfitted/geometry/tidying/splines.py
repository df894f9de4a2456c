"""A spline with few knots through a stretch of many short edges, by least squares."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dolfinx_unfitted.geometry.errors import Flaw
from dolfinx_unfitted.geometry.numerics import cross
from dolfinx_unfitted.geometry.segments import Segments

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

__all__ = ["smoothing_spline"]

# Boole's rule on each edge.
_STATIONS, _WEIGHTS = np.linspace(-1, 1, 5)[:, None], np.array([[7], [32], [12], [32], [7]]) / 90
_LEAST_LOOP_SPANS = 8
# A span is not halved unless it has so many edges.
_LEAST_EDGES = 3


def smoothing_spline(
    edges: Segments, closed: bool, longest: float, tolerance: float
) -> tuple[Segments | None, np.ndarray]:
    """Fit a cubic spline, and halve its spans where it is farther off than a tolerance.

    What is left over is orthogonal to all such splines. So it has no mean over a span, and a wave
    much longer than the spans does not feel it to first order.

    Args:
        edges: The stretch, in order. Unless it is closed, its ends are kept.
        closed: Whether it is a loop, which is then smooth all round.
        longest: The longest span.
        tolerance: The distance allowed.

    Returns:
        The spline, or None if none will do; and the distance of each edge from the last one tried.
    """
    origin, lengths = edges.point(-1.0)[0], 2 * edges.reach
    z, weights = (edges.point(_STATIONS) - origin).T.ravel(), (_WEIGHTS * lengths).T.ravel()
    ends = np.cumsum(lengths)
    t = (ends + lengths * (_STATIONS - 1) / 2).T.ravel().clip(0, ends[-1])
    count = max(int(np.ceil(ends[-1] / longest)), _LEAST_LOOP_SPANS if closed else 1)
    breaks = np.linspace(0, ends[-1], count + 1)
    while True:
        # Noise lengthens the edges unevenly, so the points slide to their feet on a first fit.
        spline = _fit(breaks, t, z, weights, closed)
        slid = t + ((z - spline(t)) / spline(t, 1)).real
        # Weighted by its advance along the spline, an edge's miss is the area that it cuts off.
        first, *_, last = slid.reshape(len(edges), -1).T
        advances = np.maximum(last - first, 1e-3 * lengths)
        slid = slid % ends[-1] if closed else slid.clip(0, ends[-1])
        spline = _fit(breaks, slid, z, (_WEIGHTS * advances).T.ravel(), closed)
        velocity, misses = spline(slid, 1), z - spline(slid)
        distances = np.maximum(abs(cross(velocity, misses)) / abs(velocity), abs(misses) / 2)
        span = np.searchsorted(breaks[1:-1], t)
        poor = np.unique(span[~(distances <= 0.9 * tolerance)])
        by_edge = distances.reshape(-1, len(_STATIONS)).max(axis=1)
        if not len(poor):
            return _segments(spline, breaks, origin), by_edge
        poor = poor[np.bincount(span)[poor] >= _LEAST_EDGES * len(_STATIONS)]
        if not len(poor):
            return None, by_edge
        breaks = np.union1d(breaks, (breaks[poor] + breaks[poor + 1]) / 2)


def _fit(
    breaks: np.ndarray, t: np.ndarray, z: np.ndarray, weights: np.ndarray, closed: bool
) -> "BSpline":
    from scipy.interpolate import BSpline

    spans, period = len(breaks) - 1, breaks[-1]
    if closed:
        knots = np.concatenate([breaks[-4:-1] - period, breaks, breaks[1:4] + period])
        unknown, known = np.arange(spans + 3) % spans, np.zeros(spans + 3, dtype=complex)
    else:
        knots = np.pad(breaks, 3, mode="edge")
        unknown, known = np.arange(-1, spans + 2), np.append(np.zeros(spans + 2), z[-1])
        unknown[-1] = -1
    basis = BSpline.design_matrix(t, knots, 3)
    rest, (row, column) = z - basis @ known, basis.tocoo().coords
    free, size = unknown[column] >= 0, unknown.max() + 1
    roots = np.sqrt(weights)
    entries = (basis.data * roots[row])[free], (row[free], unknown[column[free]])
    matrix = sparse.csc_array(entries, shape=(len(t), size))
    normal = matrix.T @ matrix + 1e-14 * period / spans * sparse.eye_array(size)
    load = matrix.T @ (roots * rest)
    solution = spsolve(normal.tocsc(), np.column_stack([load.real, load.imag])) @ (1, 1j)
    return BSpline(knots, known + np.append(solution, 0)[unknown], 3)


def _segments(spline: "BSpline", breaks: np.ndarray, origin: complex) -> Segments | None:
    middles, half = (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks) / 2
    taylor = np.column_stack([spline(middles, k) * half**k / f for k, f in enumerate((1, 1, 2, 6))])
    taylor[:, 0] += origin
    try:
        return Segments.from_polynomials(taylor, half, np.ones(len(half), dtype=bool)).flattened()
    except Flaw:
        return None
