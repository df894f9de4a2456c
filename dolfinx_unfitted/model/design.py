"""All that must be chosen to mesh a box for some waves and an accuracy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh import UnfittedMesh, create_mesh
from dolfinx_unfitted.mesh.options import box_grid
from dolfinx_unfitted.model.materials import Material, Obstacle, sampled
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.resolution import (
    Resolution,
    choose_resolution,
    crossing_time,
    slowest_speeds,
    spectra_of,
)
from dolfinx_unfitted.model.tolerance import detail_tolerance
from dolfinx_unfitted.model.wavelets import Wavelet

__all__ = ["LEAN", "Design", "corner_levels", "design_for"]

LEAN = 0.01
"""The `min_delta` of the meshes that we choose."""

# The error that a corner leaves everywhere, over its estimate: see benchmarks/corners.py.
_CORNER_FACTOR = 0.3
_MOST_CORNER_LEVELS = 10


@dataclass(frozen=True)
class Design:
    """The grid for a user's box, and the options of its mesh.

    Attributes:
        box: The lower left and the upper right corner of the user's box, in m.
        resolution: The degree, the cells in that box, and the refinement.
        layers: The PML outside each side that has one.
        options: Further arguments of `create_mesh`.
    """

    box: np.ndarray
    resolution: Resolution
    layers: Mapping[str, PML]
    options: Mapping[str, Any]

    @cached_property
    def padded(self) -> tuple[np.ndarray, tuple[int, int]]:
        """The corners and the cells of the mesh."""
        grid = box_grid(self.box, self.resolution.cells)
        thickness = [self.layers[side].cells if side in self.layers else 0 for side in SIDES]
        before, after = np.reshape(thickness, (2, 2)).T
        nx, ny = (before + grid.shape + after).tolist()
        return self.box + grid.spacing * [-before, after], (nx, ny)

    def mesh(self, comm: MPI.Comm, regions: Mapping[str, Any]) -> UnfittedMesh:
        """Mesh some shapes, which are to go on through the PMLs already. Collective."""
        return create_mesh(
            comm, *self.padded, regions, refine=self.resolution.refine, **self.options
        )


def design_for(
    corners: npt.ArrayLike,
    materials: Mapping[str, Material | Obstacle],
    frequency: float | Sequence[Wavelet],
    layers: Mapping[str, PML],
    accuracy: float,
    duration: float | None,
    degree: int | None,
) -> Design:
    """The cheapest one for an accuracy. The arguments are those of `choose_resolution`."""
    box = checked_box(corners)
    speeds = slowest_speeds(box[0], box[1] - box[0], materials)
    if duration is None:  # a pulse's delay is its middle
        delays = (
            [getattr(w, "delay", 0) for w in frequency] if isinstance(frequency, Sequence) else []
        )
        duration = crossing_time(box, speeds) + 2 * max([0, *delays])
    resolution = choose_resolution(
        box, materials, frequency, accuracy=accuracy, duration=duration, degree=degree
    )
    omega = max(math.sqrt(s.shares @ s.omega**2) for s in spectra_of(frequency, duration, accuracy))
    side = np.max((box[1] - box[0]) / resolution.cells)
    wavenumber = omega / min(c * 2 ** resolution.refine.get(name, 0) for name, c in speeds.items())
    options = {
        "min_delta": LEAN,
        "tolerance": detail_tolerance(materials, omega / (2 * np.pi), accuracy, box),
        "refine_corners": corner_levels(
            materials, box, wavenumber * side / resolution.degree**2, accuracy
        ),
    }
    return Design(box, resolution, layers, options)


def corner_levels(
    materials: Mapping[str, Material | Obstacle],
    box: np.ndarray,
    coarseness: float,
    accuracy: float,
) -> int:
    """The levels of grading at which the singular fields at corners are within an accuracy.

    Near a right-angled corner between densities in the ratio r, the pressure goes as the power
    e = (2 / pi) arccos(|r - 1| / (2 (r + 1))) of the distance, which is 2/3 at an obstacle. Cells
    of side h and degree p then leave an error of (k h / p^2)^(2 e) in the whole field.

    Args:
        materials: As for `AcousticProblem`.
        box: Where to sample a density that varies.
        coarseness: k h / p^2 of the base cells.
        accuracy: The relative error to aim for.
    """
    fluids = [m for m in materials.values() if isinstance(m, Material)]
    densities = np.concatenate([sampled(m.rho, box[0], box[1] - box[0]) for m in fluids])
    contrast = (
        np.ptp(densities) / (densities.max() + densities.min())
        if len(fluids) == len(materials)
        else 1.0
    )
    power = 2 / np.pi * math.acos(contrast / 2)
    error = _CORNER_FACTOR * contrast**2 * coarseness ** (2 * power)
    levels = math.log2(max(error / accuracy, 1)) / (2 * power)
    return min(math.ceil(levels), _MOST_CORNER_LEVELS)
