"""The induced mesh: quadtree cells away from the interfaces, fans of triangles along them."""

from functools import cached_property

import numpy as np

from dolfinx_unfitted.geometry import Arrangement
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.mesh.band import Band
from dolfinx_unfitted.mesh.grid import Grid
from dolfinx_unfitted.mesh.hanging import vertices_to_pin
from dolfinx_unfitted.mesh.lean.sizing import NO_SIZING, Sizing
from dolfinx_unfitted.mesh.lean.triangles import lean_band
from dolfinx_unfitted.mesh.locate import locate
from dolfinx_unfitted.mesh.merging.boxes import LEAST_DELTA, Boxes
from dolfinx_unfitted.mesh.merging.merger import Merger
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.quadtree import CHILDREN, Quadtree, build_quadtree
from dolfinx_unfitted.mesh.tables import as_keys

__all__ = ["InducedMesh", "induce"]


class InducedMesh:
    """The whole mesh, the same on every rank. Cells are numbered quadrilaterals first.

    Attributes:
        grid: The base grid.
        names: Names of the regions, the background first.
        regions: Region of each cell.
        vertices: Distinct points in grid units, shape (n, 2).
        quadrilaterals: Vertices SW, SE, NW, NE, shape (n, 4). Coarser cells come first.
        levels: Quadtree level of each quadrilateral.
        triangles: Vertices, counter-clockwise, shape (n, 3). The edge from vertex 1 to vertex 2
            may be an arc; the triangle is star-shaped about vertex 0.
        macro_elements: Macro-element of each triangle, ascending.
        macro_boxes: Lower and upper corner of each macro-element in grid units, shape (n, 2, 2).
            Around a re-entrant corner of the domain, only the part inside it is meant. In a lean
            mesh it is the box around the triangles, and overlaps its neighbours.
        macro_levels: Level of the cells that each is merged from.
        arcs: The triangles to the left and to the right of each arc, shape (n, 2).
        triangle_arcs: Arc of each triangle, or -1.
    """

    def __init__(self, grid: Grid, names: tuple[str, ...], band: Band, tree: Quadtree) -> None:
        self.grid, self.names, self.tree, self.band = grid, names, tree, band
        fans = band.triangles
        self.regions = np.concatenate([tree.regions, fans.region]).astype(np.int32)
        self.levels = tree.levels.astype(np.int32)
        self.vertices, self.quadrilaterals, self.triangles = _number(grid, tree, fans.points)
        self.macro_elements, self.triangle_arcs = fans.macro_element, fans.arc
        self.macro_boxes, self.macro_levels = band.boxes, band.levels
        curved = np.flatnonzero(fans.arc >= 0)
        self.arcs = np.empty((len(curved) // 2, 2), dtype=int)
        self.arcs[fans.arc[curved], np.where(fans.on_left[curved], 0, 1)] = curved

    def arc_rule(self, arcs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss points along the true curve, n for each smooth piece of an arc.

        Returns:
            Physical points and weighted tangents, shape (arcs, k, 2), padded with zero weights.
        """
        return self.band.arcs.rule(np.asarray(arcs, dtype=int), n)

    def arc_points(self, arcs: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Physical points, shape (arcs, k, 2), at fractions s of [0, 1], shape ([arcs,] k)."""
        return self.band.arcs.points(np.asarray(arcs, dtype=int), np.asarray(s, dtype=float))

    def locate(self, points: np.ndarray, region: int | None = None) -> np.ndarray:
        """The cell that holds each physical point (n, 2), or -1.

        Args:
            points: The points.
            region: Look only at the cells of this region, which picks a side on an interface.
        """
        return locate(self, np.asarray(points, dtype=float), region)

    def locate_within(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """As `locate`, but a point on the outline of some regions, given as a mask, is theirs."""
        cells = self.locate(points)
        stray = np.flatnonzero((cells >= 0) & ~regions[self.regions[cells]])
        for region in np.flatnonzero(regions).tolist() if len(stray) else ():
            found = self.locate(points[stray], region)
            cells[stray[found >= 0]] = found[found >= 0]
        return cells

    def cell_levels(self) -> np.ndarray:
        """For every cell, the level of a quadrilateral that resolves a wave as well."""
        return np.append(self.levels, np.maximum(self.macro_levels - 1, 0)[self.macro_elements])

    @cached_property
    def deviations(self) -> np.ndarray:
        """For each arc, its distance from its chord over that of the nearer apex: eta."""
        grid = self.grid
        corners = grid.to_plane(self.vertices[self.triangles[self.arcs]])
        start, end = corners[:, 0, 1:2], corners[:, 0, 2:]

        def distance(z: np.ndarray) -> np.ndarray:
            z = (z - start) / (end - start)
            return abs(z - np.clip(z.real, 0, 1))

        curve = grid.to_grid(self.arc_points(np.arange(len(self.arcs)), np.linspace(0, 1, 65)))
        return distance(grid.to_plane(curve)).max(axis=1) / distance(corners[:, :, 0]).min(axis=1)


def induce(
    grid: Grid,
    arrangement: Arrangement,
    region_levels: np.ndarray,
    max_deviation: float,
    corner_level: int,
    min_delta: float,
    sizing: Sizing = NO_SIZING,
) -> InducedMesh:
    """Refine and merge the cells of a grid until they suit some interfaces.

    Args:
        grid: The base grid.
        arrangement: The regions and their interfaces.
        region_levels: Least level in each region.
        max_deviation: Bound on the interface deviation.
        corner_level: Least level at corners and junctions.
        min_delta: The least fraction that an interface may cut off a side of a macro-element.
        sizing: A bound on the triangles of a lean band, in m.

    Raises:
        GeometryError: If a feature is beyond the refinement limit.
    """
    nodes = _snap_to_boundary(grid, grid.to_grid(np.reshape(arrangement.nodes, (-1, 2))))
    graded = np.empty((0, 2))
    if min_delta < LEAST_DELTA and (arrangement.interfaces or len(sizing)):
        rules = Rules(grid, region_levels, max_deviation, corner_level, graded)
        points = as_keys(_snap_to_boundary(grid, grid.to_grid(as_real(sizing.points))))
        sizing = Sizing(points, sizing.sizes / grid.spacing.max(), sizing.slopes)
        band, tree = lean_band(arrangement, nodes, rules, min_delta, sizing)
        return InducedMesh(grid, arrangement.names, band, tree)
    if corner_level:
        ends = np.array([(i.start, i.end) for i in arrangement.interfaces], dtype=int)
        arms = np.bincount(ends[ends >= 0], minlength=len(nodes))
        graded = np.concatenate([nodes[arms > 1], grid.reentrant_corners])
    rules = Rules(grid, region_levels, max_deviation, corner_level, graded)
    merger = Merger(arrangement, nodes, rules)
    while True:
        band = merger.settle()
        boxes = Boxes.of_level(band.boxes[:, 0], band.boxes[:, 1], band.levels)
        tree = build_quadtree(boxes, rules, arrangement.region_at, band.triangles)
        mesh = InducedMesh(grid, tuple(arrangement.names), band, tree)
        refined = mesh.quadrilaterals[np.searchsorted(mesh.levels, 1) :]
        pins = vertices_to_pin(mesh.vertices, refined, mesh.triangles)
        if not len(pins):
            return mesh
        merger.pin(pins)


def _snap_to_boundary(grid: Grid, nodes: np.ndarray) -> np.ndarray:
    """Put the nodes that are on the outer boundary, but for round-off, exactly on it."""
    lines = np.round(nodes)
    snapped = np.where(abs(nodes - lines) <= 1e-9 + 16 * grid.round_off, lines + 0.0, nodes)
    return np.where(grid.cells_around(snapped)[:, None] < 4, snapped, nodes)


def _number(grid: Grid, tree: Quadtree, fans: np.ndarray) -> tuple[np.ndarray, ...]:
    """Vertices, quadrilaterals and triangles. Base vertices come first and need no sorting."""
    whole, stride = np.searchsorted(tree.levels, 1), grid.shape[1] + 1
    base = (tree.cells[:whole] @ (stride, 1))[:, None] + CHILDREN @ (stride, 1)
    refined = (tree.cells[whole:, None] + CHILDREN) * 2.0 ** -tree.levels[whole:, None, None]
    points = np.concatenate([refined.reshape(-1, 2), fans.reshape(-1, 2)])
    on_base = (points % 1 == 0).all(axis=1)
    slots = points[on_base].astype(int) @ (stride, 1)

    used = np.zeros((grid.shape[0] + 1) * stride, dtype=bool)
    used[base] = used[slots] = True
    base_numbers = np.cumsum(used, dtype=np.int32) - 1
    others, inverse = np.unique(as_keys(points[~on_base]), return_inverse=True)
    numbers = np.empty(len(points), dtype=np.int32)
    numbers[on_base], numbers[~on_base] = base_numbers[slots], used.sum() + inverse

    vertices = [np.argwhere(used.reshape(-1, stride)), np.column_stack([others.real, others.imag])]
    quadrilaterals, triangles = np.split(numbers, [4 * len(refined)])
    return (
        np.concatenate(vertices),
        np.concatenate([base_numbers[base], quadrilaterals.reshape(-1, 4)]),
        triangles.reshape(-1, 3),
    )
