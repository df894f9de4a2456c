"""A time series of the fields in one VTKHDF file.

Every cell has points of its own, so the jumps at interfaces survive. Rank 0 writes, and takes the
values from the others a bounded number of cells at a time. The cells are in the mesh's order, so
any number of ranks can go on with a file. Room for all steps is set aside when the file is made:
after that only numbers are overwritten, and a crash cannot damage its structure. A step is counted
once it is whole.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import Strict, as_floats
from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import QUADRILATERAL, TRIANGLE
from dolfinx_unfitted.fem.export import values_at
from dolfinx_unfitted.io import series
from dolfinx_unfitted.io.files import replacing, writing_hdf5
from dolfinx_unfitted.solver.solution import Solution, discretisation_of

__all__ = ["FieldWriter"]

_FORMAT_VERSION = 1
_VTK_TYPES = {TRIANGLE: 69, QUADRILATERAL: 70}
_CELLS_AT_ONCE = {TRIANGLE: 512, QUADRILATERAL: 8192}
# VTK interpolates a curved cell's shape and its values together, which takes a higher order.
_EXTRA_TRIANGLE_ORDER = 2


class FieldWriter(Strict):
    """A callback that writes a time series for ParaView or PyVista. Collective.

    The file is complete and closed after every call.

    Args:
        comm: The communicator of the mesh.
        path: The file. ParaView expects the suffix ``.vtkhdf``.
        times: When to write, in s.
        velocity: Whether to write the particle velocity besides the pressure.
        mode: What to do if the file exists: "x" refuses, "w" replaces it, and "a" goes on with it,
            as a resumed run or one with a later end needs. Its steps from the first new time on
            are then replaced.

    Attributes:
        path: The file, as a `pathlib.Path`.
        times: In s, ascending and distinct, shape (m,).
    """

    def __init__(
        self,
        comm: MPI.Comm,
        path: str | Path,
        times: npt.ArrayLike,
        *,
        velocity: bool = False,
        mode: Literal["x", "w", "a"] = "x",
    ) -> None:
        self.path, self.times = Path(path), np.unique(as_floats(times, "The writer's times"))
        self._comm = comm = duplicate(comm)
        self._components = {"pressure": 1} | ({"velocity": 3} if velocity else {})
        self._keep = mode == "a"
        with collective(comm):
            if mode not in ("x", "w", "a"):
                raise ValueError(f"mode is {mode!r}: choose 'x', 'w' or 'a'.")
            if comm.rank == 0 and not self.path.parent.is_dir():
                raise ValueError(f"There is no folder {self.path.parent} to write in: create it.")
            if comm.rank == 0 and mode == "x" and self.path.exists():
                raise ValueError(f"{self.path} exists: choose another name, or pass mode='w'.")

    def __call__(self, solution: Solution) -> None:
        """Add one step. Collective."""
        functions = {"pressure": solution.pressure_function()}
        if "velocity" in self._components:
            functions["velocity"] = solution.velocity_function()
        comm, owner = self._comm, solution.mesh.owner
        batches, file = list(_batches(solution)), None
        with ExitStack() as stack:
            with collective(comm):
                if comm.rank == 0:
                    file, step = self._open(stack, solution, batches)
            for name, function in functions.items():
                for cells, order, first in batches:
                    owners = owner[cells.indices]
                    parts = comm.gather(_values(function, cells[owners == comm.rank], order))
                    with collective(comm):
                        if file and parts:
                            offset = file["VTKHDF/Steps/PointDataOffsets"][name][step]
                            _store(file["VTKHDF/PointData"][name], offset + first, parts, owners)
            with collective(comm):
                if file:
                    series.count_step(file["VTKHDF/Steps"], step, solution.t)
                stack.close()
        self._keep = True

    def __repr__(self) -> str:
        return f"<FieldWriter of {len(self.times)} time(s) to {self.path}>"

    def _open(
        self, stack: ExitStack, solution: Solution, batches: list[tuple[Cells, int, int]]
    ) -> tuple[Any, int]:
        """The file and the place for a step. Readers no longer see the steps from there on."""
        count = sum(len(cells) * len(_nodes(cells.shape, order)) for cells, order, _ in batches)
        step, room, needed = 0, 0, max(len(self.times), 1)
        if self._keep and self.path.exists():
            step, room, needed = self._place(solution.t, count)
            if not step:
                self.path.unlink()
            elif room >= needed:
                file = stack.enter_context(writing_hdf5(self.path, "r+"))
                series.keep_steps(file["VTKHDF/Steps"], step)
                return file, step
        # A new file appears only with its first step, and a larger one with its first new step.
        file = stack.enter_context(writing_hdf5(stack.enter_context(replacing(self.path)), "w"))
        root = file.create_group("VTKHDF")
        _write_mesh(root, solution, batches, count)
        series.reserve_steps(root, self._components, count, needed)
        if step:
            series.copy_steps(self.path, root, step)
        return file, step

    def _place(self, t: float, count: int) -> tuple[int, int, int]:
        """The file's steps before a time, those that it has room for, and those that it needs."""
        import h5py

        try:
            with h5py.File(self.path, "r", locking=False) as file:
                sizes = {name: len(data) for name, data in file["VTKHDF/PointData"].items()}
                times, room = series.times(file["VTKHDF/Steps"]), series.room(file["VTKHDF/Steps"])
        except (OSError, KeyError) as error:
            raise ValueError(f"{self.path} is no series of fields: move it away.") from error
        if sizes != dict.fromkeys(self._components, count * room):
            raise ValueError(f"{self.path} holds the fields of another run: move it away.")
        step, earlier = np.searchsorted(times, [t, self.times.min(initial=t)]).tolist()
        needed = earlier + max(len(self.times), 1)
        if step >= max(room, needed):
            raise ValueError(f"{self.path} has room for {step} steps: add t = {t:g} to the times.")
        return step, room, needed


def _batches(solution: Solution) -> Iterator[tuple[Cells, int, int]]:
    """All cells that hold a fluid, a few at a time, with their order and their first point."""
    space, mesh, first = discretisation_of(solution).equations.pressure, solution.mesh.induced, 0
    for group in by_shape(mesh, np.flatnonzero(space.covers[mesh.regions])):
        order = space.degree + _EXTRA_TRIANGLE_ORDER * (group.shape == TRIANGLE)
        size = _CELLS_AT_ONCE[group.shape]
        for start in range(0, len(group), size):
            cells = group[start : start + size]
            yield cells, order, first
            first += len(cells) * len(_nodes(cells.shape, order))


@cache
def _nodes(shape: basix.CellType, order: int) -> np.ndarray:
    """The reference points of VTK's Lagrange cell, in its order."""
    variant = basix.LagrangeVariant.equispaced
    points = np.asarray(basix.create_element(basix.ElementFamily.P, shape, order, variant).points)
    places = dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape.name), len(points))
    return points[np.argsort(places)]


def _values(function: Function, cells: Cells, order: int) -> np.ndarray | None:
    """A function at the nodes of some of this rank's cells, shape (cells, nodes, components)."""
    return values_at(function, cells, _nodes(cells.shape, order)) if len(cells) else None


def _store(dataset: Any, first: int, parts: list[np.ndarray | None], owners: np.ndarray) -> None:
    """Write the ranks' values in the order of the cells."""
    by_rank = np.concatenate([part for part in parts if part is not None])
    values = np.zeros((*by_rank.shape[:2], *(dataset.shape[1:] or [1])))
    values[np.argsort(owners, kind="stable"), :, : by_rank.shape[2]] = by_rank
    rows = values.reshape(-1, *dataset.shape[1:])
    dataset[first : first + len(rows)] = rows


def _write_mesh(
    root: Any, solution: Solution, batches: list[tuple[Cells, int, int]], count: int
) -> None:
    mesh = solution.mesh.induced
    root.attrs.update(Version=(2, 0), Type=np.bytes_("UnstructuredGrid"))
    root.file.attrs.update(version=_FORMAT_VERSION, regions=[ascii(n)[1:-1] for n in mesh.names])
    indices = np.concatenate([cells.indices for cells, _, _ in batches])
    root["NumberOfPoints"], root["NumberOfConnectivityIds"] = [count], [count]
    root["NumberOfCells"] = [len(indices)]
    root["CellData/region"] = mesh.regions[indices]
    low, high = discretisation_of(solution).layer.thickness.reshape(2, 2).T
    centres = np.concatenate([mesh.vertices[c.vertices].mean(axis=1) for c, _, _ in batches])
    in_layer = ((centres < low) | (centres > mesh.grid.shape - high)).any(axis=1)
    root["CellData/pml"] = in_layer.astype(np.uint8)

    points = root.create_dataset("Points", (count, 3), float)
    connectivity = root.create_dataset("Connectivity", (count,), np.int64)
    offsets, types = [], []
    for cells, order, first in batches:
        x = cells.curved_points(_nodes(cells.shape, order))
        numbers = first + np.arange(x.size // 2)
        rows = slice(first, first + len(numbers))
        points[rows], connectivity[rows] = np.pad(x.reshape(-1, 2), [(0, 0), (0, 1)]), numbers
        offsets.append(numbers[:: x.shape[1]].copy())
        types.append(np.full(len(cells), _VTK_TYPES[cells.shape], np.uint8))
    root["Offsets"], root["Types"] = np.concatenate([*offsets, [count]]), np.concatenate(types)
