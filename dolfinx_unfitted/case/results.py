"""What a run writes as it goes and when it stops."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.folder import Folder
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.io.fields import FieldWriter
from dolfinx_unfitted.io.pixels import Pixels
from dolfinx_unfitted.io.plots import colour_limit
from dolfinx_unfitted.io.traces import Gather, write_table
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import SAME_TIME

if TYPE_CHECKING:
    from dolfinx_unfitted.case.pictures import Canvas

__all__ = ["Results"]

# The colour scale follows the waves down to this much of its largest, and leaves the rest pale.
_LEAST_SCALE = 0.05


class Results:
    """The callback that writes the snapshots. All methods are collective.

    Attributes:
        times: Those of the snapshots, in s. After an earlier run, only those `since` its end.
        receivers: The callback that records the traces.
        history: The time, the energy and the colour scale of each snapshot so far, on rank 0.
    """

    def __init__(
        self, study: Study, folder: Folder, history: list[list[float]], since: float | None = None
    ) -> None:
        self._study, self._folder, self._output = study, folder, study.case.output
        self.times, self.receivers = study.case.snapshot_times(), study.receivers()
        self.times = self.times[self.times > since * SAME_TIME] if since else self.times
        self.history, self._writes = history, study.comm.rank == 0
        self._raster: Pixels | None = None
        self._energy_label = "energy (J)" if study.case.domain.axis else "energy (J/m)"
        self._fields = FieldWriter(
            study.comm,
            folder / "fields.vtkhdf",
            self.times,
            velocity=self._output.velocity,
            mode="a",
        )

    def __call__(self, solution: Solution) -> None:
        """Write one snapshot."""
        with np.errstate(over="ignore", invalid="ignore"):
            energy, limit = solution.energy(), 0.0
        if self._output.fields:
            self._fields(solution)
        pixels = self._sample(solution) if self._output.pictures else None
        with collective(self._study.comm):
            if pixels is not None:
                largest = max((row[2] for row in self.history), default=0.0)
                limit = max(colour_limit(pixels), _LEAST_SCALE * largest)
                path = self._frame(len(self.history))
                path.parent.mkdir(exist_ok=True)
                self._canvas.save(path, solution.t, pixels, limit or 1.0)
            if self._writes:
                self.history.append([solution.t, energy, limit])
                times, energies, _ = np.transpose(self.history)
                columns = ("time (s)", times), (self._energy_label, energies)
                write_table(self._folder / "energy.csv", columns)

    def draw_mesh(self) -> None:
        """Draw the mesh, if pictures are wanted."""
        with collective(self._study.comm):
            if self._writes and self._output.pictures:
                from dolfinx_unfitted.case import pictures

                pictures.draw_mesh(self._folder / "mesh.png", self._study)

    def write_traces(self) -> None:
        """Write what the receivers hold."""
        folder, formats = self._folder, self._output.traces
        with collective(self._study.comm):
            if gather := self._gather():
                if "npz" in formats:
                    gather.write_npz(folder / "traces.npz")
                if "csv" in formats:
                    gather.write_pressure(folder / "pressure.csv")
                if "csv" in formats and self._output.velocity:
                    gather.write_velocity(folder / "velocity.csv")
                if "specfem" in formats:
                    gather.write_seismograms(folder / "seismograms")

    def draw_histories(self) -> None:
        """Draw the traces, the energy and the animation, as far as they are known."""
        with collective(self._study.comm):
            if self._writes and self._output.pictures:
                from dolfinx_unfitted.case import pictures

                if (gather := self._gather()) and len(gather.times) > 1:
                    pictures.draw_traces(self._folder / "traces.png", gather)
                if len(self.history) > 1:
                    times, energies, _ = np.transpose(self.history)
                    pictures.draw_energy(
                        self._folder / "energy.png", times, energies, self._energy_label
                    )
                frames = list(filter(Path.exists, map(self._frame, range(len(self.history)))))
                if self._output.animation and len(frames) > 1:
                    pictures.animate(self._folder / "animation.gif", frames)

    def _gather(self) -> Gather | None:
        stations = self._study.stations
        return Gather.so_far(stations, self.receivers) if self._writes and stations.names else None

    def _frame(self, index: int) -> Path:
        return self._folder / f"snapshots/pressure_{index + 1:04d}.png"

    def _sample(self, solution: Solution) -> np.ndarray | None:
        pressure = solution.pressure_function()
        self._raster = self._raster or Pixels(pressure.function_space, self._study.frame.box)
        return self._raster.sample(pressure)

    @cached_property
    def _canvas(self) -> "Canvas":
        from dolfinx_unfitted.case.pictures import Canvas

        assert self._raster
        return Canvas(self._study, self._raster)
