"""Finding the cell that holds a point."""

from typing import TYPE_CHECKING

import numpy as np

from dolfinx_unfitted.geometry.numerics import ranges
from dolfinx_unfitted.mesh.quadtree import CHILDREN
from dolfinx_unfitted.mesh.tables import as_keys

if TYPE_CHECKING:
    from dolfinx_unfitted.mesh.induced import InducedMesh

__all__ = ["locate"]

# A point this close to a cell, in base cells, counts as inside if no cell holds it better.
_TOLERANCE = 1e-9


def locate(mesh: "InducedMesh", points: np.ndarray, region: int | None) -> np.ndarray:
    """The cell, of a region if one is given, that holds each physical point (n, 2), or -1."""
    grid, count = mesh.grid, len(mesh.quadrilaterals)
    tolerance = _TOLERANCE + 4 * grid.round_off
    points = np.nan_to_num(grid.to_grid(points), nan=-1.0)
    cells = _entries(mesh, points)
    # Cells are half open, so a point on the outer boundary may need a push to land in one.
    for push in tolerance * (2 * CHILDREN - 1):
        lost = np.flatnonzero(cells < 0)
        cells[lost] = _entries(mesh, points[lost] + push)

    cut = np.flatnonzero(cells >= count)
    (starts, triangles), rectangles = mesh.band.contents, cells[cut] - count
    row, place = ranges(starts[rectangles], np.diff(starts)[rectangles])
    triangle = triangles[place]
    cells[cut] = -1
    if region is not None:
        cells[mesh.regions[cells] != region] = -1
        wanted = mesh.regions[count + triangle] == region
        row, triangle = row[wanted], triangle[wanted]
    if len(row):
        depth = _depth(mesh, triangle, as_keys(points[cut])[row], tolerance)
        first = np.flatnonzero(np.diff(row, prepend=-1))
        deepest = np.maximum.reduceat(depth, first).repeat(np.diff(first, append=len(row)))
        best = (depth == deepest) & ((depth >= -tolerance) | (region is None))
        cells[cut[row[best]]] = count + triangle[best]
    return cells


def _entries(mesh: "InducedMesh", points: np.ndarray) -> np.ndarray:
    (x, y), (nx, ny) = points.T, mesh.grid.shape
    inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny)
    return np.where(inside, mesh.tree.descend(np.where(inside[:, None], points, 0)), -1)


def _depth(
    mesh: "InducedMesh", triangles: np.ndarray, z: np.ndarray, tolerance: float
) -> np.ndarray:
    """About how far inside its triangle each point is, in grid units; negative outside."""
    apex, a, b = as_keys(mesh.vertices)[mesh.triangles[triangles].T]
    between = np.minimum(_left_of(apex, a, z), _left_of(b, apex, z))
    base = _left_of(a, b, z)
    arcs = mesh.triangle_arcs[triangles]
    # The arc keeps within this distance of its chord.
    stray = 1.1 * np.append(mesh.deviations, 0)[arcs] * np.minimum(abs(a - apex), abs(b - apex))
    stray *= mesh.grid.spacing.max() / mesh.grid.spacing.min()
    near = np.flatnonzero((arcs >= 0) & (between >= -tolerance) & (abs(base) < stray))
    if len(near):
        base[near] = _short_of_arc(mesh, arcs[near], apex[near], z[near])
    return np.minimum(between, base)


def _short_of_arc(
    mesh: "InducedMesh", arcs: np.ndarray, apex: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Distance from points to arcs along the rays from the apexes, negative beyond the arc."""

    def ray(s: np.ndarray) -> np.ndarray:
        return as_keys(mesh.grid.to_grid(mesh.arc_points(arcs, s[:, None])[:, 0])) - apex

    # The arc is star-shaped, so the angle is monotone in s: regula falsi, the Illinois way.
    old, new = np.zeros(len(z)), np.ones(len(z))
    old_angle, new_angle = (np.angle(ray(s) * (z - apex).conj()) for s in (old, new))
    for _ in range(40):
        slope = np.where(new_angle == old_angle, np.inf, new_angle - old_angle)
        s = np.clip(new - new_angle * (new - old) / slope, 0, 1)
        hit = ray(s)
        angle = np.angle(hit * (z - apex).conj())
        if np.all((abs(angle * hit) <= 4 * mesh.grid.round_off) | (s == new)):
            break
        crossed = angle * new_angle < 0
        old, old_angle = np.where(crossed, new, old), np.where(crossed, new_angle, old_angle / 2)
        new, new_angle = s, angle
    return abs(hit) - abs(z - apex)


def _left_of(start: np.ndarray, end: np.ndarray, z: np.ndarray) -> np.ndarray:
    return ((z - start) * (end - start).conj()).imag / abs(end - start)
