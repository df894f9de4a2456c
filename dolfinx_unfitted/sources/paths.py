"""Quadrature along a curve that the mesh knows nothing of."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted.fem.elements import gauss
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.mesh import InducedMesh

__all__ = ["PathRule", "path_rule"]

# In base cells: the longest piece, and how far aside a curve is located. One that runs along an
# edge would else change its cell with every rounding.
_LONGEST, _ASIDE = 0.25, 1.234e-7
_HALVINGS = 26
# A piece is halved while a function strays from its chord by this share of its range.
_STRAYING = 1e-3
_MOST_PIECES = 10**6


class PathRule(NamedTuple):
    """Gauss points in the order of the curve, shape (n, 2), with unit normals and lengths in m."""

    points: np.ndarray
    normals: np.ndarray
    weights: np.ndarray


def path_rule(
    mesh: InducedMesh, curve: Segments, count: int, data: Callable[[np.ndarray], np.ndarray]
) -> PathRule:
    """A rule with `count` points on each piece of a curve that lies in one cell.

    Args:
        mesh: The mesh.
        curve: The curve.
        count: The points on a piece.
        data: Maps points (n, 2) to values (k, n). Pieces also end where those jump.
    """
    size = mesh.grid.spacing.min()

    def at(rows: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, tangents = curve[rows].point(u), curve[rows].velocity(u)
        aside = z + 1j * _ASIDE * size * tangents / abs(tangents)
        return mesh.locate(as_real(aside)), data(as_real(z))

    counts = np.ceil(2 * curve.reach / (_LONGEST * size))
    if counts.sum() > _MOST_PIECES:
        raise ValueError(
            f"A transducer is {2 * curve.reach.sum() / size:.3g} cells long: check its units."
        )
    rows = np.repeat(np.arange(len(curve)), counts.astype(int))
    width = 2 / counts[rows]
    low = (np.arange(len(rows)) - np.searchsorted(rows, rows)) * width - 1
    allowed, pieces = _STRAYING * np.ptp(at(rows, low + width / 2)[1], axis=1)[:, None], []
    for _ in range(_HALVINGS):
        (i, a), (j, b), (k, c) = (at(rows, low + share * width) for share in (0, 0.5, 1))
        split = (i != j) | (j != k) | (abs(a + c - 2 * b) > allowed + 1e-12 * abs(b)).any(axis=0)
        if 2 * split.sum() > _MOST_PIECES:
            raise ValueError("A transducer's delay or weight is noise: make it piecewise smooth.")
        pieces.append((rows[~split], low[~split], width[~split]))
        rows, low, width = rows[split].repeat(2), low[split].repeat(2), width[split].repeat(2) / 2
        low[1::2] += width[1::2]
    rows, low, width = map(np.concatenate, zip(*pieces, (rows, low, width), strict=True))

    order, (s, w) = np.lexsort([low, rows]), gauss(count)
    parts, u = curve[rows[order]], low[order] + s[:, None] * width[order]
    z, tangents = parts.point(u).T.ravel(), parts.velocity(u).T.ravel()
    weights = abs(tangents) * np.outer(width[order], w).ravel()
    return PathRule(as_real(z), as_real(1j * tangents / abs(tangents)), weights)
