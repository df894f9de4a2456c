"""The plane graph of the outlines that remain visible when shapes are painted in order."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry.errors import Faults, Flaw
from dolfinx_unfitted.geometry.graph import Graph
from dolfinx_unfitted.geometry.loops import SNAP, Loops
from dolfinx_unfitted.geometry.numerics import as_real, components
from dolfinx_unfitted.geometry.shapes.smooth import Setting

__all__ = ["CROSSES_ITSELF", "LEAST_DEGREES", "Overlay"]

LEAST_DEGREES = 2.0
"""The smallest angle at a corner, at a junction or with the outer boundary."""

CROSSES_ITSELF = (
    "crosses or touches itself. Make it go around once, clear of itself. If it was smoothed, "
    "change the smoothing."
)


class Overlay:
    """Edges with the region on each side, joined at vertices.

    What lies outside the domain is one more shape, painted last. So the outer boundary clips,
    crosses and coincides with outlines by the same rules as they do among themselves.

    Args:
        loops: The outlines of the regions, by their numbers, and then that of the outside.
        names: The names of the regions.
        setting: The scales.

    Attributes:
        vertices: The distinct vertices, as x + iy.
        graph: The edges that are visible.

    Raises:
        GeometryError: If an outline crosses itself, or an angle is too small.
    """

    def __init__(self, loops: Loops, names: Sequence[str], setting: Setting) -> None:
        self._names, self._setting, self._outside = names, setting, len(names)
        self._faults = Faults(setting.cell_size)
        loops = loops.cut_at_contacts(setting.tolerance)
        self.vertices, start = self._vertices(loops)
        proper = start != start[loops.following]
        # A knot at the start of a segment that has shrunk to a vertex passes to the next.
        loops.segments.knots[loops.following[~proper]] = True
        self._loops, self._start = loops[proper], start[proper]
        self._end = self._start[self._loops.following]
        self._check_simple()
        self._edges, self._left, self._right = self._paint()
        self._check_vertices()
        self._faults.raise_any()
        edges, segments = self._edges, self._loops.segments[self._edges]
        start, end = self._start[edges], self._end[edges]
        # Where the visible outline passes from one loop to another, it has a knot.
        inner = np.flatnonzero(self._left != self._outside)
        leaving = np.zeros(len(self.vertices), int)
        leaving[start[inner]] = np.arange(len(inner))
        following = inner[leaving[end[inner]]]
        segments.knots[following[edges[following] != self._loops.following[edges[inner]]]] = True
        ends = self.vertices[start], self.vertices[end]
        self.graph = Graph(segments, *ends, self._left, self._right, self._outside)

    def _vertices(self, loops: Loops) -> tuple[np.ndarray, np.ndarray]:
        """The distinct vertices, and the one at the start of each segment."""
        z, radius = loops.starts, SNAP * self._setting.tolerance
        i, j = KDTree(as_real(z)).query_pairs(radius, output_type="ndarray").T
        if not len(i):
            return z, np.arange(len(z))
        vertex = components(len(z), i, j)
        # The outer boundary has the last word on where a vertex is, and then any corner.
        order = np.lexsort([loops.segments.knots, loops.owner == self._outside, vertex])
        return z[order[np.diff(vertex[order], append=-1) != 0]], vertex

    def _check_simple(self) -> None:
        """Refuse a loop that visits a vertex twice, or is only a line there and back."""
        loops = self._loops
        visits = loops.loop * len(self.vertices) + self._start
        order = np.argsort(visits, kind="stable")
        again = order[1:][np.diff(visits[order]) == 0]
        # A loop that goes twice around has one fault, not one at each vertex.
        twice = np.isin(self._start, self._start[again])
        alone = ~twice[loops.following[again]]
        alone[np.unique(loops.loop[again], return_index=True)[1]] = True
        for k in again[alone]:
            self._note(self._start[k], loops.owner[[k]], CROSSES_ITSELF)
        self._faults.raise_any()

    def _paint(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The visible edges, as rows of the loops, and the regions on their left and right.

        Of segments that coincide the last stands for all, so its own shape is on its left.
        """
        loops, start, end = self._loops, self._start, self._end
        middles = loops.segments.coefficients[:, 0]
        keys = np.minimum(start, end) * len(self.vertices) + np.maximum(start, end)
        _, last, group = np.unique(keys[::-1], return_index=True, return_inverse=True)
        twin = (len(keys) - 1 - last)[group[::-1]]
        # Segments with the same ends may yet enclose a thin lens.
        k = np.flatnonzero(twin != np.arange(len(twin)))
        others = loops.segments[twin[k]]
        lens = abs(others.point(others.nearest(middles[k])) - middles[k])
        k = k[lens > SNAP * self._setting.tolerance]
        twin[k] = k

        edges, edge = np.unique(twin, return_inverse=True)
        side = (start != start[twin]).astype(int)
        folded = np.flatnonzero((loops.loop == loops.loop[twin]) & (side == 1))
        for k in folded[np.unique(loops.loop[folded], return_index=True)[1]]:
            self._note(start[k], loops.owner[[k]], "has no width. Make it enclose an area.")
        self._faults.raise_any()
        regions = np.zeros((2, len(edges)), dtype=int)
        first = np.searchsorted(loops.owner, np.arange(self._outside + 2))
        for shape, inside in loops.enclosed(middles[edges], loops.owner[edges]):
            own = slice(first[shape], first[shape + 1])
            if shape == self._outside:
                inside = np.setdiff1d(np.arange(len(edges)), inside, assume_unique=True)
            regions[:, inside[~np.isin(inside, edge[own])] if len(inside) else inside] = shape
            regions[side[own], edge[own]] = shape
        visible = regions[0] != regions[1]
        return edges[visible], *regions[:, visible]

    def _check_vertices(self) -> None:
        """Go around each vertex: every sector must be wide enough, and lie in one region."""
        edges, segments = self._edges, self._loops.segments[self._edges]
        vertex = np.append(self._start[edges], self._end[edges])
        heading = np.angle(np.append(segments.velocity(-1.0), -segments.velocity(1.0)))
        order = np.lexsort([heading, vertex])
        vertex, heading = vertex[order], heading[order]
        before = np.append(self._right, self._left)[order]
        after = np.append(self._left, self._right)[order]
        owner = np.tile(self._loops.owner[edges], 2)[order]

        last = np.diff(vertex, append=-1) != 0
        following = np.where(last, np.searchsorted(vertex, vertex), np.arange(len(vertex)) + 1)
        degrees = np.degrees(heading[following] - heading) + 360 * last
        narrow = degrees < LEAST_DEGREES - 1e-6
        for k in np.flatnonzero(narrow):
            fault = "a cusp or a tangential contact" if degrees[k] < 0.05 else "too sharp an angle"
            self._note(
                vertex[k],
                owner[[k, following[k]]],
                f"has {fault}: {degrees[k]:.2f} degrees, where the least is {LEAST_DEGREES:g}. "
                "Give a tolerance, blunt the tip, leave a gap, or overlap further.",
            )
        torn = (after != before[following]) & ~np.isin(vertex, vertex[narrow])
        for k in np.flatnonzero(torn):
            shapes = np.concatenate([[owner[k]], after[[k]], before[following[[k]]]])
            self._note(
                vertex[k],
                shapes[shapes > 0],
                "crosses another, or runs too close to one to tell the sides apart. Make them "
                "coincide exactly, part them, or give a tolerance.",
            )

    def _note(self, vertex: int, shapes: np.ndarray, problem: str) -> None:
        names = [repr(self._names[s]) for s in np.unique(shapes) if s != self._outside]
        subject = f"the outline of {' and '.join(names) or 'the domain'}"
        if names and self._outside in shapes:
            subject += ", with the outer boundary,"
        self._faults.add(subject, Flaw(self.vertices[vertex], problem))
