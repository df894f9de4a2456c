"""Warnings about a problem that can be solved, but not as accurately as its author may think."""

import math
from collections.abc import Sequence

import numpy as np

from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.mesh import InducedMesh
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.relaxation import Sound
from dolfinx_unfitted.model.wavelets import Wavelet, highest_frequency
from dolfinx_unfitted.solver.planning.content import wavelet_spectrum

__all__ = ["beyond_the_fit", "receiver_in_layer", "under_resolution"]

# A wavelet is under-resolved if it has this much of its spectral peak at fewer nodes a wavelength.
_SIGNIFICANT, _FEWEST_NODES = 0.01, math.pi
# A spectrum takes some milliseconds, and an array of sources has much the same in each.
_MOST_WAVELETS = 8


def receiver_in_layer(mesh: InducedMesh, interior: np.ndarray, points: np.ndarray) -> str | None:
    """Says which of some points (n, 2) lies beyond the box that the PMLs leave, if any."""
    beyond = np.maximum(interior[0] - points, points - interior[1]) > 1e-4 * mesh.grid.spacing
    if beyond.any():
        x, y = points[beyond.any(axis=1)][0]
        return (
            f"The receiver at ({x:.10g}, {y:.10g}) is in a PML, where the field is not the true "
            "one: move it, or enlarge the box with PML.pad."
        )
    return None


def under_resolution(
    mesh: InducedMesh, medium: Medium, degree: int, wavelets: Sequence[Wavelet], t_end: float
) -> str | None:
    """Says which wavelet has frequencies that the cells of some region cannot carry, if any."""
    if not wavelets:
        return None
    sizes = np.zeros(len(mesh.names))
    np.maximum.at(sizes, mesh.regions[: len(mesh.levels)], 2.0**-mesh.levels)
    transits = np.where(medium.fluid, sizes * mesh.grid.spacing.max() / medium.phase_speed, 0)
    region, transit = mesh.names[transits.argmax()], transits.max()
    # A window of few periods would widen the spectrum by itself.
    window = max(t_end if t_end < math.inf else 10 * max(mesh.grid.shape) * transit, 40 * transit)
    for wavelet in wavelets[:: math.ceil(len(wavelets) / _MOST_WAVELETS)] if transit else ():
        try:
            frequency = highest_frequency(wavelet, window, _SIGNIFICANT)
        except ValueError:  # It need not be defined past the run, which reports any other fault.
            continue
        if frequency * transit * _FEWEST_NODES > degree:
            nodes, name = degree / (frequency * transit), getattr(wavelet, "__name__", wavelet)
            return (
                f"The wavelet {name!r:.80} is under-resolved: it has {_SIGNIFICANT:.0%} of its "
                f"peak at {frequency:.3g} Hz, where {region!r} has {nodes:.2g} nodes a wavelength. "
                "Use the cells and degree that choose_resolution gives, or a wavelet that is "
                "slower and starts smoothly."
            )
    return None


def beyond_the_fit(sound: Sound, wavelets: Sequence[Wavelet]) -> str | None:
    """Says which wavelet lies outside the band that attenuation was fitted for, if any."""
    for wavelet in representatives(wavelets, math.inf):
        window = 4 * sound.duration + 2 * max(getattr(wavelet, "delay", 0), 0)
        spectrum = wavelet_spectrum(wavelet, window, 4 * sound.omega[-1])
        if (
            spectrum
            and spectrum.shares @ np.interp(spectrum.omega, sound.omega, sound.weights, 0, 0) < 0.3
        ):
            low, high = sound.omega[sound.weights > 0.3][[0, -1]] / (2 * np.pi)
            return (
                f"The attenuation follows its law from {low:.3g} to {high:.3g} Hz, and the wavelet "
                f"{wavelet!r:.80} lies beyond that. Make a new problem, and give it these sources."
            )
    return None
