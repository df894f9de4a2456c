"""From derivatives in the points of an outline to those in the vertices that it goes through.

A *load* is the derivative of some value in the positions of points on an outline: moving each by dz
changes the value by the sum of Re(conj(vector) dz).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_real, lines_between
from dolfinx_unfitted.geometry.segments import Segments

__all__ = ["Chain", "OutlineLoad", "vertex_derivatives"]

# A vertex's hold on a spline fades fourfold at each knot, so those this far apart move together.
_APART = 24
# How far a vertex is moved, over its shorter edge.
_STEP = 1e-6
_CHORDS = 4


class OutlineLoad(NamedTuple):
    """Points x + iy on an outline, and the derivative in each as such a number."""

    points: np.ndarray
    vectors: np.ndarray


class Chain(NamedTuple):
    """Some vertices, and what gives one segment for each edge from them or from others close by.

    A closed chain has as many edges as vertices.
    """

    vertices: np.ndarray
    edges: Callable[[np.ndarray], Segments]


def vertex_derivatives(chains: Sequence[Chain], load: OutlineLoad, given: np.ndarray) -> np.ndarray:
    """The derivatives, shape (n, 2), in the points x + iy that a user gave for some chains.

    Copies of one point share its derivative equally, so that a step along it keeps them together.
    """
    curves = [chain.edges(chain.vertices) for chain in chains]
    rows, u = _nearest(Segments.join(curves), load.points)
    distinct, index, copies = np.unique(given, return_inverse=True, return_counts=True)
    result, first = np.zeros(len(distinct), dtype=complex), 0
    for chain, curve in zip(chains, curves, strict=True):
        if (own := (first <= rows) & (rows < first + len(curve))).any():
            # The derivatives in the coefficients of the cubics.
            moments = np.zeros((len(curve), 4), dtype=complex)
            terms = load.vectors[own, None] * u[own, None] ** np.arange(4)
            np.add.at(moments, rows[own] - first, terms)
            np.add.at(result, distinct.searchsorted(chain.vertices), _differences(chain, moments))
        first += len(curve)
    return as_real((result / copies)[index])


def _nearest(curve: Segments, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The segment that is nearest to each point, and the parameter there."""
    stops = np.linspace(-1, 1, _CHORDS + 1)
    ends = curve.point(stops[:, None]).T
    tree = shapely.STRtree(lines_between(ends[:, :-1].ravel(), ends[:, 1:].ravel()))
    rows, chords = np.divmod(tree.nearest(shapely.points(as_real(z))), _CHORDS)
    (a, b, c, d), u = curve.coefficients[rows, :4].T, stops[chords] + 1 / _CHORDS
    for _ in range(8):
        gap, velocity = z - a - u * (b + u * (c + u * d)), b + u * (2 * c + 3 * u * d)
        u = np.clip(u + (gap / velocity).real, -1, 1)
    return rows, u


def _differences(chain: Chain, moments: np.ndarray) -> np.ndarray:
    """The derivative in each vertex, by moving many that are far apart at once."""
    z, edges = chain.vertices - chain.vertices.mean(), np.arange(len(moments))
    count, closed, base = len(z), len(z) == len(moments), chain.edges(z).coefficients[:, :4]
    lengths = abs(z - np.roll(z, 1))
    steps, result = _STEP * np.minimum(lengths, np.roll(lengths, -1)), np.zeros_like(z)
    blocks = np.linspace(0, count, max(count // _APART, 1) + 1).astype(int)
    for offset in range(np.diff(blocks).max()):
        moved = (blocks[:-1] + offset)[offset < np.diff(blocks)]
        around = np.r_[moved[-1] - count, moved, moved[0] + count] if closed else moved
        owners = around[np.searchsorted((around[1:] + around[:-1]) / 2, edges + 0.5)] % count
        for direction in (1, 1j):
            trial = z.copy()
            trial[moved] += direction * steps[moved]
            changes = np.vecdot(moments, chain.edges(trial).coefficients[:, :4] - base).real
            result += direction * np.bincount(owners, changes, count) / steps
    return result
