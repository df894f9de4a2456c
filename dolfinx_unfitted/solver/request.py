"""What a user asked of `create_problem`, from which the problem can be built again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.fitting import Fitter, fits_for
from dolfinx_unfitted.geometry.shapes.continuation import continued
from dolfinx_unfitted.mesh.stored import CellArrays
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.materials import Material, Obstacle, continued_material
from dolfinx_unfitted.model.pml import PML, layers_of
from dolfinx_unfitted.model.rules import design_for, finer_accuracy, finer_degree
from dolfinx_unfitted.model.shadows import hides_a_receiver
from dolfinx_unfitted.model.sources import AnySource
from dolfinx_unfitted.model.walls import Conditions
from dolfinx_unfitted.solver.problem import AcousticProblem, Origin, problem_from
from dolfinx_unfitted.solver.receivers import Receivers, all_points
from dolfinx_unfitted.solver.resources import count_of_grid, require_room

__all__ = ["Request"]


@dataclass(frozen=True)
class Request:
    """The arguments of `create_problem`, with the boundary by place and the receivers as points."""

    comm: MPI.Comm
    box: np.ndarray
    regions: Mapping[str, Any]
    materials: Mapping[str, Material | Obstacle]
    sources: Sequence[AnySource]
    boundary: Conditions
    axis: Literal["left", "bottom"] | None
    accuracy: float
    duration: float | None
    frequency: float | None
    degree: int | None
    initial_pressure: Any
    initial_velocity: Any
    receivers: np.ndarray
    smooth: bool

    @property
    def layers(self) -> dict[str, PML]:
        """The PMLs, by side."""
        return layers_of(self.boundary)

    @property
    def wanted(self) -> dict[str, Any]:
        """The options that every release has chosen a grid by."""
        return {
            k: getattr(self, k) for k in ("accuracy", "duration", "frequency", "degree", "axis")
        }

    def record(self) -> dict[str, Any]:
        """What a checkpoint keeps of it, since a stored design would hide a change in these."""
        numbers = {k: v if isinstance(v, str | None) else _plain(v) for k, v in self.wanted.items()}
        layers = {side: [pml.cells, pml.reflection] for side, pml in self.layers.items()}
        return numbers | {"box": self.box.tolist(), "layers": layers, "smooth": self.smooth}

    def design(self) -> Design:
        """The design by this release's rules. Not collective."""
        given = self.box, self.materials, self.sources, self.boundary
        choose = partial(design_for, *given, receivers=self.receivers, **self.wanted)
        hides = hides_a_receiver(design := choose(), self.sources, lambda: self.regions)
        return choose(shadows=True) if hides else design

    def problem(
        self, design: Design, cells: CellArrays | None = None, fitter: Fitter = fits_for
    ) -> AcousticProblem:
        """Build the problem by a design, with any stored cells. Collective."""
        (padded, counts), box = design.padded, design.box
        with collective(self.comm):
            shapes = {
                n: continued(s, box, padded, design.overhang) for n, s in self.regions.items()
            }
        painted = {name: self.materials[name] for name in ("background", *shapes)}
        count = partial(count_of_grid, self.comm, design, painted, lambda: shapes)
        remedy = "Check that all is in SI units, or lower the frequency or the accuracy."
        remedy = " ".join([remedy, *design.warnings])
        require_room(self.comm, design.resolution.degree, counts, count, remedy)
        return problem_from(
            Origin(design, fitter, self),
            design.mesh(self.comm, shapes, cells),
            {name: continued_material(material, box) for name, material in self.materials.items()},
            degree=design.resolution.degree,
            sources=self.sources,
            boundary=design.boundary(self.boundary),
            axis=self.axis,
            initial_pressure=self.initial_pressure,
            initial_velocity=self.initial_velocity,
        )

    def finer(self, problem: AcousticProblem, receivers: Receivers) -> AcousticProblem:
        """A problem again, for some receivers and with a tenth of the error. Collective."""
        design = problem._origin.design
        assert design
        request = replace(
            self,
            sources=problem.sources,
            initial_pressure=problem.initial_pressure,
            initial_velocity=problem.initial_velocity,
            accuracy=finer_accuracy(self.accuracy),
            duration=float(receivers.times.max()) or design.duration,
            receivers=all_points(self.comm, [receivers]),
        )
        with collective(self.comm):
            try:
                finer = request.design()
            except ValueError:  # the wavelets tell nothing of the sound within this time
                finer = (request := replace(request, frequency=design.frequency)).design()
            if degree := finer_degree(design, finer):
                finer = replace(request, degree=degree).design()
        # Initial data are filtered as they were.
        return request.problem(replace(finer, frequency=design.frequency))


def _plain(value: Any) -> Any:
    """A number as a float. Wavelets may stand for a frequency, and have no value to keep."""
    return float(value) if np.isscalar(value) else "wavelets"  # type: ignore[arg-type]
