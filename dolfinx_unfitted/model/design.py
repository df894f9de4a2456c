"""All that must be chosen to mesh a box for some waves and an accuracy."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.geometry.details import Details
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.mesh.lean.sizing import Sizing
from dolfinx_unfitted.mesh.merging.boxes import LEAST_DELTA
from dolfinx_unfitted.mesh.stored import CellArrays, with_cells
from dolfinx_unfitted.mesh.unfitted import mesh_of_box
from dolfinx_unfitted.model.features import Features
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.patches import Inclusive
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.resolution import Resolution
from dolfinx_unfitted.model.tolerance import detail_tolerance
from dolfinx_unfitted.model.walls import Conditions
from dolfinx_unfitted.model.widening import WidenedPML

__all__ = ["Design"]

_RECTANGLES = (
    f"min_delta={LEAST_DELTA} merges cells into rectangles, which do not follow this scene's small "
    "features, so the accuracy may be missed. Leave min_delta out."
)


@dataclass(frozen=True)
class Design:
    """The grid for a user's box, and the options of its mesh.

    Attributes:
        box: The lower left and the upper right corner of the user's box, in m.
        resolution: The degree, the cells in that box, and the refinement.
        layers: The PML outside each side that has one.
        options: Further arguments of `create_mesh`.
        accuracy: What they were chosen for, if they were.
        duration: For how long a run, in s.
        frequency: And up to which frequency, in Hz.
        features: What the triangles allow for, besides the wavelength.
        shadows: Whether the cells allow for receivers that little sound reaches.
        overhang: Whether an image keeps the pixels that a PML's side cuts through.
        rough: The regions whose materials vary too fast for the cells that the waves need.
        warnings: Why the accuracy will be missed, or the grid is large, if so.
    """

    box: np.ndarray
    resolution: Resolution
    layers: Mapping[str, PML]
    options: Mapping[str, Any]
    accuracy: float | None = None
    duration: float | None = None
    frequency: float | None = None
    features: Features | None = None
    shadows: bool = False
    overhang: bool = False
    rough: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @cached_property
    def padded(self) -> tuple[np.ndarray, tuple[int, int]]:
        """The corners and the cells of the mesh."""
        spacing = (self.box[1] - self.box[0]) / self.resolution.cells
        thickness = [self.layers[side].cells if side in self.layers else 0 for side in SIDES]
        before, after = np.reshape(thickness, (2, 2)).T
        nx, ny = (before + self.resolution.cells + after).tolist()
        return self.box + spacing * [-before, after], (nx, ny)

    def mesh(
        self, comm: MPI.Comm, regions: Mapping[str, Any], cells: CellArrays | None = None
    ) -> UnfittedMesh:
        """Mesh shapes that go on through the PMLs already, with any stored cells. Collective."""
        with collective(duplicate(comm)):
            for warning in self.warnings:
                warn(comm, warning)

        def sizing_of(details: Details) -> Sizing:
            assert self.features
            sizing, warnings = self.features.sizing(details)
            if len(sizing) and self.options.get("min_delta") == LEAST_DELTA:
                warnings.append(_RECTANGLES)
            for warning in warnings:
                warn(comm, warning)
            return sizing

        options = {"refine": self.resolution.refine, "sizing_of": self.features and sizing_of}
        mesh = mesh_of_box(comm, self.padded[0], self.padded[1], regions, **options, **self.options)
        mesh.accuracy = self.accuracy
        return with_cells(mesh, cells) if cells else mesh

    def boundary(self, asked: Conditions) -> Conditions:
        """Some conditions with these PMLs, and with markers that take the ends of their patches."""
        breadth = self.features and 1e-7 * self.features.cell

        def kept(place: Any) -> Any:
            return Inclusive(place, breadth) if breadth and callable(place) else place

        return {kept(place): self.layers.get(str(place), c) for place, c in asked.items()}

    def record(self) -> dict[str, Any]:
        """All of it but the warnings, for JSON."""
        options = {k: v.record() if callable(v) else v for k, v in self.options.items()}
        return asdict(replace(self, options=options, warnings=()))

    @classmethod
    def from_record(
        cls, record: Mapping[str, Any], materials: Mapping[str, Material | Obstacle]
    ) -> "Design":
        """The inverse of `record`."""
        box, options = np.array(record["box"]), dict(record["options"])
        if isinstance(options.get("tolerance"), Mapping):
            options["tolerance"] = detail_tolerance(materials, **options["tolerance"], corners=box)
        degree, (nx, ny), refine = record["resolution"].values()
        layers = record["layers"].items()
        parts = {
            "box": box,
            "resolution": Resolution(degree, (nx, ny), refine),
            "layers": {side: (WidenedPML if "widening" in x else PML)(**x) for side, x in layers},
            "options": options,
            "features": record["features"] and Features(**record["features"]),
        }
        return cls(**{**record, **parts})
