"""How releases 0.1.0 and 0.2.0 chose what a checkpoint now holds.

Only the rules that have changed since are here. Before another changes, copy it to this file: the
runs and the designs in tests/data hold these releases to what they did.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.fitting import (
    LOOSEST,
    Fits,
    loss_at,
    lossy_regions,
    some_points,
    sound_on,
)
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.materials import Materials
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.relaxation import cheapest_fit
from dolfinx_unfitted.model.resolution import (
    Resolution,
    cheapest_resolution,
    checked_accuracy,
    crossing_time,
    slowest_speeds,
)
from dolfinx_unfitted.model.rules import design_for_spectra, share_of, top_speed
from dolfinx_unfitted.model.sources import AnySource, places
from dolfinx_unfitted.model.spectra import PowerSpectrum, spectra_of, whole_spectrum
from dolfinx_unfitted.model.wavelets import Wavelet, highest_frequency
from dolfinx_unfitted.solver.problem import AcousticProblem
from dolfinx_unfitted.solver.replay import decisions_of, rebuilt, request_of

__all__ = ["as_released", "choose_resolution", "design_for", "fits_for"]


def as_released(problem: AcousticProblem) -> AcousticProblem:
    """The problem that a script built when its release stored no decisions. Collective."""
    if not (request := request_of(problem)):
        return rebuilt(problem, None, None, fits_for) if decisions_of(problem).fits else problem
    with collective(request.comm):
        given = request.box, request.materials, request.sources, request.layers
        design = design_for(*given, **request.wanted)
    return rebuilt(problem, design, None, fits_for)


def choose_resolution(
    box: np.ndarray,
    materials: Materials,
    content: Any,
    *,
    accuracy: float,
    duration: float,
    degree: int | None,
) -> Resolution:
    """The grid of a case file in 0.1.0."""
    size = box[1] - box[0]
    spectra = spectra_of(content, duration, checked_accuracy(accuracy), _spectra)
    speeds = slowest_speeds(box[0], size, materials)
    return cheapest_resolution(size, speeds, spectra, duration, accuracy, {}, degree)


def design_for(
    corners: Any,
    materials: Materials,
    sources: Sequence[AnySource],
    layers: Mapping[str, PML],
    *,
    accuracy: float,
    duration: float | None = None,
    frequency: float | None = None,
    degree: int | None = None,
    axis: str | None = None,
) -> Design:
    """The design of 0.2.0, whose PMLs were not widened and whose cells followed no features."""
    box, wavelets = checked_box(corners), [source.wavelet for source in sources if source.wavelet]
    size, share = box[1] - box[0], share_of(accuracy)
    if duration is None:
        duration = crossing_time(box, slowest_speeds(box[0], size, materials)) + _length(wavelets)
    spectra = spectra_of(wavelets if frequency is None else frequency, duration, share, _spectra)
    spectra = [spectrum.in_space() if axis else spectrum for spectrum in spectra]
    design = design_for_spectra(box, materials, spectra, duration, accuracy, degree)
    sides, chosen = size / design.resolution.cells, dict(layers)
    points = np.clip([*places(sources)] or [box.mean(axis=0)], *box)
    reach = duration * top_speed(materials, box)
    for side in (side for side, layer in layers.items() if layer == PML()):
        k, end = divmod(SIDES.index(side), 2)
        along = min(abs(box[:, None, 1 - k] - points[:, 1 - k]).max(), reach)
        gap = abs(points[:, k] - box[end, k]).min()
        chosen[side] = _layer(gap / sides[k], along / sides[k], design.resolution.degree, share)
    return replace(design, layers=chosen, overhang=True)


def fits_for(
    mesh: UnfittedMesh,
    materials: Materials,
    degree: int,
    wavelets: Sequence[Wavelet] | None,
    design: Design | None,
) -> Fits | None:
    """The fits of 0.2.0: for what is sent, and for the largest loss at some vertices."""

    def spectra(duration: float) -> list[PowerSpectrum]:
        window = 4 * (duration + _length(wavelets or ()))
        return spectra_of(wavelets or [], window, LOOSEST, _spectra)

    with collective(mesh.comm):
        if not (lossy := lossy_regions(mesh, materials)):
            return None
        sound, regions = sound_on(mesh, materials, degree, spectra), {}
        for k, name, material in lossy:
            loss = loss_at(name, material, some_points(mesh, k))
            regions[name] = cheapest_fit(material.attenuation, loss.max(), loss.ndim > 0, sound)
    return Fits(sound, regions)


def _length(wavelets: Sequence[Wavelet]) -> float:
    """A pulse's delay was taken for half of its length."""
    return 2 * max([0, *(getattr(wavelet, "delay", 0) for wavelet in wavelets)])


def _spectra(wavelets: Iterable[Wavelet], duration: float, accuracy: float) -> list[PowerSpectrum]:
    """A pulse whose middle came after the end was silent, and samples had no Nyquist frequency."""
    some = [w for w in representatives(wavelets, duration) if getattr(w, "delay", 0) <= duration]
    if any(highest_frequency(wavelet, duration, accuracy / 10) == math.inf for wavelet in some):
        raise ValueError("A wavelet is too rough, or too brief for the duration.")
    return [s for wavelet in some if (s := whole_spectrum(wavelet, duration, accuracy))]


def _layer(gap: float, along: float, degree: int, accuracy: float) -> PML:
    """The default PML, made thicker until it absorbs the most grazing wave from a source.

    That source is a gap away from the layer, and is heard beside the layer some way along it, both
    in cells. A layer that reflects R head-on reflects R^cos(theta) of it.
    """
    for cells in range(6, 41):
        decades, depth = 2 * (degree + 1) * (cells - 1) / 5, gap + 2 * cells
        if 10 ** (-decades * depth / math.hypot(depth, along)) <= accuracy:
            break
    return PML() if cells == 6 else PML(cells, reflection=10**-decades)
