"""From a case file to the solver's objects."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.decisions import Decisions
from dolfinx_unfitted.acoustics.fitting import Fitter, fits_for
from dolfinx_unfitted.case.frame import Frame
from dolfinx_unfitted.case.reader import read_case
from dolfinx_unfitted.case.regions import Filling
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.geometry.shapes.smooth import Shape
from dolfinx_unfitted.io.readers.tables import Stations
from dolfinx_unfitted.io.readers.text import FileFormatError
from dolfinx_unfitted.io.traces import seismogram_names
from dolfinx_unfitted.legacy import rules as legacy
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.materials import Material, continued_material
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.pml import layers_of
from dolfinx_unfitted.model.resolution import Resolution
from dolfinx_unfitted.model.rules import design_for, top_speed
from dolfinx_unfitted.model.shadows import hides_a_receiver
from dolfinx_unfitted.model.slips import misplaced_rasters
from dolfinx_unfitted.model.walls import conditions
from dolfinx_unfitted.model.wavelets import highest_frequency
from dolfinx_unfitted.solver.observers import Callback
from dolfinx_unfitted.solver.problem import AcousticProblem, Origin, problem_from
from dolfinx_unfitted.solver.receivers import Receivers
from dolfinx_unfitted.solver.replay import stored_fitter
from dolfinx_unfitted.solver.simulation import Simulation
from dolfinx_unfitted.solver.solution import Solution

__all__ = ["EDITION", "Study"]

EDITION = 3
"""The version of `run.json`. A stored run is resumed with the defaults of its own."""
_MESH_OPTIONS = {"refine_corners", "max_deviation", "min_delta", "tolerance"}


class Study:
    """A case with its files read and its grid chosen. Nothing large is built until asked for.

    Collective, as are its methods.

    Args:
        comm: The communicator.
        path: The case file.
        edition: Whose defaults hold.
        first_end: The end to choose the grid for, if not the case's.
        decisions: Those of a stored run, to follow instead of choosing.
        accuracy: In the place of the case's.
        degree: Likewise.

    Attributes:
        inputs: The case file and the files that it names.
        first_end: The end that the grid is chosen for. A run that goes on to a later one keeps it.
        design: The grid, and the options of the mesh.
        frame: The user's box, and that of the mesh.
        cells: The base cells along x and y, with the PMLs.
        cell_size: Their shorter side, in m.
        top_speed: The highest speed of sound, in m/s.
        refine: The levels of refinement, by region.
        sample_interval: The time between the samples of a trace, in s.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        path: Path,
        edition: int = EDITION,
        first_end: float | None = None,
        decisions: Decisions | None = None,
        accuracy: float | None = None,
        degree: int | None = None,
    ) -> None:
        self.comm, self.path, self.edition, self._decisions = comm, path, edition, decisions
        with collective(comm):
            self.case, self.inputs = read_case(path)
            self.first_end = first_end or self.case.time.end
            self.sources, speed = [], getattr(self.case.background, "c", None)
            for k, source in enumerate(self.case.sources, 1):
                with self._blaming(f"sources[{k}]"):
                    self.sources.append(source.build(speed if isinstance(speed, float) else None))
            self._box = box = self._read_box()
            self._fillings = fillings = self._read_fillings(box)
            self.materials = {name: filling.material() for name, filling in fillings.items()}
            for name, material in self.materials.items():
                with self._blaming(name if name == "background" else f"regions[{name!r}]"):
                    warn(MPI.COMM_SELF, misplaced_rasters({name: material}, box))
            self.stations = self._stations()
            self._shadows, self._degree = False, degree
            accuracy = accuracy or self.case.mesh.accuracy
            self._choose_grid(box, accuracy)
            if not decisions and hides_a_receiver(self.design, self.sources, self._build_shapes):
                self._shadows = True
                self._choose_grid(box, accuracy)
            if not (inside := self.frame.holds(self._points)).all():
                k = int(inside.argmin())
                sides = " x ".join(f"[{low:.10g}, {high:.10g}]" for low, high in box.T)
                raise self._misplaced(k, f"outside the domain {sides}: move it inside")
            self._check_profiles()
            self.sample_interval = self.case.output.sample_interval or self._fine_interval()

    @property
    def num_samples(self) -> int:
        """The length of a trace."""
        return math.floor(min(self.case.time.end / self.sample_interval, 1e18) * (1 + 1e-14)) + 1

    @property
    def source_points(self) -> np.ndarray:
        """The positions of the point sources, shape (n, 2)."""
        return np.reshape([s.position for s in self.case.sources if s.position], (-1, 2))

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        """The regions, in the order of painting."""
        with collective(self.comm):
            return self._build_shapes()

    def _build_shapes(self) -> dict[str, Shape]:
        regions, shapes = {region.name: region for region in self.case.regions}, {}
        for name in list(self.materials)[1:]:
            with self._blaming(f"regions[{name!r}]" if name in regions else name):
                if name in regions:
                    shapes[name] = regions[name].build(self.frame)
                elif self.case.layers:
                    shapes[name] = self.case.layers.build(name, self.frame)
        return shapes

    @cached_property
    def mesh(self) -> UnfittedMesh:
        """The mesh, with every source and receiver found in a fluid."""
        cells = self._decisions.cells if self._decisions else None
        mesh = self.design.mesh(self.comm, self.shapes, cells)
        regions, in_fluid = self._locate(mesh, self._points)
        if not in_fluid.all():
            k = int(in_fluid.argmin())
            raise self._misplaced(k, f"inside the obstacle {regions[k]!r}: move it into a fluid")
        return mesh

    def locate(self, points: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The region of each of some points in the box, and whether it is a fluid."""
        return self._locate(self.mesh, points)

    def _locate(self, mesh: UnfittedMesh, points: np.ndarray) -> tuple[list[str], np.ndarray]:
        induced, points = mesh.induced, np.clip(points, *self.frame.box)
        fluid = np.array([isinstance(self.materials[name], Material) for name in induced.names])
        regions = induced.regions[induced.locate_within(points, fluid)]
        return [induced.names[k] for k in regions], fluid[regions]

    @cached_property
    def problem(self) -> AcousticProblem:
        """The problem."""
        boundary = {**self.case.domain.conditions(), **self.design.layers}
        materials = {n: continued_material(m, self.frame.box) for n, m in self.materials.items()}
        fitter: Fitter = fits_for if self.edition > 2 else legacy.fits_for
        return problem_from(
            Origin(self.design, stored_fitter(self._decisions.fits) if self._decisions else fitter),
            self.mesh,
            materials,
            degree=self.degree,
            sources=self.sources,
            boundary=boundary,
            axis=self.case.domain.axis,
        )

    def receivers(self) -> Receivers:
        """New receivers, whose traces come to rank 0."""
        count = self.num_samples if self.stations.names else 0
        times = np.minimum(self.sample_interval * np.arange(count), self.case.time.end)
        points = np.clip(self.stations.points, *self.frame.box)
        return Receivers(points if self.comm.rank == 0 else [], times)

    def start(self, callbacks: list[Callback], after: Solution | None = None) -> Simulation:
        """A run at t = 0, or at the end of an earlier one."""
        time = self.case.time
        return self.problem.start(
            time.end,
            scheme=time.scheme,
            order=time.order,
            time_step=time.step,
            mass_scaling=self.edition > 1 and time.mass_scaling,
            callbacks=callbacks,
            after=after,
        )

    @contextmanager
    def _blaming(self, place: str, hint: str = "") -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise FileFormatError(f"{self.path}: {place}: {error}{hint}") from None

    def _read_box(self) -> np.ndarray:
        if self.case.layers and not self.case.domain.corners:
            with self._blaming("layers"):
                return self.case.layers.corners()
        return np.array(self.case.domain.corners)

    def _read_fillings(self, box: np.ndarray) -> dict[str, Filling]:
        background = self.case.background or Filling(obstacle="soft")
        fillings = {"background": background}
        fillings |= self.case.layers.fillings(background, box) if self.case.layers else {}
        for region in self.case.regions:
            if region.name in fillings:
                raise FileFormatError(f"{self.path}: two regions are {region.name!r}: rename one")
            fillings[region.name] = region
        if all(filling.obstacle for filling in fillings.values()):
            raise FileFormatError(f"{self.path}: all is an obstacle: give some region rho and c")
        return fillings

    def design_at(self, accuracy: float) -> Design:
        """The grid and the options of the mesh: those that the case gives, and the rest chosen."""
        mesh, box, fillings = self.case.mesh, self._box, self._fillings
        boundary = conditions(self.case.domain.conditions())
        layers = layers_of(boundary)
        wanted: dict[str, Any] = {
            "accuracy": accuracy,
            "duration": self.first_end,
            "degree": self._degree or mesh.degree,
        }
        if mesh.cells and mesh.degree:
            resolution = Resolution(mesh.degree, mesh.cells, {})
            design = Design(box, resolution, layers, {"tolerance": 0.0}, overhang=self.edition < 3)
        elif self.edition == 1:
            content = mesh.frequency or [s.wavelet for s in self.sources if s.wavelet]
            with self._blaming("mesh"):
                chosen = legacy.choose_resolution(box, self.materials, content, **wanted)
            design = Design(box, chosen, layers, {}, overhang=True)
        else:
            wanted |= {"frequency": mesh.frequency, "axis": self.case.domain.axis}
            parts, points = (box, self.materials, self.sources), self.stations.points
            with self._blaming("mesh"):
                if self.edition == 2:
                    design = legacy.design_for(*parts, layers, **wanted)
                else:
                    wanted |= {"receivers": points, "shadows": self._shadows}
                    design = design_for(*parts, boundary, **wanted)
            design = replace(design, layers=layers) if self.case.domain.pml_cells else design
        refine = design.resolution.refine | {
            n: f.refine for n, f in fillings.items() if f.refine is not None
        }
        given = mesh.model_dump(include=mesh.model_fields_set & _MESH_OPTIONS)
        options = {**design.options, **given} if self.edition > 1 else given
        return replace(
            design, resolution=replace(design.resolution, refine=refine), options=options
        )

    def _choose_grid(self, box: np.ndarray, accuracy: float) -> None:
        stored = self._decisions and self._decisions.design
        design = Design.from_record(stored, self.materials) if stored else self.design_at(accuracy)
        self.design = design
        self.degree, self.refine = design.resolution.degree, design.resolution.refine
        with self._blaming("mesh", " Is everything in SI units?"):
            padded, self.cells = design.padded
        self.frame = Frame(box, padded, self.edition, design.overhang)
        self.cell_size = float(np.min(np.ptp(box, axis=0) / design.resolution.cells))
        self.top_speed = top_speed(self.materials, box)

    def _stations(self) -> Stations:
        groups = []
        for k, group in enumerate(self.case.receivers, 1):
            with self._blaming(f"receivers[{k}]"):
                groups.append(group.read())
        given = [name for group in groups for name in group.names]
        taken = set(given)
        spare = (name for k in itertools.count(1) if (name := f"S{k:04d}") not in taken)
        stations = Stations(
            tuple(name or next(spare) for name in given),
            tuple(network for group in groups for network in group.networks),
            np.concatenate([np.zeros((0, 2)), *(group.points for group in groups)]),
        )
        with self._blaming("receivers"):
            seen: dict[tuple[str, str], int] = {}
            for k, key in enumerate(zip(stations.names, stations.networks, strict=True)):
                if seen.setdefault(key, k) != k:
                    raise ValueError(f"two are named {key[0]!r}: rename one, or set its network")
            if "specfem" in self.case.output.traces:
                seismogram_names(stations)
        return stations

    def _check_profiles(self) -> None:
        profiles, axis = self.case.output.transmission_loss, self.case.domain.axis
        with self._blaming("output.transmission_loss"):
            for profile in profiles:
                if not self.frame.holds(np.array(profile.line)).all():
                    raise ValueError(f"the line {[*map(list, profile.line)]} leaves the domain")
            if profiles and axis:
                radii = (self.source_points - self.frame.box[0])[:, SIDES.index(axis) // 2]
                if radii[0] > self.frame.tolerance:
                    raise ValueError("off the axis the source is a ring: move it onto the axis")

    def _fine_interval(self) -> float:
        """A round time, at most a quarter of the shortest period that the grid or sources hold."""
        finest = self.cell_size / 2 ** max(self.refine.values(), default=0)
        resolved = self.top_speed * self.degree / finest / 2
        end = self.first_end
        some = representatives((s.wavelet for s in self.sources if s.wavelet), end)
        excited = max(highest_frequency(wavelet, end) for wavelet in some)
        interval = min(0.25 / min(excited or resolved, resolved), end / 100)
        exponent = math.floor(math.log10(interval))
        return max(t for d in (0.5, 1, 2, 5) if (t := float(f"{d}e{exponent}")) <= interval)

    @property
    def _points(self) -> np.ndarray:
        return np.concatenate([self.source_points, self.stations.points])

    def _misplaced(self, k: int, where: str) -> FileFormatError:
        names = [f"source {n}" for n, source in enumerate(self.case.sources, 1) if source.position]
        names += [f"receiver {name!r}" for name in self.stations.names]
        x, y = self._points[k]
        return FileFormatError(f"{self.path}: {names[k]} at ({x:.10g}, {y:.10g}) is {where}")
