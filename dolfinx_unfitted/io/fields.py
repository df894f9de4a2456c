"""A time series of the fields in one VTKHDF file.

Room for all steps is set aside when the file is made: after that only numbers are overwritten, and
a crash cannot damage its structure. A step is counted once it is whole. Any number of ranks can go
on with a file.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import Strict, as_floats
from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.io import series
from dolfinx_unfitted.io.files import replacing, writing_hdf5
from dolfinx_unfitted.io.vtk_grid import VtkGrid, check_target
from dolfinx_unfitted.solver.solution import Solution, discretisation_of

__all__ = ["FieldWriter"]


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
            if comm.rank == 0:
                check_target(self.path, mode)

    def __call__(self, solution: Solution) -> None:
        """Add one step. Collective."""
        functions = {"pressure": solution.pressure_function()}
        if "velocity" in self._components:
            functions["velocity"] = solution.velocity_function()
        comm, grid, file = self._comm, VtkGrid(discretisation_of(solution)), None
        with ExitStack() as stack:
            with collective(comm):
                if comm.rank == 0:
                    file, step = self._open(stack, solution.t, grid)
            for name, function in functions.items():
                dataset = file["VTKHDF/PointData"][name] if file else None
                grid.store([function], dataset, step * grid.count if file else 0)
            with collective(comm):
                if file:
                    series.count_step(file["VTKHDF/Steps"], step, solution.t)
                stack.close()
        self._keep = True

    def __repr__(self) -> str:
        return f"<FieldWriter of {len(self.times)} time(s) to {self.path}>"

    def _open(self, stack: ExitStack, t: float, grid: VtkGrid) -> tuple[Any, int]:
        """The file and the place for a step. Readers no longer see the steps from there on."""
        step, room, needed = 0, 0, max(len(self.times), 1)
        if self._keep and self.path.exists():
            step, room, needed = self._place(t, grid.count)
            if not step:
                self.path.unlink()
            elif room >= needed:
                file = stack.enter_context(writing_hdf5(self.path, "r+"))
                series.keep_steps(file["VTKHDF/Steps"], step)
                return file, step
        # A new file appears only with its first step, and a larger one with its first new step.
        file = stack.enter_context(writing_hdf5(stack.enter_context(replacing(self.path)), "w"))
        root = grid.write(file)
        series.reserve_steps(root, self._components, grid.count, needed)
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
