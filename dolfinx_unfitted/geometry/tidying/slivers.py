"""Giving slivers, specks and the ends of tips to their neighbours."""

import numpy as np
import shapely

from dolfinx_unfitted.geometry.curves import lines
from dolfinx_unfitted.geometry.graph import Graph
from dolfinx_unfitted.geometry.numerics import as_real, components, cross, lines_between, nearest_on
from dolfinx_unfitted.geometry.tidying.faces import Borders, Faces
from dolfinx_unfitted.geometry.tidying.pieces import Pieces
from dolfinx_unfitted.geometry.tidying.report import SLIVER, Changes
from dolfinx_unfitted.geometry.tidying.tolerances import Tolerances

__all__ = ["without_slivers"]

# Two borders face each other if the sine of the angle between them is below this.
_PARALLEL = 0.3
# Slivers that lie on one another are given away from the outside in, so many deep.
_MOST_LAYERS = 8


def without_slivers(
    drawn: Borders, pieces: Pieces, tolerances: Tolerances
) -> tuple[Borders, Changes]:
    """Cut across the narrows of all regions, and give the thin faces between the cuts away."""
    left, right = drawn.left, drawn.right
    reach = np.maximum(tolerances.layer(left, right), tolerances.layer(right, left))
    a, b = _cuts(drawn, reach, tolerances)
    start, end = pieces.welded(drawn.start, drawn.end)
    if not (len(a) or np.any(drawn.width < reach)) and _same_lines(start, end, drawn):
        return drawn, Changes.none()

    beyond = 3 * pieces.resolution * (b - a) / abs(b - a)
    faces = Faces.between(np.append(start, a), np.append(end, b + beyond), pieces.resolution)
    segments = lines(drawn.start, drawn.end)
    graph = Graph(segments, drawn.start, drawn.end, drawn.left, drawn.right, tolerances.outside)
    before = graph.region_at(faces.inner_points(2 * tolerances.weld))
    after, moved = _given_away(faces, before, tolerances)

    changed, beside = np.append(after != before, False), np.append(before, tolerances.outside)
    joined = changed[faces.face] & changed[faces.across]
    sliver = components(len(faces), faces.face[joined], faces.across[joined])
    k = np.flatnonzero(changed[faces.face] & (before[faces.face] != beside[faces.across]))
    face = faces.face[k]
    sides, kinds = np.column_stack([after[face], before[face]]), np.full(len(k), SLIVER)
    changes = Changes(faces.start[k], faces.end[k], sides, moved[face], kinds, sliver[face])
    return faces.borders(after, tolerances.outside, moved), changes


def _same_lines(start: np.ndarray, end: np.ndarray, borders: Borders) -> bool:
    vertices = (np.unique(np.append(a, b)) for a, b in ((start, end), (borders.start, borders.end)))
    return len(start) == len(borders) and len(next(vertices)) == len(next(vertices))


def _cuts(
    borders: Borders, reach: np.ndarray, tolerances: Tolerances
) -> tuple[np.ndarray, np.ndarray]:
    """Lines from vertices to the borders that face them across a thin layer."""
    start, end, steps = borders.start, borders.end, borders.end - borders.start
    z, own = np.append(start, end), np.tile(np.arange(len(borders)), 2)
    # Along a dense outline, one vertex in each square of half the reach will do.
    squares = np.round(2 * z / reach[own])
    keys = [squares.real, squares.imag, borders.left[own], borders.right[own]]
    keys.append(np.round(np.angle(steps[own]) / _PARALLEL))
    order = np.lexsort(keys)
    chosen = order[np.diff(np.array(keys)[:, order], prepend=np.nan).any(axis=0)]
    z, own, tree = z[chosen], own[chosen], shapely.STRtree(lines_between(start, end))
    k, other = tree.query(shapely.points(as_real(z)), "dwithin", reach[own])
    z, own = z[k], own[k]
    feet = nearest_on(start[other], end[other], z)
    gaps, heading = feet - z, steps[other] / abs(steps[other])
    facing = abs(cross(heading, steps[own])) < _PARALLEL * abs(steps[own])
    facing &= (abs(gaps) > tolerances.weld) & (abs(cross(heading, gaps)) > 0.9 * abs(gaps))
    # The layer between them is one region, with others on both of its sides.
    inner = np.where(cross(steps[own], gaps) > 0, borders.left[own], borders.right[own])
    facing &= inner == np.where(cross(heading, gaps) < 0, borders.left[other], borders.right[other])
    outer = borders.left[own] + borders.right[own] - inner
    facing &= abs(gaps) < tolerances.layer(inner, outer)
    for ends in (start[other], end[other]):
        feet = np.where(abs(feet - ends) < abs(gaps) / 4 + tolerances.weld, ends, feet)
    k = np.flatnonzero(facing & (feet != z))
    # One cut from each vertex into each region is enough: the shortest.
    k = k[np.lexsort([abs(gaps[k]), inner[k], z[k].imag, z[k].real])]
    k = k[(np.diff(z[k], prepend=np.nan) != 0) | (np.diff(inner[k], prepend=-1) != 0)]
    # Cuts that cross are in a speck, which is thin as a whole.
    cuts = lines_between(z[k], feet[k])
    k = np.delete(k, shapely.STRtree(cuts).query(cuts, "crosses")[0])
    return z[k], feet[k]


def _given_away(
    faces: Faces, regions: np.ndarray, tolerances: Tolerances
) -> tuple[np.ndarray, np.ndarray]:
    """The region of each face once the thin ones have gone to a neighbour, and how far that is."""
    breadths, count = faces.breadths(), len(faces)
    own, other = regions[faces.face], np.append(regions, tolerances.outside)[faces.across]
    k = np.flatnonzero((own != other) & (np.maximum(own, other) < tolerances.outside))
    face, across = faces.face[k], faces.across[k]

    # A layer must not matter to any neighbour: air between water and rock does to the water.
    allowed = np.full(count, np.inf)
    np.minimum.at(allowed, face, tolerances.layer(own[k], other[k]))
    allowed = np.where(np.isfinite(allowed), allowed, 0)

    regions, moved, waiting = regions.copy(), np.zeros(count), breadths < allowed
    for _ in range(_MOST_LAYERS):
        # All faces along a sliver prefer the same side, or its outline would have teeth.
        offers = np.flatnonzero(
            waiting[face] & ~waiting[across] & (regions[across] != regions[face])
        )
        offers = offers[moved[across[offers]] + breadths[face[offers]] < allowed[face[offers]]]
        offers = offers[np.lexsort([regions[across[offers]], face[offers]])]
        offers = offers[np.diff(face[offers], append=-1) != 0]
        taken, taker = face[offers], across[offers]
        regions[taken], moved[taken] = regions[taker], moved[taker] + breadths[taken]
        waiting[taken] = False
    return regions, moved
