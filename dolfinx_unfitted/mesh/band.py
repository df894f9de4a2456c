"""The band along the interfaces: its triangles, and the arcs of true curve between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_unfitted.geometry import InterfaceTable
from dolfinx_unfitted.geometry.tables import Table

__all__ = ["ArcTable", "Band", "Triangles"]


@dataclass(frozen=True, eq=False)
class Triangles(Table):
    """Counter-clockwise triangles, whose edge from vertex 1 to vertex 2 may be an arc.

    Attributes:
        points: Vertices in grid units, shape (n, 3, 2).
        region: Region of each.
        macro_element: Macro-element of each. The two sides of an arc have the same.
        arc: Its arc, or -1.
        on_left: Whether it lies to the left of that arc.
    """

    points: np.ndarray
    region: np.ndarray
    macro_element: np.ndarray
    arc: np.ndarray
    on_left: np.ndarray


@dataclass(frozen=True, eq=False)
class ArcTable:
    """Pieces of interfaces.

    Attributes:
        interfaces: The curves.
        curves: The curve of each arc, shape (n,).
        spans: Its range of the parameter, shape (n, 2). On a closed curve it may end beyond 1.
    """

    interfaces: InterfaceTable
    curves: np.ndarray
    spans: np.ndarray

    def points(self, arcs: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Physical points, shape (m, k, 2), at fractions s, shape ([m,] k), of some arcs."""
        start, end = self.spans[arcs].T[..., None]
        return self.interfaces.point(self.curves[arcs, None] + 1j * (start + (end - start) * s))

    def rule(self, arcs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and weighted tangents, shape (m, k, 2), with n Gauss points per smooth piece."""
        cuts, (s, w) = self.cuts(arcs), np.polynomial.legendre.leggauss(n)
        half, shape = np.diff(cuts)[..., None] / 2, (len(arcs), n * (cuts.shape[1] - 1))
        keys = self.curves[arcs, None] + 1j * (cuts[:, :-1, None] + half * (1 + s)).reshape(shape)
        weights = (half * w).reshape(*shape, 1)
        return self.interfaces.point(keys), self.interfaces.tangent(keys) * weights

    def cuts(self, arcs: np.ndarray) -> np.ndarray:
        """The ends of each span with the breakpoints between them, padded by repeating the last."""
        knots, (start, end) = self.interfaces.breakpoints, self.spans[arcs].T
        knots = np.sort(np.append(knots, knots + 1j), kind="stable")
        first = np.searchsorted(knots, self.curves[arcs] + 1j * start, side="right")
        last = np.searchsorted(knots, self.curves[arcs] + 1j * end)
        rows = first[:, None] + np.arange(np.max(last - first, initial=0))
        inner = np.where(rows < last[:, None], knots.imag.take(rows, mode="clip"), end[:, None])
        return np.column_stack([start, inner, end])


@dataclass(frozen=True, eq=False)
class Band:
    """The macro-elements, with their triangles and arcs.

    Attributes:
        boxes: Lower and upper corner of each macro-element in grid units, shape (n, 2, 2).
        levels: Level of the cells that each is made from.
        triangles: The triangles, in the order of their macro-elements.
        arcs: The arcs.
    """

    boxes: np.ndarray
    levels: np.ndarray
    triangles: Triangles
    arcs: ArcTable

    @cached_property
    def contents(self) -> tuple[np.ndarray, np.ndarray]:
        """The triangles in each rectangle that the quadtree leaves to the band.

        Returns:
            Where each rectangle's run starts, shape (n + 1,), and the runs of triangles.
        """
        owners = self.triangles.macro_element
        return np.searchsorted(owners, np.arange(len(self.boxes) + 1)), np.arange(len(owners))

    @cached_property
    def smallest_delta(self) -> float:
        """The least fraction that an interface cuts off a side of a macro-element."""
        curved = self.triangles[self.triangles.arc >= 0]
        low, high = self.boxes[curved.macro_element].transpose(1, 0, 2)[:, :, None]
        fractions = (curved.points[:, 1:] - low) / (high - low)
        margins = np.minimum(fractions, 1 - fractions)
        return float(margins.max(axis=2)[(margins == 0).sum(axis=2) == 1].min(initial=0.5))
