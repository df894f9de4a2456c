"""The lean band, from the interfaces to its triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from dolfinx_unfitted.geometry import Arrangement, GeometryError, InterfaceTable
from dolfinx_unfitted.geometry.numerics import as_real, lines_between
from dolfinx_unfitted.mesh.band import ArcTable, Band, Triangles
from dolfinx_unfitted.mesh.grid import MAX_LEVEL, Grid
from dolfinx_unfitted.mesh.lean.cells import Edges, Strokes, cut_cells, outline
from dolfinx_unfitted.mesh.lean.chords import Polylines
from dolfinx_unfitted.mesh.lean.delaunay import Triangulation
from dolfinx_unfitted.mesh.lean.grading import Foci
from dolfinx_unfitted.mesh.lean.refinement import Refinement
from dolfinx_unfitted.mesh.lean.sizing import Sizing
from dolfinx_unfitted.mesh.lean.spacing import MOST_CHORDS, Crowding, Outlines
from dolfinx_unfitted.mesh.merging.boxes import Boxes
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.quadtree import Quadtree, build_quadtree
from dolfinx_unfitted.mesh.tables import as_keys

__all__ = ["LeanBand", "lean_band"]

# A graded corner keeps so many cells away from the quadrilaterals, which are not graded.
_CORNER_CLEARANCE = 0.35


@dataclass(frozen=True, eq=False)
class LeanBand(Band):
    """A band whose triangles ignore the lines between its cells.

    A macro-element is the triangles that have their centroid in one cell, or the middle of their
    chord if they have one.
    """

    grid: Grid
    cells: Boxes
    edges: Edges

    @cached_property
    def contents(self) -> tuple[np.ndarray, np.ndarray]:
        """The triangles that may reach into each cell, as for any `Band`."""
        points = self.triangles.points
        # An arc turns so little that it strays by less than a quarter of this.
        pad = np.ptp(points, axis=1).max(axis=1, keepdims=True) * (self.triangles.arc >= 0)[:, None]
        bounds = shapely.box(*(points.min(axis=1) - pad / 4).T, *(points.max(axis=1) + pad / 4).T)
        cells = shapely.box(*self.cells.low.T, *self.cells.high.T)
        cell, triangle = shapely.STRtree(bounds).query(cells)
        return np.searchsorted(cell, np.arange(len(cells) + 1)), triangle

    @cached_property
    def smallest_delta(self) -> float:
        """The least distance, in cells, from an interface to an uncut cell."""
        if not len(self.arcs.curves):
            return 0.5
        points = self.arcs.points(np.arange(len(self.arcs.curves)), np.linspace(0, 1, 33))
        arcs = shapely.linestrings(self.grid.to_grid(points))
        edges = self.edges[~self.edges.on_wall]
        (edge, _), distances = shapely.STRtree(arcs).query_nearest(
            lines_between(edges.start, edges.end), max_distance=0.5, return_distance=True
        )
        return float(np.min(distances / abs(edges.end - edges.start)[edge], initial=0.5))


def lean_band(
    arrangement: Arrangement, nodes: np.ndarray, rules: Rules, min_delta: float, sizing: Sizing
) -> tuple[Band, Quadtree]:
    """Triangulate the cells that interfaces cut or nearly cut, and fill the rest with a quadtree.

    Args:
        arrangement: The regions and their interfaces.
        nodes: Its nodes in grid units, shape (n, 2).
        rules: The options.
        min_delta: The least distance, in cells, from an interface to an uncut cell.
        sizing: A bound on the triangles near some points, in grid units.

    Raises:
        GeometryError: If a feature is beyond the limits.
    """
    grid, interfaces = rules.grid, InterfaceTable(arrangement.interfaces)
    levels = rules.region_levels[interfaces.sides].max(axis=1)
    polylines = Polylines(interfaces, as_keys(nodes), grid, levels)
    reentrant = as_keys(grid.reentrant_corners if rules.corner_level else np.empty((0, 2)))
    corners = Foci.at_corners(polylines, rules.corner_level, reentrant)
    foci, sizing = sizing[np.isinf(sizing.slopes)], sizing[np.isfinite(sizing.slopes)]
    corners = corners.plus(foci.points, foci.sizes)
    z = np.append(corners.points, sizing.points)
    around = rules.region_levels[arrangement.region_at(grid.to_physical(as_real(z)))]
    clearances = np.append(np.full(len(corners.points), _CORNER_CLEARANCE), 1 / sizing.slopes)
    dots = Strokes(z, z, around, clearances)
    strokes = Strokes.join([polylines.strokes(min_delta, rules.max_deviation), dots])
    cells = cut_cells(strokes, grid)
    tree = build_quadtree(cells, rules, arrangement.region_at)

    edges = outline(cells, tree, grid, np.append(polylines.nodes, foci.points))
    try:
        outlines = Outlines(polylines, edges, rules.max_deviation, corners, sizing)
        while True:
            refinement = Refinement(
                _triangulate(outlines, tree, grid), outlines.chords, rules.max_deviation
            )
            regions = _face_regions(refinement, outlines, interfaces, arrangement, grid)
            unfit = refinement.run(2.0 ** -rules.region_levels[regions], outlines.foci, sizing)
            if not len(unfit):
                break
            outlines.cut(unfit)
    except Crowding as crowding:
        raise _refusal(crowding, interfaces, arrangement.names, grid) from None
    arcs = ArcTable(interfaces, outlines.chords.curve, outlines.chords.span)
    triangles, homes = _grouped(refinement, regions, tree)
    first = np.searchsorted(triangles.macro_element, np.arange(len(homes)))
    low = np.minimum.reduceat(triangles.points.min(axis=1), first)
    high = np.maximum.reduceat(triangles.points.max(axis=1), first)
    boxes = np.stack([low, high], axis=1)
    return LeanBand(boxes, cells.level[homes], triangles, arcs, grid, cells, edges), tree


def _triangulate(outlines: Outlines, tree: Quadtree, grid: Grid) -> Triangulation:
    """Triangles in those faces of the outlines that are in the band, and not enclosed by it."""
    faces = shapely.get_parts(shapely.polygonize(outlines.lines))
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    return Triangulation(faces[tree.descend(inner) >= len(tree.levels)])


def _face_regions(
    refinement: Refinement,
    outlines: Outlines,
    interfaces: InterfaceTable,
    arrangement: Arrangement,
    grid: Grid,
) -> np.ndarray:
    """The region of each face: that of its arcs, or else that at one of its points."""
    mesh, (arcs, on_left) = refinement.mesh, refinement.arcs()
    regions = np.full(mesh.faces.max(initial=-1) + 1, -1)
    row, side = np.nonzero(arcs >= 0)
    curves = outlines.chords.curve[arcs[row, side]]
    regions[mesh.faces[row]] = interfaces.sides[curves, 1 - on_left[row, side]]
    rest = np.flatnonzero(regions[mesh.faces] < 0)
    centroids = as_real(mesh.points[mesh.triangles[rest]].mean(axis=1))
    regions[mesh.faces[rest]] = arrangement.region_at(grid.to_physical(centroids))
    return regions


def _grouped(
    refinement: Refinement, regions: np.ndarray, tree: Quadtree
) -> tuple[Triangles, np.ndarray]:
    """The triangles by macro-element, and the cell of the band that each of those stands for."""
    mesh, (arcs, on_left) = refinement.mesh, refinement.arcs()
    apex = arcs.argmax(axis=1)
    z = mesh.points[np.take_along_axis(mesh.triangles, (apex[:, None] + np.arange(3)) % 3, axis=1)]
    arc = arcs.max(axis=1)
    homes = np.where(arc < 0, z.mean(axis=1), z[:, 1:].mean(axis=1))
    cells, owner = np.unique(tree.descend(as_real(homes)), return_inverse=True)
    triangles = Triangles(as_real(z), regions[mesh.faces], owner, arc, on_left.any(axis=1))
    return triangles[np.argsort(owner, kind="stable")], cells - len(tree.levels)


def _refusal(
    crowding: Crowding, interfaces: InterfaceTable, names: tuple[str, ...], grid: Grid
) -> GeometryError:
    chords = crowding.chords
    curve = np.bincount(chords.curve).argmax()
    spots = chords.start[chords.curve == curve]
    sides = " and ".join(repr(names[region]) for region in interfaces.sides[curve])
    problem = (
        f"is curved, and runs so close to another outline that it needs over {MOST_CHORDS:,} arcs"
        if crowding.too_many
        else f"has a gap, a bend or a feature too small for the limit of 2**-{MAX_LEVEL} cells"
    )
    return GeometryError(
        f"Near {grid.describe(as_real(spots[len(spots) // 2]))}, the interface between {sides} "
        f"{problem}. Widen or remove the feature, or give a tolerance that covers it."
    )
