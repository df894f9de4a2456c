"""Edges with a region on each side: the plane graph that the outlines of all regions make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_unfitted.geometry.interface import Interface
from dolfinx_unfitted.geometry.loops import ray_crossings
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import Segments

__all__ = ["LEAST_TURN", "Graph", "chains"]

LEAST_TURN = 1e-3
"""A turn of fewer radians is no corner for the mesh. Quadrature still follows it exactly."""

_POINTS_AT_A_TIME = 10_000


@dataclass(frozen=True, eq=False)
class Graph:
    """Flat segments that meet only at their ends, those of the outer boundary included.

    Attributes:
        segments: The edges.
        start: The first vertex of each, as x + iy. Edges that meet have the very same number.
        end: The last vertex.
        left: The region on its left, which is the later of the two in the order of painting.
        right: The region on its right.
        outside: The number that stands for what is outside the domain. It is the highest.
    """

    segments: Segments
    start: np.ndarray
    end: np.ndarray
    left: np.ndarray
    right: np.ndarray
    outside: int

    def interfaces(self, vertices: np.ndarray) -> tuple[list[Interface], np.ndarray]:
        """The edges inside the domain, chained through smooth vertices, and the nodes (n, 2).

        Args:
            vertices: All distinct vertices, in the order that the nodes are to have.
        """
        order, inner = np.argsort(vertices), np.flatnonzero(self.left != self.outside)
        start, end = (order[np.searchsorted(vertices[order], z)] for z in (self.start, self.end))
        degree = np.bincount(np.append(start, end), minlength=len(vertices))
        start, end, segments = start[inner], end[inner], self.segments[inner]

        leaving = np.zeros(len(vertices), dtype=int)
        leaving[start] = np.arange(len(inner))
        following = leaving[end]
        turns = np.angle(segments.velocity(-1.0)[following] / segments.velocity(1.0))
        smooth = (degree[end] == 2) & (abs(turns) < LEAST_TURN)
        nodes = np.setdiff1d(np.append(start, end), end[smooth])
        number = np.full(len(vertices), -1)
        number[nodes] = np.arange(len(nodes))

        left, right, first, last = (
            x.tolist() for x in (self.left[inner], self.right[inner], number[start], number[end])
        )
        return [
            Interface(segments[c], left[c[0]], right[c[0]], first[c[0]], last[c[-1]])
            for c in chains(np.where(smooth, following, -1), np.flatnonzero(number[start] >= 0))
        ], as_real(vertices[nodes])

    def region_at(self, z: np.ndarray) -> np.ndarray:
        """The region of points in the domain: the outside, plus the jumps on a ray from there."""
        regions, order = np.full(len(z), self.outside), np.argsort(z.imag)
        for first in range(0, len(z), _POINTS_AT_A_TIME):
            rows = order[first : first + _POINTS_AT_A_TIME]
            point, edge, sign = ray_crossings(
                self.segments, self.start, self.end, self._bounds, z[rows]
            )
            np.add.at(regions, rows[point], sign * (self.left - self.right)[edge])
        return regions

    @cached_property
    def _bounds(self) -> np.ndarray:
        return self.segments.bounds_reaching(self.start, self.end)


def chains(following: np.ndarray, heads: np.ndarray) -> list[np.ndarray]:
    """Follow links from each head until -1, and then around the cycles that are left."""
    links, seen, found = following.tolist(), [False] * len(following), []
    for k in [*heads.tolist(), *range(len(links))]:
        chain = []
        while k >= 0 and not seen[k]:
            seen[k] = True
            chain.append(k)
            k = links[k]
        if chain:
            found.append(np.array(chain))
    return found
