"""Values of unfitted functions at arbitrary points."""

import numpy as np
import numpy.typing as npt
from scipy import sparse

from dolfinx_unfitted._arguments import as_points
from dolfinx_unfitted._parallel import Route, collective
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import tabulate
from dolfinx_unfitted.fem.measures import region_index
from dolfinx_unfitted.fem.space import FunctionSpace

__all__ = ["Probe", "values_in"]


class Probe:
    """Points, each handed to the one rank that has its cell. Collective.

    Args:
        space: Points must lie in the regions that this space covers.
        points: This rank's points, shape (n, 2) or (n, 3).
        region: The side to take on an interface. All points must then lie in it.
        name: What error messages call a point.

    Attributes:
        route: Leads from the points that a rank passed to those that it serves.
        points: The points that this rank serves.
        cells: The cell of each.
    """

    def __init__(
        self,
        space: FunctionSpace,
        points: npt.ArrayLike,
        region: str | None = None,
        name: str = "The point",
    ) -> None:
        self._mesh = mesh = space.mesh
        with collective(mesh.comm):
            mine = as_points(points)
            cells = _locate(space, mine, region, name)
        self.route = Route(mesh.comm, mesh.owner[cells])
        self.points, self.cells = self.route.send(mine), self.route.send(cells)

    def merge_copies(self) -> np.ndarray:
        """Serve equal points once. Returns which of those is each that the route delivered."""
        self.points, first, copies = np.unique(self.points, True, True, axis=0)
        self.cells = self.cells[first]
        return copies

    def groups(self) -> list[Cells]:
        """The distinct quadrilaterals and triangles that hold the served points."""
        return by_shape(self._mesh.induced, np.unique(self.cells))

    def matrix(self, space: FunctionSpace) -> sparse.csr_array:
        """Map from local unknowns to values: row (point * components + component)."""
        return values_in(space, self.cells, self.points)


def values_in(space: FunctionSpace, indices: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """`Probe.matrix` for points that each come with one of this rank's cells."""
    components = 2 if space.family == "flux" else 1
    shape = len(points) * components, space.dofmap.num_nodes
    matrix = sparse.csr_array(shape)
    uncut = indices < len(space.mesh.induced.quadrilaterals)
    groups = by_shape(space.mesh.induced, indices)
    for cells, served in zip(groups, map(np.flatnonzero, (uncut, ~uncut)), strict=True):
        if not len(cells):
            continue
        element = space.element(cells.shape)
        table = tabulate(element, 0, cells.pull_back(points[served, None]))[0, :, 0]
        nodes = space.nodes(cells).reshape(len(cells), -1, element.block_size)
        rows = components * served[:, None, None] + np.arange(components)
        values, *where = (a.ravel() for a in np.broadcast_arrays(table, rows, nodes))
        matrix += sparse.csr_array((values, where), shape)
    return space.dofmap.constrain(matrix)


def _locate(space: FunctionSpace, points: np.ndarray, region: str | None, name: str) -> np.ndarray:
    induced = space.mesh.induced

    def refuse(bad: np.ndarray, reason: str) -> None:
        if bad.any():
            x, y = points[bad][0]
            raise ValueError(f"{name} ({x:.10g}, {y:.10g}) {reason}.")

    refuse(~np.isfinite(points).all(axis=1), "is not finite: pass real coordinates")
    cells = induced.locate_within(points, space.covers)
    low = induced.grid.origin
    high = low + induced.grid.spacing * induced.grid.shape
    box = " x ".join(f"[{a:.10g}, {b:.10g}]" for a, b in zip(low, high, strict=True))
    refuse(cells < 0, f"lies outside the domain, which spans {box}: move it inside")
    if region is not None:
        cells = induced.locate(points, region_index(space.mesh, region))
        refuse(cells < 0, f"is not in region {region!r}: move it, or leave the region out")

    inside = ~space.covers[induced.regions[cells]]
    if inside.any():
        obstacle = induced.names[induced.regions[cells[inside][0]]]
        refuse(inside, f"lies inside the obstacle {obstacle!r}: move it into a fluid")
    return cells
