"""Warnings about a problem that can be solved, but not as accurately as its author may think."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.geometry.numerics import as_complex
from dolfinx_unfitted.mesh import InducedMesh, UnfittedMesh
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.features import Points
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.relaxation import Sound
from dolfinx_unfitted.model.shadows import shadowed
from dolfinx_unfitted.model.sources import AnySource, PointSource
from dolfinx_unfitted.model.spectra import wavelet_spectrum
from dolfinx_unfitted.model.wavelets import Wavelet, highest_frequency, last_sound, support

__all__ = [
    "Overtime",
    "beyond_the_fit",
    "overtime",
    "receiver_in_layer",
    "receiver_in_shadow",
    "receiver_too_close",
    "under_resolution",
]

# A wavelet is under-resolved if it has this much of its spectral peak at fewer nodes a wavelength.
_SIGNIFICANT, _FEWEST_NODES = 0.01, math.pi
# A spectrum takes some milliseconds, and an array of sources has much the same in each.
_MOST_WAVELETS = 8
# Errors grow with time, and a grid has room for a run so many times longer than it was made for.
_OVERTIME = 3
# A cell so many times larger than a receiver needs may have three times the error: near a source,
# and near an outline.
_OVERSIZE = np.c_[[1.1, 1.5]]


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


def receiver_too_close(
    mesh: UnfittedMesh, design: Design | None, points: np.ndarray, sources: Sequence[AnySource]
) -> str | None:
    """Says which of some points (n, 2) is too near a source or an outline for its cells, if any."""
    positions = np.reshape([s.position for s in sources if isinstance(s, PointSource)], (-1, 2))
    own, allowed = _cell_sizes(mesh.induced, points), np.full((2, len(points)), np.inf)
    features, sizes = design and design.features, np.array([own, own])
    if features and mesh._details:
        allowed = _OVERSIZE * features.sizes_at(
            mesh._details, *map(as_complex, (points, positions))
        )
    if len(positions) and len(points):
        distances, nearest = KDTree(positions).query(points)
        sizes[0] = np.maximum(own, _cell_sizes(mesh.induced, positions)[nearest]) * (own > 0)
        allowed[0] = np.minimum(allowed[0], distances)
    coarse = sizes > allowed
    if features and len(positions) and _are_among(positions, features.sources).all():
        coarse &= ~_are_among(points, features.receivers) | (allowed[0] == 0)  # it was meshed for
    if not coarse.any():
        return None
    cause, k = np.argwhere(coarse)[0]
    remedy = "pass the receivers to create_problem" if features else "use smaller cells there"
    if cause == 0 and not distances[k]:
        remedy = "take it off the source, where the pressure is infinite"
    return (
        f"The receiver at ({points[k, 0]:.10g}, {points[k, 1]:.10g}) is too close to "
        f"{['a point source', 'an outline'][cause]} for cells of {sizes[cause, k]:.3g} m, so its "
        f"trace is less accurate than the rest: {remedy}."
    )


def receiver_in_shadow(
    mesh: UnfittedMesh, design: Design | None, points: np.ndarray, sources: Sequence[AnySource]
) -> str | None:
    """Says which of some points (n, 2) is in a shadow that a design does not serve, if any."""
    if not (design and design.features and mesh._details) or design.shadows:
        return None
    for x, y in shadowed(design.features, mesh._details, sources, points):
        return (
            f"The receiver at ({x:.10g}, {y:.10g}) is in the shadow of a soft body, or in a far "
            "lighter or denser fluid than the sources. So its trace is less accurate than the "
            "rest: pass the receivers to create_problem."
        )
    return None


def _are_among(points: np.ndarray, others: Points) -> np.ndarray:
    return np.isin(as_complex(points), as_complex(np.reshape(others, (-1, 2))))


def _cell_sizes(mesh: InducedMesh, points: np.ndarray) -> np.ndarray:
    """The longest side of the cell at each of some points, or zero outside the mesh."""
    cells, sizes = mesh.locate(points), np.zeros(len(points))
    cut = cells >= len(mesh.levels)
    uncut = (cells >= 0) & ~cut
    sizes[uncut] = 2.0 ** -mesh.levels[cells[uncut]]
    corners = as_complex(mesh.vertices[mesh.triangles[cells[cut] - len(mesh.levels)]])
    sizes[cut] = abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    return sizes * mesh.grid.spacing.max()


class Overtime(NamedTuple):
    """When a run has outlasted the duration that its grid was chosen for, and why that matters."""

    start: float = math.inf
    reason: str = ""

    def warning(self, t: float) -> str | None:
        """Says so, if a run goes to a later time."""
        if not self.start < t < math.inf:
            return None
        return f"The run goes to t = {t:g} s, but {self.reason}. Choose it for duration={t:g}."


def overtime(design: Design | None, wavelets: Sequence[Wavelet]) -> Overtime:
    """It begins far past a design's duration, or with a pulse that starts after that."""
    if not (design and (duration := design.duration)):
        return Overtime()
    chosen = f"the grid was chosen for a duration of {duration:g} s, and "
    late = (start for wavelet in wavelets if (start := support(wavelet)[0]) > duration)
    return min(
        Overtime(_OVERTIME * duration, chosen + "errors grow with time"),
        Overtime(min(late, default=math.inf), chosen + "a pulse that starts later was left out"),
    )


def under_resolution(
    mesh: InducedMesh, medium: Medium, degree: int, wavelets: Sequence[Wavelet], t_end: float
) -> str | None:
    """Says which wavelet has frequencies that the cells of some region cannot carry, if any."""
    if not wavelets:
        return None
    sizes = np.zeros(len(mesh.names))
    np.maximum.at(sizes, mesh.regions[: len(mesh.levels)], 2.0**-mesh.levels)
    transits = np.where(medium.fluid, sizes * mesh.grid.spacing.max() / medium.least_speed, 0)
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
        window = 4 * sound.duration + last_sound([wavelet])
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
