"""Measures of an arrangement, taken from its public attributes alone."""

from itertools import pairwise

import numpy as np
import shapely

SQUARE = shapely.box(0, 0, 1, 1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _rule(interface):
    half = np.diff(interface.samples)[:, None] / 2
    t = (interface.samples[:-1, None] + half * (1 + _NODES)).ravel()
    return interface.point(t), interface.tangent(t) * (half * _WEIGHTS).reshape(-1, 1)


def points_along(arrangement):
    return np.concatenate([_rule(interface)[0] for interface in arrangement.interfaces])


def length(arrangement):
    return sum(np.hypot(*_rule(interface)[1].T).sum() for interface in arrangement.interfaces)


def area(arrangement, name, domain=SQUARE):
    """The integral of x dy around a region: along its interfaces, then the outer boundary."""
    region, total = arrangement.names.index(name), 0.0
    for interface in arrangement.interfaces:
        points, steps = _rule(interface)
        total += (
            ((interface.left == region) - (interface.right == region)) * points[:, 0] @ steps[:, 1]
        )
    for ring in shapely.get_rings(shapely.orient_polygons(domain)):
        corners = shapely.get_coordinates(ring)
        for (x, start), (_, end) in pairwise(corners):
            if start != end:
                stops = arrangement.nodes[abs(arrangement.nodes[:, 0] - x) < 1e-9, 1]
                y = np.unique([start, end, *np.clip(stops, min(start, end), max(start, end))])
                way = np.sign(end - start)
                middles = np.column_stack(
                    [np.full(len(y) - 1, x - 1e-10 * way), (y[1:] + y[:-1]) / 2]
                )
                total += way * x * np.diff(y) @ (arrangement.region_at(middles) == region)
    return total


def check_sides(arrangement):
    """Assert that interfaces end at their nodes, and have the regions they name on either side."""
    for interface in arrangement.interfaces:
        ends = interface.point([0, 1 - 1e-16])
        nodes = (
            ends[::-1] if interface.closed else arrangement.nodes[[interface.start, interface.end]]
        )
        assert abs(ends - nodes).max() < 1e-11
        t = np.linspace(0.03, 0.97, 13)
        normals = interface.tangent(t) @ [[0, 1], [-1, 0]]
        normals *= 1e-10 / np.hypot(*normals.T)[:, None]
        assert np.all(arrangement.region_at(interface.point(t) + normals) == interface.left)
        assert np.all(arrangement.region_at(interface.point(t) - normals) == interface.right)
