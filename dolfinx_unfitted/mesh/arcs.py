"""The pieces of interface inside macro-elements: points and quadrature on the true curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry import Interface

__all__ = ["ArcTable"]


@dataclass(frozen=True, eq=False)
class ArcTable:
    """Pieces of interfaces.

    Attributes:
        interfaces: The curves.
        curves: The curve of each arc, shape (n,).
        spans: Its range of the parameter, shape (n, 2). On a closed curve it may end beyond 1.
    """

    interfaces: Sequence[Interface]
    curves: np.ndarray
    spans: np.ndarray

    def points(self, arcs: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Physical points, shape (m, k, 2), at fractions s, shape ([m,] k), of some arcs."""
        start, end = self.spans[arcs].T[..., None]
        t = start + (end - start) * s
        points = np.empty((*t.shape, 2))
        for interface, rows in self._by_curve(arcs):
            points[rows] = interface.point(t[rows])
        return points

    def rule(self, arcs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and weighted tangents, shape (m, k, 2), with n Gauss points per smooth piece."""
        groups = [(c, rows, _split(c, self.spans[arcs[rows]])) for c, rows in self._by_curve(arcs)]
        pieces = max((cuts.shape[1] - 1 for *_, cuts in groups), default=1)
        s, w = np.polynomial.legendre.leggauss(n)
        points, tangents = np.empty((2, len(arcs), pieces * n, 2))
        for interface, rows, cuts in groups:
            cuts = np.pad(cuts, [(0, 0), (0, pieces + 1 - cuts.shape[1])], mode="edge")
            half = np.diff(cuts)[..., None] / 2
            t = (cuts[:, :-1, None] + half * (1 + s)).reshape(len(rows), -1)
            points[rows] = interface.point(t)
            tangents[rows] = interface.tangent(t) * (half * w).reshape(len(rows), -1, 1)
        return points, tangents

    def _by_curve(self, arcs: np.ndarray) -> Iterator[tuple[Interface, np.ndarray]]:
        order = np.argsort(self.curves[arcs], kind="stable")
        curves, starts = np.unique(self.curves[arcs][order], return_index=True)
        for curve, rows in zip(curves, np.split(order, starts[1:]), strict=False):
            yield self.interfaces[curve], rows


def _split(interface: Interface, spans: np.ndarray) -> np.ndarray:
    """The ends of each span with the breakpoints between them, padded by repeating the last."""
    knots = np.asarray(interface.breakpoints, dtype=float)
    knots = np.unique(np.concatenate([knots, knots + 1, [np.inf]]))
    first = np.searchsorted(knots, spans[:, 0], side="right")
    most = np.max(np.searchsorted(knots, spans[:, 1]) - first)
    inner = knots[np.minimum(first[:, None] + np.arange(most), len(knots) - 1)]
    return np.column_stack([spans[:, 0], np.minimum(inner, spans[:, 1:]), spans[:, 1]])
