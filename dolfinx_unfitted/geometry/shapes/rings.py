"""The curve through a ring of vertices, of which some are corners."""

from itertools import pairwise

import numpy as np

from dolfinx_unfitted.geometry.curves import cubics, polyline
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.derivatives import Chain

__all__ = ["LEAST_CURVE_EDGES", "runs_between", "smoothed"]

LEAST_CURVE_EDGES = 6
"""Fewer edges in a row are not taken for a curve, unless the user says so."""

# A straight side among the edges of a curve is this many times its neighbour and their median.
_SIDE_TO_NEIGHBOUR, _SIDE_TO_MEDIAN = 4.0, 2.0


def runs_between(z: np.ndarray, stops: np.ndarray) -> list[np.ndarray]:
    """The vertices of a ring from each stop to the next, or once around if there is none."""
    at = np.flatnonzero(stops) if stops.any() else np.zeros(1, dtype=int)
    twice = np.tile(z, 2)
    return [twice[a : b + 1] for a, b in pairwise([*at, at[0] + len(z)])]


def smoothed(z: np.ndarray, sharp: np.ndarray) -> Chain:
    """Splines between the corners of a ring, tangent to any straight sides among their edges."""
    if sharp.all():
        return Chain(z, lambda z: polyline(np.append(z, z[0])))
    closed = not sharp.any()
    straight = [_straight_sides(abs(np.diff(run)), closed) for run in runs_between(z, sharp)]
    first = (straight[0] if closed else sharp).argmax()
    sharp, straight[0] = np.roll(sharp, -first), np.roll(straight[0], -first * closed)

    def edges(z: np.ndarray) -> Segments:
        runs = zip(runs_between(z, sharp), straight, strict=True)
        return Segments.join(_smooth(run, sides, closed) for run, sides in runs)

    return Chain(np.roll(z, -first), edges)


def _straight_sides(lengths: np.ndarray, closed: bool) -> np.ndarray:
    """Which edges between two corners are too long to be samples of a curve."""
    padded = np.pad(lengths, 1, mode="wrap" if closed else "edge")
    long = lengths > _SIDE_TO_MEDIAN * np.median(lengths)
    abrupt = long & (lengths > _SIDE_TO_NEIGHBOUR * np.minimum(padded[:-2], padded[2:]))
    # A few long edges in a row are sides if one of them is. Many are a wider curve.
    row = np.cumsum(~long)
    if closed:
        row %= row[-1]
    few = np.bincount(row, long) - np.bincount(row, abrupt) < LEAST_CURVE_EDGES
    return abrupt | (long & (few & (np.bincount(row, abrupt) > 0))[row])


def _smooth(z: np.ndarray, straight: np.ndarray, closed: bool) -> Segments:
    """One run of a ring. If it is closed and has straight sides, it starts with one."""
    if len(z) == 2:
        return polyline(z)
    if not straight.any():
        return cubics(z, periodic=closed)
    steps = np.diff(z)
    steps /= abs(steps)
    headings, sides = [None, *steps, steps[0] if closed else None], np.flatnonzero(straight)
    return Segments.join(
        polyline(z[a : b + 1])
        if straight[a]
        else cubics(z[a : b + 1], directions=(headings[a], headings[b + 1]))
        for a, b in pairwise(np.unique([0, *sides, *(sides + 1), len(steps)]))
    )
