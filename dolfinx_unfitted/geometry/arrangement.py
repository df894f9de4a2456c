"""Regions painted over one another."""

import numpy as np
import shapely

__all__ = ["Arrangement", "Interface", "arrange"]


class Interface:
    def __init__(self, path, left, right):
        self.point, self.tangent, self.closed = path.point, path.tangent, path.closed
        self.breakpoints, self.samples = path.breakpoints, path.samples
        self.left, self.right, self.start, self.end = left, right, -1, -1


class Arrangement:
    def __init__(self, names, paths):
        self.names, self.nodes, self.interfaces = names, np.empty((0, 2)), []
        self._paths = paths
        self._polygons = [shapely.Polygon(p.point(p.samples)) for p in paths]
        tree = shapely.STRtree(self._polygons)
        for i, path in enumerate(paths):
            x = path.point(np.zeros(1))
            near = tree.query(self._polygons[i])
            right = max((j + 1 for j in near if j != i and self._contains(j, x)[0]), default=0)
            if right <= i:
                self.interfaces.append(Interface(path, i + 1, int(right)))

    def _contains(self, i, x):
        path = self._paths[i]
        vertices = path.point(path.samples)
        from scipy.spatial import KDTree

        distance, nearest = KDTree(vertices).query(x)
        inside = shapely.contains_xy(self._polygons[i], x)
        close = distance < np.linalg.norm(np.diff(vertices, axis=0), axis=1).max()
        t, y = path.samples[nearest[close]], x[close]
        for _ in range(8):
            d, v = y - path.point(t), path.tangent(t)
            t = t + (d * v).sum(1) / (v * v).sum(1)
        d, v = y - path.point(t), path.tangent(t)
        sure = np.abs((d * v).sum(1)) < 1e-2 * np.abs(v[:, 0] * d[:, 1] - v[:, 1] * d[:, 0])
        inside[np.flatnonzero(close)[sure]] = (v[:, 0] * d[:, 1] > v[:, 1] * d[:, 0])[sure]
        return inside

    def region_at(self, points):
        points = np.asarray(points, float)
        region = np.zeros(len(points), int)
        for i, polygon in enumerate(self._polygons):
            low, high = np.reshape(polygon.bounds, (2, 2))
            pad = 0.01 * (high - low)
            near = np.flatnonzero(((points > low - pad) & (points < high + pad)).all(1))
            region[near[self._contains(i, points[near])]] = i + 1
        return region


def arrange(regions, domain, cell_size):
    return Arrangement(("background", *regions), [shape.path for shape in regions.values()])
