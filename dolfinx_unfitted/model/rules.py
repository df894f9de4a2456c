"""Chooses the design of a problem for some waves and an accuracy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted.fem.elements import MAX_DEGREE
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.features import Features
from dolfinx_unfitted.model.materials import Material, Materials, Obstacle, sampled
from dolfinx_unfitted.model.patches import patch_ends
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.pml import PML, layers_of
from dolfinx_unfitted.model.resolution import (
    ACCURACIES,
    cheapest_resolution,
    checked_accuracy,
    costly_tail,
    crossing_time,
    slowest_speeds,
    typical_waves,
)
from dolfinx_unfitted.model.roughness import node_spacing, too_rough
from dolfinx_unfitted.model.sources import AnySource, PointSource
from dolfinx_unfitted.model.spectra import PowerSpectrum, spectra_of, wavelet_spectrum
from dolfinx_unfitted.model.tolerance import detail_tolerance
from dolfinx_unfitted.model.walls import Conditions
from dolfinx_unfitted.model.wavelets import Wavelet, last_sound
from dolfinx_unfitted.model.widening import widened_pml

__all__ = [
    "design_for",
    "design_for_spectra",
    "finer_accuracy",
    "finer_degree",
    "share_of",
    "top_speed",
]

# The cells, the corners, the details and the layers each add an error, and may have this share.
_SHARE = 0.5
# The error that a corner leaves everywhere, over its estimate: see benchmarks/corners.py.
_CORNER_FACTOR = 0.3
_MOST_CORNER_LEVELS = 12
# In a box of fewer cells than this the field is all near field, and it gets at least so many.
_SMALL_BOX, _FEWEST_CELLS = 8, 4
# Shapes may form a waveguide, which matters if sound has the time to cross the box so often.
_RINGING = 5
# The highest frequency of a pulse over its typical one.
_BREADTH = 2.5
# The cells leave so many times more error at a receiver that little sound reaches.
_SHADOW = 20


def design_for(
    corners: npt.ArrayLike,
    materials: Materials,
    sources: Sequence[AnySource],
    boundary: Conditions,
    *,
    accuracy: float,
    duration: float | None = None,
    frequency: float | None = None,
    degree: int | None = None,
    axis: str | None = None,
    receivers: npt.ArrayLike = (),
    shadows: bool = False,
) -> Design:
    """The cheapest design for the arguments of `create_problem`, with receivers as points.

    With `shadows` it serves those that `shadows.hides_a_receiver` finds too.
    """
    box, wavelets = checked_box(corners), [source.wavelet for source in sources if source.wavelet]
    size, speeds = box[1] - box[0], slowest_speeds(box[0], box[1] - box[0], materials)
    if duration is None:
        duration = crossing_time(box, speeds) + last_sound(wavelets)
    share = share_of(accuracy)
    spectra = spectra_of(wavelets if frequency is None else frequency, duration, share)
    spectra = [spectrum.in_space() if axis else spectrum for spectrum in spectra]
    of_cells = max(accuracy / _SHADOW, ACCURACIES[0]) if shadows else accuracy
    choose = partial(design_for_spectra, box, materials, spectra, duration, of_cells)
    tail = costly_tail(wavelets if frequency is None else [], duration, share)
    try:
        design = choose(degree)
    except ValueError as error:
        if not tail:
            raise
        raise ValueError(f"{error} {tail}") from None
    if max(design.resolution.cells) < _SMALL_BOX:
        digits = min(math.ceil(-math.log10(share)), MAX_DEGREE)
        design = choose(degree or max(design.resolution.degree, digits), size.max() / _FEWEST_CELLS)

    design = replace(design, accuracy=accuracy, shadows=shadows)
    typical = [spectrum.typical() for spectrum in spectra]
    if frequency is not None:
        typical = _typical_below(max(typical), wavelets, duration)
    omega = max(typical)
    walls = [side for side in SIDES if not isinstance(boundary.get(side), PML)]
    fluids = {name: m for name, m in materials.items() if isinstance(m, Material)}
    features = Features(
        design.resolution.degree,
        accuracy,
        max(omega * duration / (2 * np.pi), 1),
        omega,
        float(max(size / design.resolution.cells)),
        design.resolution.refine,
        {n: [float(np.median(sampled(m.rho, box[0], size))), speeds[n]] for n, m in fluids.items()},
        [name for name, material in materials.items() if material == Obstacle("soft")],
        _within(box, [s.position for s in sources if isinstance(s, PointSource)]),
        _within(box, receivers),
        patch_ends([*filter(callable, boundary)], box, [side for side in walls if side != axis]),
        any(c.is_soft for c in boundary.values() if not isinstance(c, PML))
        or not set(walls) <= set(boundary),
        bool(axis),
    )
    return replace(
        design,
        layers=_layers(design, materials, boundary, axis, (min(typical), max(typical)), duration),
        duration=duration,
        frequency=max(spectrum.highest(share**2) for spectrum in spectra) / (2 * np.pi),
        features=features,
        warnings=[*design.warnings, *filter(None, [tail])],
    )


def design_for_spectra(
    box: np.ndarray,
    materials: Materials,
    spectra: Sequence[PowerSpectrum],
    duration: float,
    accuracy: float,
    degree: int | None,
    largest_cell: float | None = None,
) -> Design:
    """The cells and the options of the mesh. A largest cell, in m, is kept only with a degree."""
    size, share = box[1] - box[0], share_of(accuracy)
    speeds = slowest_speeds(box[0], size, materials)
    bounds = dict.fromkeys(speeds, largest_cell / degree) if largest_cell and degree else {}
    choose = partial(cheapest_resolution, size, speeds, spectra, duration, share)
    resolution, waves, spacings = choose(bounds, degree), typical_waves(spectra, duration), {}
    for name, material in materials.items():
        nodes = resolution.degree * 2 ** resolution.refine.get(name, 0)
        spacing = (size / resolution.cells).max() / nodes
        if needed := node_spacing(material, box, spacing, waves, share):
            spacings[name] = needed
    resolution = choose(bounds | spacings, degree) if spacings else resolution
    contrast = _density_contrast(materials, box)
    # However they are graded, the cells around a corner give only a digit for each degree.
    least = min(math.ceil(math.log10(max(contrast**2 / share, 1))), MAX_DEGREE)
    if degree is None and resolution.degree < least:
        resolution = choose(spacings, least)
    omega = max(spectrum.typical() for spectrum in spectra)
    sides, p = size / resolution.cells, resolution.degree
    wavenumber = omega / min(c * 2 ** resolution.refine.get(name, 0) for name, c in speeds.items())
    options = {
        "tolerance": detail_tolerance(materials, omega / (2 * np.pi), accuracy, box),
        "refine_corners": _corner_levels(contrast, wavenumber * sides.max() / p**2, share),
    }
    warning = too_rough(materials, box, waves, accuracy, **vars(resolution))
    warnings = [warning] if warning else []
    return Design(box, resolution, {}, options, accuracy, rough=[*spacings], warnings=warnings)


def share_of(accuracy: float) -> float:
    """What each cause of error may have of an accuracy, which is checked."""
    return max(checked_accuracy(accuracy) * _SHARE, ACCURACIES[0])


def finer_accuracy(accuracy: float) -> float:
    """The accuracy of a second run that shows the error of a first."""
    if accuracy / 10 < ACCURACIES[0] * (1 - 1e-9):
        raise ValueError(
            f"The error at accuracy={accuracy:g} cannot be estimated, since that takes a run with "
            f"a tenth of it, and the least is {ACCURACIES[0]:g}."
        )
    return max(accuracy / 10, ACCURACIES[0])


def finer_degree(first: Design, second: Design) -> int | None:
    """The degree that the second run must be given, if its cheapest is lower than the first's.

    In a small box a run may be far better than it was asked to be, and so than such a second one.
    """
    degree = first.resolution.degree
    return min(degree + 1, MAX_DEGREE) if second.resolution.degree < degree else None


def top_speed(materials: Materials, box: np.ndarray) -> float:
    """The highest speed of sound in a box."""
    fluids = (m for m in materials.values() if isinstance(m, Material))
    return float(max(sampled(m.c, box[0], box[1] - box[0]).max() for m in fluids))


def _typical_below(highest: float, wavelets: Sequence[Wavelet], duration: float) -> list[float]:
    """The typical angular frequencies of a sound whose highest was given."""
    some = representatives(wavelets, duration)
    spectra = filter(None, (wavelet_spectrum(wavelet, duration, 2 * highest) for wavelet in some))
    return [highest / _BREADTH, *(spectrum.below(highest).typical() for spectrum in spectra)]


def _layers(
    design: Design,
    materials: Materials,
    boundary: Conditions,
    axis: str | None,
    omegas: tuple[float, float],
    duration: float,
) -> dict[str, PML]:
    """The user's PMLs, with a widened one in the place of each plain `PML()`."""
    layers = layers_of(boundary)
    size, speed = np.ptp(design.box, axis=0), top_speed(materials, design.box)
    rings = len(materials) > 1 and speed * duration > _RINGING * math.hypot(*size)
    assert design.accuracy
    for side in [side for side, layer in layers.items() if layer == PML()]:
        k = SIDES.index(side) // 2
        flanks = set(SIDES[2 - 2 * k : 4 - 2 * k]) - {axis, *layers}
        layers[side] = widened_pml(
            size[k] / design.resolution.cells[k],
            design.resolution.degree,
            design.accuracy,
            omegas=omegas,
            speed=speed,
            duration=duration,
            guide=size[1 - k] if flanks or rings else None,
            radius=size[k] if axis and SIDES.index(axis) // 2 == k else None,
        )
    return layers


def _within(box: np.ndarray, points: npt.ArrayLike) -> list[list[float]]:
    """The distinct ones among some points, if they are in a box."""
    xy, margin = np.unique(np.reshape(points, (-1, 2)), axis=0), 1e-9 * np.ptp(box, axis=0)
    return np.clip(
        xy[((xy >= box[0] - margin) & (xy <= box[1] + margin)).all(axis=1)], *box
    ).tolist()


def _density_contrast(materials: Materials, box: np.ndarray) -> float:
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
