"""All that must be chosen to mesh a box for some waves and an accuracy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.elements import MAX_DEGREE
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh import UnfittedMesh, create_mesh
from dolfinx_unfitted.mesh.options import box_grid
from dolfinx_unfitted.model.materials import Material, Obstacle, sampled
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.resolution import (
    ACCURACIES,
    PowerSpectrum,
    Resolution,
    cheapest_resolution,
    checked_accuracy,
    crossing_time,
    slowest_speeds,
    spectra_of,
    typical_waves,
)
from dolfinx_unfitted.model.roughness import node_spacing, too_rough
from dolfinx_unfitted.model.sources import AnySource, places
from dolfinx_unfitted.model.tolerance import detail_tolerance

__all__ = ["Design", "design_for"]

# The cells, the corners, the details and the layers each add an error, and may have this share.
_SHARE = 0.5
# The error that a corner leaves everywhere, over its estimate: see benchmarks/corners.py.
_CORNER_FACTOR = 0.3
_MOST_CORNER_LEVELS, _MOST_LAYER_CELLS = 12, 40


@dataclass(frozen=True)
class Design:
    """The grid for a user's box, and the options of its mesh.

    Attributes:
        box: The lower left and the upper right corner of the user's box, in m.
        resolution: The degree, the cells in that box, and the refinement.
        layers: The PML outside each side that has one.
        options: Further arguments of `create_mesh`.
        accuracy: What they were chosen for, if they were.
        warning: Why they will miss that, if they will.
        rough: The regions whose materials vary too fast for the cells that the waves need.
    """

    box: np.ndarray
    resolution: Resolution
    layers: Mapping[str, PML]
    options: Mapping[str, Any]
    accuracy: float | None = None
    warning: str | None = None
    rough: tuple[str, ...] = ()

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
        with collective(duplicate(comm)):
            warn(comm, self.warning)
        mesh = create_mesh(
            comm, *self.padded, regions, refine=self.resolution.refine, **self.options
        )
        mesh.accuracy = self.accuracy
        return mesh


def design_for(
    corners: npt.ArrayLike,
    materials: Mapping[str, Material | Obstacle],
    sources: Sequence[AnySource],
    layers: Mapping[str, PML],
    *,
    accuracy: float,
    duration: float | None = None,
    frequency: float | None = None,
    degree: int | None = None,
    axis: str | None = None,
) -> Design:
    """The cheapest one for an accuracy. The arguments are those of `create_problem`."""
    box, wavelets = checked_box(corners), [source.wavelet for source in sources if source.wavelet]
    speeds = slowest_speeds(box[0], box[1] - box[0], materials)
    content = wavelets if frequency is None else frequency
    if duration is None:  # a pulse's delay is its middle
        duration = crossing_time(box, speeds) + 2 * max(
            [0, *(getattr(w, "delay", 0) for w in wavelets)]
        )
    share = max(checked_accuracy(accuracy) * _SHARE, ACCURACIES[0])
    spectra, size = spectra_of(content, duration, share), box[1] - box[0]
    if axis:  # a point in space radiates the derivative of its wavelet, and a line only half of one
        spectra = [PowerSpectrum(w, w * shares / (w @ shares)) for w, shares in spectra]
    choose = partial(cheapest_resolution, size, speeds, spectra, duration, share)
    resolution, waves, spacings = choose({}, degree), typical_waves(spectra, duration), {}
    for name, material in materials.items():
        nodes = resolution.degree * 2 ** resolution.refine.get(name, 0)
        spacing = (size / resolution.cells).max() / nodes
        if needed := node_spacing(material, box, spacing, waves, share):
            spacings[name] = needed
    resolution = choose(spacings, degree) if spacings else resolution
    contrast = _density_contrast(materials, box)
    # However they are graded, the cells around a corner give only a digit for each degree.
    least = min(math.ceil(math.log10(max(contrast**2 / share, 1))), MAX_DEGREE)
    if degree is None and resolution.degree < least:
        resolution = choose(spacings, least)
    omega = max(math.sqrt(s.shares @ s.omega**2) for s in spectra)
    sides, p = size / resolution.cells, resolution.degree
    wavenumber = omega / min(c * 2 ** resolution.refine.get(name, 0) for name, c in speeds.items())
    options = {
        "tolerance": detail_tolerance(materials, omega / (2 * np.pi), accuracy, box),
        "refine_corners": _corner_levels(contrast, wavenumber * sides.max() / p**2, share),
    }
    points = np.clip([*places(sources)] or [box.mean(axis=0)], *box)
    fluids = (m for m in materials.values() if isinstance(m, Material))
    reach, chosen = duration * max(sampled(m.c, box[0], size).max() for m in fluids), dict(layers)
    for side in (side for side, layer in layers.items() if layer == PML()):
        k, end = divmod(SIDES.index(side), 2)
        along = min(abs(box[:, None, 1 - k] - points[:, 1 - k]).max(), reach)
        gap = abs(points[:, k] - box[end, k]).min()
        chosen[side] = _layer(gap / sides[k], along / sides[k], p, share)
    warning = too_rough(materials, box, waves, accuracy, **vars(resolution))
    return Design(box, resolution, chosen, options, accuracy, warning, tuple(spacings))


def _layer(gap: float, along: float, degree: int, accuracy: float) -> PML:
    """The default PML, made thicker until it absorbs the most grazing wave well enough.

    That wave comes from a source a gap away from the layer, and is heard beside the layer some way
    along it, both in cells. A layer that reflects R head-on reflects R^cos(theta) of it.
    """
    for cells in range(PML.cells, _MOST_LAYER_CELLS + 1):
        decades, depth = 2 * (degree + 1) * (cells - 1) / (PML.cells - 1), gap + 2 * cells
        if 10 ** (-decades * depth / math.hypot(depth, along)) <= accuracy:
            break
    return PML() if cells == PML.cells else PML(cells, reflection=10**-decades)


def _density_contrast(materials: Mapping[str, Material | Obstacle], box: np.ndarray) -> float:
    """The largest |rho_1 - rho_2| / (rho_1 + rho_2), which is 1 with an obstacle."""
    fluids = [m for m in materials.values() if isinstance(m, Material)]
    if len(fluids) < len(materials) or len(fluids) == 1:
        return float(len(fluids) < len(materials))
    densities = np.concatenate([sampled(m.rho, box[0], box[1] - box[0]) for m in fluids])
    return np.ptp(densities) / (densities.max() + densities.min())


def _corner_levels(contrast: float, coarseness: float, accuracy: float) -> int:
    """The levels of grading at which the singular fields at corners are within an accuracy.

    Near a corner the pressure goes as a power e of the distance: 1 without a contrast in density,
    and down to 1/2 at the sharp edge of an obstacle. Cells of side h and degree p then leave an
    error of (k h / p^2)^(2 e) in the whole field. The base cells' k h / p^2 is their coarseness.
    """
    power = 1 - 0.45 * contrast
    error = _CORNER_FACTOR * contrast**2 * coarseness ** (2 * power)
    return min(math.ceil(math.log2(max(error / accuracy, 1)) / (2 * power)), _MOST_CORNER_LEVELS)
