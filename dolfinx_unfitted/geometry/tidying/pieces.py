"""The outlines as drawn, cut so finely that their chords make the same faces."""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry.curves import lines
from dolfinx_unfitted.geometry.loops import Loops
from dolfinx_unfitted.geometry.numerics import as_real, components, lines_between, nearest_on
from dolfinx_unfitted.geometry.shapes.smooth import Setting
from dolfinx_unfitted.geometry.tidying.edges import (
    Edges,
    following,
    uncrowded,
)
from dolfinx_unfitted.geometry.tidying.faces import Borders
from dolfinx_unfitted.geometry.tidying.tolerances import Tolerances

__all__ = ["Pieces"]


class Pieces:
    """Turns curves into chords for Shapely, and what is left of the chords into curves again.

    Args:
        loops: The outlines of the regions, by their numbers, and then that of the outside.
        setting: The scales.
        tolerances: How far each outline may move.

    Attributes:
        resolution: What Shapely rounds coordinates to.
    """

    def __init__(self, loops: Loops, setting: Setting, tolerances: Tolerances) -> None:
        self.resolution = 2.0 ** np.floor(np.log2(setting.tolerance))
        self._weld, self._outside = tolerances.weld, tolerances.outside
        start, end = loops.starts, loops.starts[loops.following]
        left, bottom, right, top = loops.segments.bounds(self._weld)
        near = (right >= setting.low.real) & (left <= setting.high.real) & (start != end)
        near &= (top >= setting.low.imag) & (bottom <= setting.high.imag)
        rows, far = np.flatnonzero(near), np.flatnonzero(~near)

        own, background = loops.owner[rows], np.zeros(len(rows), dtype=int)
        enough = tolerances.layer(own, background) / 8
        self._segments, self._start, self._end, origin = uncrowded(
            loops.segments[rows],
            start[rows],
            end[rows],
            self._weld / 8,
            enough,
            np.ones(len(rows), dtype=bool),
        )
        origin = rows[origin]
        self._walls = loops.owner[origin] == self._outside
        # The next piece, if it is the same analytic curve.
        onward = np.append(origin[1:] == origin[:-1], False)
        after = np.where(
            onward, np.arange(len(origin)) + 1, np.searchsorted(origin, loops.following[origin])
        )
        smooth = onward | (near[loops.following] & ~loops.segments.knots[loops.following])[origin]
        self._next = np.where(smooth, after, -1)

        origin = np.append(origin, far)
        order = np.argsort(origin, kind="stable")
        a, b = np.append(self._start, start[far])[order], np.append(self._end, end[far])[order]
        self._polygons = Loops(lines(a, b), loops.loop[origin[order]], loops.owner[origin[order]])

    def chords(self) -> tuple[np.ndarray, np.ndarray]:
        """The start and the end of the chords in and near the domain."""
        return self.welded(self._start, self._end)

    def welded(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same lines, made to meet wherever a vertex all but touches one."""
        points, vertex = np.unique(np.append(start, end), return_inverse=True)
        points = self._onto_walls(points)[0]
        i, j = KDTree(as_real(points)).query_pairs(self._weld, output_type="ndarray").T
        welds = self._representatives(points, components(len(points), i, j))
        points, cluster = np.unique(welds, return_inverse=True)
        a, b = np.sort(cluster[vertex].reshape(2, -1), axis=0)
        a, b = np.divmod(np.unique((a * len(points) + b)[a != b]), len(points))

        tree = shapely.STRtree(shapely.points(as_real(points)))
        line, k = tree.query(lines_between(points[a], points[b]), "dwithin", self._weld)
        order = np.lexsort(
            [((points[k] - points[a[line]]) / (points[b] - points[a])[line]).real, line]
        )
        line, z = line[order], points[k[order]]
        steps = np.flatnonzero(np.diff(line) == 0)
        return z[steps], z[steps + 1]

    def paint(self, z: np.ndarray) -> np.ndarray:
        """The last shape whose chords enclose each point, or the outside."""
        regions = np.zeros(len(z), dtype=int)
        for shape, inside in self._polygons.enclosed(z):
            if shape == self._outside:
                inside = np.setdiff1d(np.arange(len(z)), inside, assume_unique=True)
            regions[inside] = shape
        return regions

    def restore(self, borders: Borders) -> Edges:
        """Give borders that lie on chords the curves of those."""
        borders = self._contracted(borders)
        source, links = self._sources(borders), following(borders)
        # Hidden outlines and idle cuts have left vertices within chords.
        within = (links >= 0) & (source >= 0) & (source == source[links])
        run = components(len(links), np.flatnonzero(within), links[within])
        ends = np.setdiff1d(np.arange(len(links)), links[within]), np.flatnonzero(~within)
        first, last = (rows[np.argsort(run[rows])] for rows in ends)
        start, end = self._unrounded(borders.start[first]), self._unrounded(borders.end[last])
        moved = np.maximum(borders.moved[first], borders.moved[last])
        borders, source = replace(borders[first], start=start, end=end, moved=moved), source[first]
        # Without those vertices, a face as thin as round-off may have only two sides left.
        if len(single := borders.without_doubles()) < len(borders):
            return self.restore(single)

        segments, drawn = lines(start, end), np.flatnonzero(source >= 0)
        whole = self._segments[source[drawn]]
        parts = whole.between(whole.nearest(start[drawn]), whole.nearest(end[drawn]))
        misses = np.stack([start[drawn] - parts.point(-1.0), end[drawn] - parts.point(1.0)])
        parts.coefficients[:, :2] += misses.T @ [[0.5, -0.5], [0.5, 0.5]]
        segments.coefficients[drawn] = parts.coefficients
        segments.widths[drawn] = np.maximum(abs(parts.widths), parts.reach)
        source[drawn[abs(misses).max(axis=0) > self._weld]] = -1

        links = following(borders)
        k = np.flatnonzero((links >= 0) & (source >= 0) & (source[links] >= 0))
        here, there = source[k], source[links[k]]
        segments.knots[links[k]] = (self._next[here] != there) & (self._next[there] != here)
        return Edges(**vars(borders), segments=segments)

    def _contracted(self, borders: Borders) -> Borders:
        """The same without the tiny edges that are left where three lines nearly meet."""
        points, vertex = np.unique([borders.start, borders.end], return_inverse=True)
        vertex = vertex.reshape(2, -1)
        i, j = vertex[:, abs(borders.end - borders.start) < self._weld]
        start, end = self._representatives(points, components(len(points), i, j))[vertex]
        return replace(borders, start=start, end=end)[start != end].without_doubles()

    def _representatives(self, points: np.ndarray, cluster: np.ndarray) -> np.ndarray:
        """For each point, one of its cluster: on the outer boundary, if any is."""
        order = np.lexsort([self._onto_walls(points)[1], cluster])
        return points[order[np.diff(cluster[order], append=-1) != 0]][cluster]

    def _sources(self, borders: Borders) -> np.ndarray:
        """The last piece on whose chord each border lies, or -1."""
        tree, reach = shapely.STRtree(lines_between(self._start, self._end)), 3 * self._weld
        middles = shapely.points(as_real((borders.start + borders.end) / 2))
        k, piece = tree.query(middles, "dwithin", reach)
        a, b = self._start[piece], self._end[piece]
        feet = [nearest_on(a, b, z[k]) for z in (borders.start, borders.end)]
        on = np.maximum(abs(feet[0] - borders.start[k]), abs(feet[1] - borders.end[k])) <= reach
        on &= abs(feet[1] - feet[0]) > 0.9 * abs(borders.end - borders.start)[k]
        source = np.full(len(borders), -1)
        np.maximum.at(source, k[on], piece[on])
        return source

    def _unrounded(self, z: np.ndarray) -> np.ndarray:
        """The vertices of the pieces that Shapely has rounded to some points; else those."""
        vertices = np.append(self._start, self._end)
        distance, k = KDTree(as_real(vertices)).query(as_real(z))
        return self._onto_walls(
            np.where(distance < self.resolution, vertices[k], z), self.resolution
        )[0]

    def _onto_walls(
        self, z: np.ndarray, reach: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points, moved onto the outer boundary or its corners if near, and on how many sides."""
        a, b, z = self._start[self._walls], self._end[self._walls], z.copy()
        tree = shapely.STRtree(lines_between(a, b))
        k, wall = tree.query(shapely.points(as_real(z)), "dwithin", reach or self._weld)
        feet = nearest_on(a[wall], b[wall], z[k])
        for corners in (a[wall], b[wall]):
            feet = np.where(abs(feet - corners) <= 2 * (reach or self._weld), corners, feet)
        z[k] = feet
        return z, np.bincount(k, minlength=len(z))
