"""The mesh that users make."""

import logging
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.geometry import Tolerance, arrange
from dolfinx_unfitted.geometry.details import Details
from dolfinx_unfitted.mesh.background import TaggedMesh, read_grid, to_dolfinx
from dolfinx_unfitted.mesh.grid import Grid
from dolfinx_unfitted.mesh.induced import InducedMesh, induce
from dolfinx_unfitted.mesh.lean.sizing import NO_SIZING, Sizing
from dolfinx_unfitted.mesh.options import (
    box_grid,
    corner_level,
    delta_bound,
    deviation_bound,
    region_levels,
)
from dolfinx_unfitted.mesh.partition import partition
from dolfinx_unfitted.mesh.quadtree import CHILDREN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["UnfittedMesh", "create_mesh", "mesh_of_box", "share_out"]

_LOGGER = logging.getLogger("dolfinx_unfitted")


class UnfittedMesh:
    """A Cartesian mesh, refined and merged along the outlines of some regions. Collective.

    Args:
        background: A DOLFINx mesh of equal, axis-aligned rectangles. They need not be square, and
            may form any union of rectangles.
        regions: Shapes by name. Later ones paint over earlier ones; the rest is "background".
        refine: Quadtree levels inside regions, by name. Each level halves the cells.
        refine_corners: Quadtree levels at corners, junctions and the re-entrant corners of the
            background. The cells grow geometrically away from them.
        max_deviation: Bound on the interface deviation eta, 0.001 to 0.5. The default is 0.15.
        min_delta: The least fraction of a cell that an interface may cut off, 0.001 to 0.15. The
            default of 0.15 keeps triangles fat. Less, such as 0.01, makes far fewer of them.
        tolerance: How far, in m, an outline may be moved to be rid of a detail. With one, every
            valid drawing meshes, and `min_delta` is 0.01 by default.

    Attributes:
        comm: The communicator.

    Raises:
        ValueError: On every rank, for a bad option or geometry that cannot be meshed.
    """

    # Internal: the relative error that the mesh was chosen for, if that is known.
    accuracy: float | None = None

    def __init__(
        self,
        background: dolfinx.mesh.Mesh,
        regions: Mapping[str, Any] | None = None,
        *,
        refine: Mapping[str, int] | None = None,
        refine_corners: int = 0,
        max_deviation: float | None = None,
        min_delta: float | None = None,
        tolerance: Tolerance | None = None,
    ) -> None:
        if not isinstance(background, dolfinx.mesh.Mesh):
            raise ValueError(
                f"The background must be a dolfinx.mesh.Mesh, not {type(background).__name__}. "
                "To mesh a box, call create_mesh."
            )
        grid = read_grid(background)
        self._build(
            background.comm,
            grid,
            regions,
            refine,
            refine_corners,
            max_deviation,
            min_delta,
            tolerance,
        )
        self.background = background

    def _build(
        self,
        comm: MPI.Comm,
        grid: Grid,
        regions: Mapping[str, Any] | None,
        refine: Mapping[str, int] | None = None,
        refine_corners: int = 0,
        max_deviation: float | None = None,
        min_delta: float | None = None,
        tolerance: Tolerance | None = None,
        sizing_of: Callable[[Details], Sizing] | None = None,
    ) -> None:
        self.comm = comm = duplicate(comm)
        with collective(comm):
            grading, deviation = corner_level(refine_corners), deviation_bound(max_deviation)
            delta = delta_bound(min_delta, lean=tolerance is not None)
            # Internal: whether thin triangles were allowed, which calls for mass scaling.
            self.lean = delta < delta_bound(None)
            arrangement = arrange(
                {} if regions is None else regions, grid.outline(), grid.spacing.min(), tolerance
            )
            levels = region_levels(grid, arrangement, refine)
            self._details = Details(arrangement, grid.outline()) if sizing_of else None
            sizing = sizing_of(self._details) if sizing_of and self._details else NO_SIZING
            # Internal, like `owner`: all cells and the rank of each, the same on every rank.
            self.induced = induce(grid, arrangement, levels, deviation, grading, delta, sizing)
        self._options = {
            "grid": [*grid.origin.tolist(), *grid.spacing.tolist(), *grid.shape],
            "levels": [*levels.tolist(), grading],
            "bounds": [deviation, delta, "a function" if callable(tolerance) else repr(tolerance)],
        }
        _require_agreement(comm, self.induced)
        # Internal: one line on what the tolerance has moved, if anything.
        self._report = arrangement.tidied
        self.tidied = self._report.line if self._report else None
        # Internal: the farthest, in m.
        self.moved = float(self._report.changes.distance.max(initial=0)) if self._report else 0.0
        if self.tidied and comm.rank == 0:
            _LOGGER.info(self.tidied)
        # Not affine, or UFL would take the derivatives of an interface's normal to be zero.
        self._domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))

    @cached_property
    def owner(self) -> np.ndarray:
        """Internal: the rank of each cell of ``induced``. It never changes once it is used."""
        return partition(self.induced, self.comm.size)

    def ufl_domain(self) -> ufl.Mesh:
        """The symbolic domain of forms on this mesh, which UFL asks for."""
        return self._domain

    @property
    def smallest_delta(self) -> float:
        """The least fraction that an interface cuts off a side of a macro-element; 0.5 if none.

        In a lean mesh it is the least distance, in cells, from an interface to an uncut cell.
        """
        return self.induced.band.smallest_delta

    @property
    def largest_deviation(self) -> float:
        """The largest interface deviation eta; 0 without interfaces."""
        return float(self.induced.deviations.max(initial=0.0))

    @property
    def cell_counts(self) -> dict[str, int]:
        """Numbers of "base" and "refined" quadrilaterals, "triangles" and "macro_elements"."""
        mesh = self.induced
        refined = int(np.count_nonzero(mesh.levels))
        return {
            "base": len(mesh.levels) - refined,
            "refined": refined,
            "triangles": len(mesh.triangles),
            "macro_elements": len(mesh.macro_boxes),
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the whole mesh into Matplotlib axes, by default those of a new figure.

        Outlines that a tolerance has moved are drawn in blue, where they were. Not collective: any
        one rank can do it.
        """
        from dolfinx_unfitted.mesh.drawing import draw

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.figure(layout="constrained").add_subplot()
        draw(self.induced, ax, self.lean, self._report)
        return ax

    @cached_property
    def background(self) -> dolfinx.mesh.Mesh:
        """The base grid as a DOLFINx mesh. Collective when first used.

        Unless it was given, its `cell_tags` have the region at the centre of each cell.
        """
        grid = self.induced.grid
        vertices = np.indices([n + 1 for n in grid.shape]).reshape(2, -1).T
        cells = (np.argwhere(grid.active)[:, None] + CHILDREN) @ (grid.shape[1] + 1, 1)
        owners = np.arange(len(cells)) * self.comm.size // len(cells)
        points, mesh = grid.to_physical(vertices), self.induced
        regions = mesh.regions[mesh.locate(points[cells].mean(axis=1))]
        return to_dolfinx(self.comm, "quadrilateral", cells, points, owners, mesh.names, regions)

    @cached_property
    def quadrilateral_mesh(self) -> TaggedMesh | None:
        """The uncut cells as a DOLFINx mesh with hanging nodes. Collective when first used.

        It has `cell_tags`, or is None without cells. Facets with hanging nodes count as exterior.
        """
        return self._to_dolfinx("quadrilateral", self.induced.quadrilaterals, 0)

    @cached_property
    def triangle_mesh(self) -> TaggedMesh | None:
        """The sub-triangles, with chords for arcs, as a DOLFINx mesh. Collective when first used.

        It has `cell_tags`, or is None without cells. Facets with hanging nodes count as exterior.
        """
        return self._to_dolfinx("triangle", self.induced.triangles, len(self.induced.levels))

    def _to_dolfinx(self, shape: str, cells: np.ndarray, first: int) -> TaggedMesh | None:
        if not len(cells):
            return None
        mesh, rows = self.induced, slice(first, first + len(cells))
        points, owners = mesh.grid.to_physical(mesh.vertices), self.owner[rows]
        return to_dolfinx(self.comm, shape, cells, points, owners, mesh.names, mesh.regions[rows])

    def __repr__(self) -> str:
        mesh, counts = self.induced, self.cell_counts
        finest = max(mesh.levels.max(initial=0), mesh.macro_levels.max(initial=0))
        text = (
            f"{mesh.grid.shape[0]} x {mesh.grid.shape[1]} grid, {len(mesh.names)} region(s): "
            f"{counts['base']} base and {counts['refined']} refined quadrilaterals"
        )
        if counts["triangles"]:
            text += (
                f", {counts['triangles']} triangles in {counts['macro_elements']} macro-elements, "
                f"delta >= {self.smallest_delta:.3f}, eta <= {self.largest_deviation:.3f}"
            )
        return f"<UnfittedMesh on a {text}, finest level {finest}>"


def create_mesh(
    comm: MPI.Comm,
    corners: ArrayLike,
    cells: Sequence[int],
    regions: Mapping[str, Any] | None = None,
    *,
    refine: Mapping[str, int] | None = None,
    refine_corners: int = 0,
    max_deviation: float | None = None,
    min_delta: float | None = None,
    tolerance: Tolerance | None = None,
) -> UnfittedMesh:
    """Mesh a box with some regions in it. Collective.

    Args:
        comm: The communicator.
        corners: The lower left and the upper right corner, in m.
        cells: The number of base cells along x and y.
        regions: Shapes by name. Later ones paint over earlier ones; the rest is "background".
        refine: Quadtree levels inside regions, by name. Each level halves the cells.
        refine_corners: Quadtree levels at corners and junctions.
        max_deviation: Bound on the interface deviation eta, 0.001 to 0.5. The default is 0.15.
        min_delta: The least fraction of a cell that an interface may cut off, 0.001 to 0.15. The
            default of 0.15 keeps triangles fat. Less, such as 0.01, makes far fewer of them.
        tolerance: How far, in m, an outline may be moved to be rid of a detail. With one, every
            valid drawing meshes, and `min_delta` is 0.01 by default.

    Raises:
        ValueError: On every rank, for a bad argument or geometry that cannot be meshed.
    """
    if not isinstance(comm, MPI.Comm):
        raise ValueError(
            f"The first argument must be a communicator, such as MPI.COMM_WORLD, not {comm!r}."
        )
    options = refine, refine_corners, max_deviation, min_delta, tolerance
    return mesh_of_box(comm, corners, cells, regions, *options)


def mesh_of_box(
    comm: MPI.Comm, corners: ArrayLike, cells: Sequence[int], *arguments: Any, **options: Any
) -> UnfittedMesh:
    """`create_mesh`, which here also takes `sizing_of`, a rule for small features. Collective."""
    with collective(comm):
        grid = box_grid(corners, cells)
    # The DOLFINx background is slow to make and seldom wanted, so it is left until it is.
    mesh = UnfittedMesh.__new__(UnfittedMesh)
    mesh._build(comm, grid, *arguments, **options)
    return mesh


def share_out(mesh: UnfittedMesh, work: np.ndarray) -> None:
    """Partition a mesh by the work of each cell, unless its partition is in use. Collective."""
    if not mesh.comm.allreduce("owner" in vars(mesh), MPI.LOR):
        mesh.owner = partition(mesh.induced, mesh.comm.size, work)


def _require_agreement(comm: MPI.Comm, mesh: InducedMesh) -> None:
    """Each rank has made the whole mesh for itself: see that they made the same. Collective."""
    if comm.size == 1:
        return
    cells = [zlib.crc32(a.tobytes()) for a in (mesh.regions, mesh.levels, mesh.triangles)]
    band = mesh.vertices[mesh.triangles].sum(axis=(0, 1))
    prints = comm.allgather((mesh.names, cells, band))
    for rank, other in enumerate(prints):
        if other[:2] != prints[0][:2] or not np.allclose(other[2], prints[0][2], rtol=1e-10):
            raise ValueError(
                f"Ranks 0 and {rank} made different meshes. Pass the same regions and options on "
                "every rank; if they are random, use one seed."
            )
