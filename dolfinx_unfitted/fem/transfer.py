"""Point values that pass between meshes with unrelated partitions.

Finding the points is the costly part, so it is done once. Each later transfer is an evaluation on
the ranks that have the cells, and one exchange.
"""

import weakref
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from dolfinx_unfitted._parallel import Route, collective
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.mesh.tables import as_keys

__all__ = ["DolfinxSampler", "UnfittedSampler", "check_dolfinx", "interpolate_into"]

# How far outside a cell, in cell sizes, a point still counts as inside. DOLFINx measures from the
# hull of a cell's nodes, which a curved cell bulges out of.
_SLACK_STRAIGHT, _SLACK_CURVED = 1e-6, 0.05
_NEWTON_TOLERANCE = 1e-6


class UnfittedSampler:
    """Evaluates the functions of an unfitted space at this rank's points (n, 2). Collective.

    Attributes:
        found: Whether each point lies in the regions of the space. The others get zero.
    """

    def __init__(self, space: FunctionSpace, points: np.ndarray) -> None:
        induced = space.mesh.induced
        cells = induced.locate_within(points, space.covers)
        self.outside = cells < 0
        self.found = ~self.outside & space.covers[induced.regions[cells]]
        probe = Probe(space, points[self.found])
        self._route, self._matrix = probe.route, probe.matrix(space)
        self._components = space.value_size

    def __call__(self, function: Any) -> np.ndarray:
        """Values of shape (n, components). Collective."""
        values = np.zeros((len(self.found), self._components))
        served = (self._matrix @ function.x.array).reshape(-1, self._components)
        values[self.found] = self._route.reply(served)
        return values


class DolfinxSampler:
    """Evaluates the functions on a DOLFINx mesh at this rank's points (n, 2). Collective.

    Attributes:
        found: Whether each point lies in the mesh. The others get zero.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, points: np.ndarray) -> None:
        nodes, cmap = mesh.geometry.x, mesh.geometry.cmaps[0]
        extents = np.ptp(nodes[mesh.geometry.dofmaps[0], :2], axis=1)
        sizes, eps = extents.max(axis=1), float(np.finfo(nodes.dtype).eps)
        # Newton's method cannot place a point in its cell more finely than round-off.
        noise = eps * abs(nodes).max(initial=0) / extents.min(initial=np.inf)
        self._tolerance = max(_NEWTON_TOLERANCE, 32 * float(noise))
        slack = _SLACK_STRAIGHT if cmap.degree == 1 else _SLACK_CURVED
        slack = max(slack, 1e4 * eps)
        # DOLFINx's tolerances are absolute, so it searches in units of the smallest cell. Scaling
        # by a power of two can be undone exactly.
        scale = 2.0 ** -round(np.log2(mesh.comm.allreduce(sizes.min(initial=np.inf), MPI.MIN)))
        x = np.pad(scale * points, ((0, 0), (0, 1))).astype(nodes.dtype)
        nodes *= scale
        try:
            owners = dolfinx.geometry.determine_point_ownership(mesh, x, slack)
            served, cells = np.array(owners.dest_points), np.array(owners.dest_cells)
            squares = dolfinx.geometry.squared_distance(mesh, 2, cells, served)
        finally:
            nodes /= scale
        self._near, self._points = owners.src_owner >= 0, served / scale
        self._route = Route(mesh.comm, owners.src_owner[self._near])
        # A cell is also handed the points that are only in its bounding box.
        self._cells = np.where(np.sqrt(squares) <= slack * scale * sizes[cells], cells, -1)
        self.found = self._near.copy()
        self.found[self._near] = self._route.reply(self._cells >= 0)

    def __call__(self, function: dolfinx.fem.Function) -> np.ndarray:
        """Values of shape (n, components). Collective."""
        components = function.function_space.value_size
        served = np.zeros((len(self._cells), components), dtype=function.dtype)
        function.eval(self._points, self._cells, served, tol=self._tolerance)
        values = np.zeros((len(self.found), components))
        values[self._near] = self._route.reply(served)
        return values


def check_dolfinx(function: Any, name: str) -> None:
    """Refuse what is not a real DOLFINx function that has point values on a plane mesh."""
    if not isinstance(function, dolfinx.fem.Function):
        raise ValueError(f"{name} is {function!r:.80}: give a dolfinx.fem.Function.")
    mesh = function.function_space.mesh
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 2):
        raise ValueError(
            f"{name} lives on cells of dimension {mesh.topology.dim} in a space of dimension "
            f"{mesh.geometry.dim}: use a mesh of the plane."
        )
    if function.x.array.dtype.kind != "f":
        raise ValueError(f"{name} is complex: use a real Function for each part.")
    if function.function_space.ufl_element().is_mixed:
        raise ValueError(f"{name} is in a mixed space: use one part, such as sub(0).collapse().")


class _Export:
    """From an unfitted space to the interpolation points of a DOLFINx space. Collective."""

    def __init__(self, space: FunctionSpace, target: dolfinx.fem.Function) -> None:
        target_space = target.function_space
        self.target, self._geometry = weakref.ref(target_space), target_space.mesh.geometry.x.copy()
        self._is_nodal = target_space.element.interpolation_ident and not target_space.component()
        x = target_space.tabulate_dof_coordinates() if self._is_nodal else _cell_points(target)
        # In single precision, a node on the boundary may be well outside it.
        grid = space.mesh.induced.grid
        box = grid.to_physical(np.array([(0, 0), grid.shape]))
        inside = np.clip(x[:, :2], *box)
        is_near = abs(inside - x[:, :2]) <= 16 * np.finfo(x.dtype).eps * abs(box).max()
        keys = as_keys(np.where(is_near, inside, x[:, :2]))
        keys, self._copies = np.unique(keys, return_inverse=True)
        self.points = np.column_stack([keys.real, keys.imag])
        self.sampler = UnfittedSampler(space, self.points)

    def is_current(self) -> bool:
        """Whether the DOLFINx space still exists, and its mesh has not moved."""
        space = self.target()
        return space is not None and np.array_equal(space.mesh.geometry.x, self._geometry)

    def write(self, values: np.ndarray, target: dolfinx.fem.Function) -> None:
        """Interpolate values at the points. Ghosts are among those, so nothing is exchanged."""
        if self._is_nodal:
            target.x.array[:] = values[self._copies].ravel()
        else:
            target.interpolate(lambda x: np.ascontiguousarray(values[self._copies].T))


def _cell_points(function: dolfinx.fem.Function) -> np.ndarray:
    """The points, shape (n, 3), at which `function.interpolate` asks for values."""
    asked = []

    def listen(x: np.ndarray) -> np.ndarray:
        asked.append(x.T.copy())
        return np.zeros((function.function_space.value_size, x.shape[1]))

    before = function.x.array.copy()
    function.interpolate(listen)
    function.x.array[:] = before
    return asked[0]


def interpolate_into(source: Any, target: dolfinx.fem.Function, outside: float | None) -> None:
    """Fill a DOLFINx function from an unfitted one, as `Function.interpolate_into`. Collective."""
    space = source.function_space
    comm = space.mesh.comm
    with collective(comm):
        check_dolfinx(target, "The function to fill")
        if target.ufl_shape != source.ufl_shape:
            raise ValueError(
                f"The function to fill has shape {target.ufl_shape}: give one of shape "
                f"{source.ufl_shape}."
            )
    current = [export for export in space.exports if export.is_current()]
    export = next((e for e in current if e.target() is target.function_space), None)
    if comm.allreduce(export is None, MPI.LOR) or export is None:
        current = [other for other in current if other is not export]
        current.append(export := _Export(space, target))
    space.exports = current

    values = export.sampler(source)
    if outside is None:
        with collective(comm):
            if export.sampler.outside.any():
                x, y = export.points[export.sampler.outside][0]
                raise ValueError(
                    f"The function to fill has a node at ({x:.10g}, {y:.10g}), outside the domain: "
                    "pass outside=0, or another value for such nodes."
                )
    else:
        values[export.sampler.outside] = outside
    export.write(values, target)
