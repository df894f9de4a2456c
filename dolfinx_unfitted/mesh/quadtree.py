"""The uncut cells: a quadtree that fills the space between the macro-elements."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dolfinx_unfitted.geometry.numerics import ranges
from dolfinx_unfitted.mesh.band import Triangles
from dolfinx_unfitted.mesh.grid import MAX_LEVEL, Grid
from dolfinx_unfitted.mesh.merging.boxes import Boxes
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.tables import as_keys, find

__all__ = ["CHILDREN", "Quadtree", "build_quadtree"]

CHILDREN = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
"""Offsets of a cell's children, and of its vertices: SW, SE, NW, NE."""

# From this level on, cells that touch differ by one level only. Levels 0 and 2 may touch: that is
# the usual band, and a ring of level 1 around it would cost much and gain nothing.
_FIRST_BALANCED = 3


@dataclass(frozen=True, eq=False)
class Quadtree:
    """Leaves, and the tree that finds them.

    An entry of the tree is a leaf's number, the number of leaves plus a macro-element's, -1 for
    outside, or ``-2 - k`` for a cell whose children are row k of ``branches``.

    Attributes:
        cells: Index (i, j) of each leaf on its level, shape (n, 2). Coarser leaves come first.
        levels: Level of each leaf.
        regions: Region of each leaf.
        roots: Entry of each base cell, indexed [i, j].
        branches: Entries of the children of each split cell, shape (m, 4).
    """

    cells: np.ndarray
    levels: np.ndarray
    regions: np.ndarray
    roots: np.ndarray
    branches: np.ndarray

    def descend(self, points: np.ndarray) -> np.ndarray:
        """The final entries for points (n, 2) in grid units within the half-open bounding box."""
        cells = points.astype(int)
        entries = self.roots[cells[:, 0], cells[:, 1]]
        rows, scale = np.flatnonzero(entries < -1), 2
        while len(rows):
            child = ((points[rows] * scale).astype(np.int64) & 1) @ (1, 2)
            entries[rows] = self.branches[-2 - entries[rows], child]
            rows, scale = rows[entries[rows] < -1], 2 * scale
        return entries


def build_quadtree(
    boxes: Boxes,
    rules: Rules,
    region_at: Callable[[np.ndarray], np.ndarray],
    fans: Triangles | None = None,
) -> Quadtree:
    """The coarsest graded quadtree whose sides are nested with those of the band.

    Args:
        boxes: The rectangles that the band fills.
        rules: The options.
        region_at: The region of physical points.
        fans: The triangles in them, unless each rectangle is a single cell.
    """
    grid = rules.grid
    depth = max(boxes.level.max(initial=0), rules.region_levels.max(), rules.corner_level) + 3
    levels = range(min(depth, MAX_LEVEL + 3) + 1)
    start, end = np.empty((2, 0, 2)) if fans is None else _grid_edges(boxes, fans)
    covered = [_cells_under(boxes[boxes.level == k], k) for k in levels]
    cut = [np.unique(_cells_under(boxes[boxes.level > k], k)[0]) for k in levels]
    misfits = [_misfits(start, end, k) for k in levels]
    split = [np.union1d(cut[k], _graded_cells(rules, k)) for k in levels]
    base_regions = _base_regions(grid, np.union1d(cut[0], covered[0][0]), region_at)
    owners = [np.flatnonzero(boxes.level == k)[rows] for k, (_, rows) in enumerate(covered)]

    while True:
        for k in reversed(levels[_FIRST_BALANCED - 1 :]):
            split[k - 1] = np.union1d(split[k - 1], _parents_around(split[k]))
        split[0] = np.union1d(split[0], as_keys(_cells(split[1]) >> 1))
        leaves, entries, balanced = [], [], True
        cells, regions = np.argwhere(grid.active), base_regions[grid.active]
        num_split = 0
        for k in levels:
            keys = as_keys(cells)
            inside = find(covered[k][0], keys)
            mixed = find(cut[k], keys) >= 0
            unknown = (regions < 0) & ~mixed & (inside < 0)
            if unknown.any():
                regions[unknown] = region_at(grid.to_physical((cells[unknown] + 0.5) * 2.0**-k))
            planned = find(split[k], keys) >= 0
            misfit = (find(misfits[k], keys) >= 0) & (inside < 0) & ~planned
            if k >= _FIRST_BALANCED - 1 and misfit.any():
                split[k], balanced = np.union1d(split[k], keys[misfit]), False
            parents = (planned | misfit | (rules.region_levels[regions] > k)) & (inside < 0)
            leaf = ~parents & (inside < 0)
            entry = np.where(leaf, np.cumsum(leaf) - 1, -1 - num_split - np.cumsum(parents))
            entries.append((entry, leaf, inside >= 0, owners[k][inside[inside >= 0]]))
            leaves.append((cells[leaf], np.full(leaf.sum(), k), regions[leaf]))
            num_split += parents.sum()
            cells = (2 * cells[parents, None] + CHILDREN).reshape(-1, 2)
            regions = regions[parents].repeat(4)
        if balanced:
            break

    starts = np.cumsum([0, *(len(cells) for cells, *_ in leaves)])
    for start, (entry, leaf, merged, macro_elements) in zip(starts, entries, strict=False):
        entry[leaf] += start
        entry[merged] = starts[-1] + macro_elements
    roots = np.full(grid.shape, -1)
    roots[grid.active] = entries[0][0]
    branches = np.concatenate([entry for entry, *_ in entries[1:]]).reshape(-1, 4)
    cells, leaf_levels, regions = map(np.concatenate, zip(*leaves, strict=True))
    return Quadtree(cells, leaf_levels, regions, roots, branches)


def _cells(keys: np.ndarray) -> np.ndarray:
    return np.column_stack([keys.real, keys.imag]).astype(np.int64)


def _cells_under(boxes: Boxes, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Sorted keys of the cells of a level that boxes overlap, and the box over each."""
    low = np.floor(boxes.low * 2.0**level).astype(np.int64)
    counts = np.ceil(boxes.high * 2.0**level).astype(np.int64) - low
    box, i = ranges(low[:, 0], counts[:, 0])
    column, j = ranges(low[box, 1], counts[box, 1])
    keys = i[column] + 1j * j
    order = np.argsort(keys)
    return keys[order], box[column[order]]


def _graded_cells(rules: Rules, level: int) -> np.ndarray:
    """Keys of the cells of a level that are split because they touch a graded point."""
    if level >= rules.corner_level:
        return np.empty(0, dtype=complex)
    points = rules.graded_points * 2.0**level
    return as_keys(np.floor(points[:, None] + (CHILDREN - 0.5) / 2)).ravel()


def _parents_around(keys: np.ndarray) -> np.ndarray:
    """Keys of the parents of some cells and of their eight neighbours."""
    return as_keys((_cells(keys)[:, None] + 2 * CHILDREN - 1) >> 1).ravel()


def _grid_edges(boxes: Boxes, fans: Triangles) -> tuple[np.ndarray, np.ndarray]:
    """Start and end (n, 2) of the edges around the macro-elements, counter-clockwise."""
    a = fans.points
    b, boxes = np.roll(a, -1, axis=1), boxes[fans.macro_element]
    outer = ((a == b) & ((a == boxes.low[:, None]) | (a == boxes.high[:, None]))).any(axis=2)
    return a[outer], b[outer]


def _misfits(a: np.ndarray, b: np.ndarray, level: int) -> np.ndarray:
    """Sorted keys of the cells of a level that have a side not nested with an edge beside it."""
    a, b = a * 2.0**level, b * 2.0**level
    low, high = np.minimum(a, b), np.maximum(a, b)
    along = a != b
    astride = (along & (np.floor(low) + 1 < high)).any(axis=1) & (along | (a % 1 == 0)).all(axis=1)
    outward = (np.sign(b - a)[:, ::-1] * (0.5, -0.5))[astride]
    ends = np.concatenate([a[astride], b[astride]])
    cells = np.floor(ends + np.tile(outward, (2, 1)))[(ends % 1 != 0).any(axis=1)]
    return np.unique(as_keys(cells))


def _base_regions(
    grid: Grid, touched: np.ndarray, region_at: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Region of each base cell, or -1 under the band. One point is asked of each connected set."""
    free = grid.active.copy()
    free[*_cells(touched).T] = False
    labels, count = ndimage.label(free)
    samples = np.zeros(count + 1, dtype=int)
    samples[labels.ravel()] = np.arange(labels.size)
    centres = np.column_stack(np.unravel_index(samples[1:], grid.shape)) + 0.5
    return np.append(-1, region_at(grid.to_physical(centres))).astype(int)[labels]
