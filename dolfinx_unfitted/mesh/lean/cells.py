"""The cells that make up the band, and its outline."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry.numerics import as_real, cross, ranges
from dolfinx_unfitted.geometry.tables import Table
from dolfinx_unfitted.mesh.grid import Grid
from dolfinx_unfitted.mesh.merging.boxes import Boxes
from dolfinx_unfitted.mesh.quadtree import CHILDREN, Quadtree
from dolfinx_unfitted.mesh.tables import as_keys, find

__all__ = ["Edges", "Strokes", "cut_cells", "outline"]

# A vertex of the outer boundary moves onto the end of an interface within this share of its edges.
_SLIDE = 0.25


@dataclass(frozen=True, eq=False)
class Strokes(Table):
    """Short straight lines with a width, which claim the cells that they touch.

    Attributes:
        start: The first point of each, as x + iy in grid units.
        end: The last point.
        level: The least level of the cells that it touches.
        clearance: Half its width, in those cells.
    """

    start: np.ndarray
    end: np.ndarray
    level: np.ndarray
    clearance: np.ndarray


@dataclass(frozen=True, eq=False)
class Edges(Table):
    """Pieces of grid lines around the band.

    Attributes:
        start: The first point of each, as x + iy in grid units.
        end: The last point.
        on_wall: Whether it lies on the outer boundary. No cell is beyond it then, so it may be cut.
    """

    start: np.ndarray
    end: np.ndarray
    on_wall: np.ndarray

    def cut(self, points: np.ndarray) -> "Edges":
        """The same edges, cut at those of some points that lie inside them."""
        parts = []
        for turn in (1, 1j):
            # NumPy sorts complex numbers along upright lines.
            a, b, stops = self.start * turn, self.end * turn, points * turn
            upright = np.flatnonzero(a.real == b.real)
            stops = np.unique(np.concatenate([a[upright], b[upright], stops]))
            first, last = np.sort(np.searchsorted(stops, [a[upright], b[upright]]), axis=0)
            edge, k = ranges(first, last - first)
            parts.append(Edges(stops[k] / turn, stops[k + 1] / turn, self.on_wall[upright[edge]]))
        return Edges.join(parts)


def cut_cells(strokes: Strokes, grid: Grid) -> Boxes:
    """The quadtree leaves that strokes touch, each as fine as any of those asks."""
    parts, parents = [], None
    for level in range(strokes.level.max(initial=0) + 1):
        stroke, keys = _touched(strokes, level)
        cells = as_real(keys)
        if parents is None:
            alive = grid.contains(cells + 0.5)
        else:
            alive = find(parents, as_keys(cells // 2)) >= 0
        stroke, keys = stroke[alive], keys[alive]
        parents = np.unique(keys[strokes.level[stroke] > level])
        low = as_real(np.setdiff1d(keys, parents)) * 2.0**-level
        parts.append(Boxes.of_level(low, low + 2.0**-level, level))
        strokes = strokes[np.unique(stroke[find(parents, keys) >= 0])]
    return Boxes.join(parts)


def outline(cells: Boxes, tree: Quadtree, grid: Grid, nodes: np.ndarray) -> Edges:
    """The edges around some leaves of a tree, with every vertex and every node that is on them."""
    corners, refined = as_keys(cells.corners), tree.levels > 0
    others = (tree.cells[refined, None] + CHILDREN) * 2.0 ** -tree.levels[refined, None, None]
    start, end = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    sides = Edges(start, end, np.zeros(len(start), dtype=bool)).cut(as_keys(others).ravel())
    _, first, counts = np.unique(sides.start + sides.end, return_index=True, return_counts=True)
    start, end = sides.start[first[counts == 1]], sides.end[first[counts == 1]]
    edges = Edges(start, end, grid.on_boundary(as_real(start), as_real(end)) >= 0)
    nodes = nodes[grid.cells_around(as_real(nodes)) < 4]
    return _slid_to_nodes(edges, nodes).cut(nodes)


def _slid_to_nodes(edges: Edges, nodes: np.ndarray) -> Edges:
    """Spare the short edge between a vertex within a wall and a node close to it."""
    ends = np.stack([edges.start, edges.end])
    vertices, numbers = np.unique(ends, return_inverse=True)
    numbers, lengths = numbers.reshape(ends.shape), abs(edges.end - edges.start)
    headings = np.tile((edges.end - edges.start) / lengths, 2)
    fixed = np.bincount(numbers.ravel(), np.tile(~edges.on_wall, 2)) > 0
    level, upright = (np.bincount(numbers.ravel(), abs(x)) for x in (headings.real, headings.imag))
    fixed |= level * upright > 0
    fixed |= np.isin(vertices, nodes)
    reach = np.full(len(vertices), np.inf)
    np.minimum.at(reach, numbers.ravel(), _SLIDE * np.tile(lengths, 2))

    pieces = edges[edges.on_wall].cut(nodes)
    moved = vertices.copy()
    for here, there in ((pieces.start, pieces.end), (pieces.end, pieces.start)):
        k = find(vertices, here)
        slides = (k >= 0) & ~fixed[k] & (abs(there - here) < reach[k])
        moved[k[slides]] = there[slides]
    return Edges(moved[numbers[0]], moved[numbers[1]], edges.on_wall)


def _touched(strokes: Strokes, level: int) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a stroke and the key of a cell of one level that it touches."""
    a, b, pad = strokes.start * 2.0**level, strokes.end * 2.0**level, strokes.clearance
    low = np.floor(np.minimum(as_real(a), as_real(b)) - pad[:, None]).astype(int)
    counts = np.floor(np.maximum(as_real(a), as_real(b)) + pad[:, None]).astype(int) + 1 - low
    stroke, i = ranges(low[:, 0], counts[:, 0])
    column, j = ranges(low[stroke, 1], counts[stroke, 1])
    stroke, keys = stroke[column], i[column] + 1j * j
    step = (b - a)[stroke]
    breadth = (0.5 + pad[stroke]) * (abs(step.real) + abs(step.imag))
    near = abs(cross(step, keys + (0.5 + 0.5j) - a[stroke])) <= breadth
    return stroke[near], keys[near]
