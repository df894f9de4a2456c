"""The degree and the cells that a frequency and an accuracy call for.

A wave of wavenumber k on cells of side h has two relative errors, to leading order in k h:

    shape:  (k h)^n n! / (2 n)! / sqrt(2 n + 1),  n = p + 1,    its first Legendre term left out
    phase:  omega t (k h)^(2 p) (p! / (2 p)!)^2 / (2 p (2 p + 1)),    that of lumped elements

A pulse has their root mean square over its spectrum.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import checked_box, is_positive
from dolfinx_unfitted.fem.elements import MAX_DEGREE
from dolfinx_unfitted.fem.space import checked_degree
from dolfinx_unfitted.mesh.options import box_grid
from dolfinx_unfitted.model.materials import Material, Obstacle, sampled
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.roughness import Waves, too_rough
from dolfinx_unfitted.model.spectra import PowerSpectrum, nyquist, spectra_of, whole_spectrum
from dolfinx_unfitted.model.wavelets import Wavelet, blemish, support

__all__ = [
    "ACCURACIES",
    "Resolution",
    "cheapest_resolution",
    "checked_accuracy",
    "choose_resolution",
    "costly_tail",
    "crossing_time",
    "error_in_space",
    "slowest_speeds",
    "typical_waves",
]

# Measured errors over that of the shape, triangles included: see benchmarks/resolution.py.
_SHAPE_FACTOR = 2.0
# The part of the box that the regions other than the background are assumed to share.
_INCLUSIONS = 0.25
ACCURACIES = 1e-8, 0.1
_MOST_WAVELENGTHS = 1e5
# A wavelet's tail is what lies beyond twice the last frequency that has this share of the peak
# amplitude. It is warned of if it shrinks cells of a typical degree by more than this factor.
_BULK, _MOST_SHRINKING, _TYPICAL_DEGREE = 0.1, 2.0, 4


@dataclass(frozen=True)
class Resolution:
    """What `choose_resolution` advises.

    Attributes:
        degree: For `AcousticProblem`.
        cells: The cells along x and y of the box, for `create_mesh` or first for `PML.pad`.
        refine: Quadtree levels in slow regions, for `create_mesh`.
    """

    degree: int
    cells: tuple[int, int]
    refine: dict[str, int]


def choose_resolution(
    corners: npt.ArrayLike,
    materials: Mapping[str, Material | Obstacle],
    frequency: float | Wavelet | Sequence[float | Wavelet],
    *,
    accuracy: float = 1e-3,
    duration: float | None = None,
    degree: int | None = None,
) -> Resolution:
    """The cheapest degree and cells that carry some waves with a given accuracy. Not collective.

    It allows for the wavelengths and for how far they travel, but not for the singular fields at
    corners and within two cells of a point source. It warns if a material varies too fast for
    these cells; `create_problem` refines them instead.

    Args:
        corners: The lower left and the upper right corner of the box in m, without PMLs.
        materials: As for `AcousticProblem`.
        frequency: The highest frequency in Hz; or a wavelet, whose weak high frequencies then
            count for less; or a list of these.
        accuracy: The relative l2 error of the pressure to aim for, from 1e-8 to 0.1.
        duration: How long the waves travel, in s; a wavelet's pulse must fall within it. By
            default the time that the background's sound takes along the box's diagonal.
        degree: The degree to use, instead of the cheapest.
    """
    grid, box = box_grid(corners, (1, 1)), checked_box(corners)
    speeds = slowest_speeds(grid.origin, grid.spacing, materials)
    checked_accuracy(accuracy)
    duration = crossing_time(box, speeds) if duration is None else duration
    spectra = spectra_of(frequency, duration, accuracy)
    warn(MPI.COMM_SELF, costly_tail(np.ravel([frequency]).tolist(), duration, accuracy))
    chosen = cheapest_resolution(grid.spacing, speeds, spectra, duration, accuracy, {}, degree)
    waves = typical_waves(spectra, duration)
    warn(MPI.COMM_SELF, too_rough(materials, box, waves, accuracy, **vars(chosen)))
    return chosen


def cheapest_resolution(
    size: np.ndarray,
    speeds: Mapping[str, float],
    spectra: Sequence[PowerSpectrum],
    duration: float,
    accuracy: float,
    spacings: Mapping[str, float],
    degree: int | None,
) -> Resolution:
    """That for a box of some size, in which some regions need nodes at most `spacings` apart."""
    wavelengths = (
        size * max(s.shares @ s.omega for s in spectra) / (2 * np.pi * max(speeds.values()))
    )
    if wavelengths.max() > _MOST_WAVELENGTHS:
        raise ValueError(
            f"The box is {wavelengths.max():.3g} wavelengths long, too many to mesh: check the "
            "units of its corners, the speeds and the frequency."
        )

    candidates: list[tuple[float, Resolution]] = []
    lowest = 3 if spacings else 2  # the spacings do not hold for degree 2
    for p in range(lowest, MAX_DEGREE + 1) if degree is None else [checked_degree(degree)]:
        transit = min(_longest_transit(spectrum, p, duration, accuracy) for spectrum in spectra)
        sides = {n: min(c * transit, p * spacings.get(n, math.inf)) for n, c in speeds.items()}
        candidates.append(_cheapest_grid(size, sides, p))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def costly_tail(content: Sequence[Any], duration: float, accuracy: float) -> str | None:
    """Says which wavelet has faint high frequencies that set the grid, if any, and why."""
    some = [w for w in content if callable(w) and support(w)[0] <= duration]
    for wavelet in representatives(some, duration):
        cause = blemish(wavelet, duration)
        if not (cause and (whole := whole_spectrum(wavelet, duration, accuracy))):
            continue
        squares = whole.shares[1:] / whole.omega[1:]
        edge = 2 * whole.omega[1:][squares >= _BULK**2 * squares.max()][-1]
        held = whole.below(2 * np.pi * nyquist(wavelet))
        bulk, chosen, needed = (
            _longest_transit(spectrum, _TYPICAL_DEGREE, duration, accuracy)
            for spectrum in (held.below(edge), held, whole)
        )
        if bulk > _MOST_SHRINKING * needed:
            effect = f"makes the grid {(bulk / chosen) ** 2:,.0f} times as large"
            if bulk < _MOST_SHRINKING * chosen:
                effect = "is finer than its samples, and so than the grid"
            return (
                f"The wavelet {getattr(wavelet, '__name__', wavelet)!r:.80} has {cause}, which "
                f"{effect}. Taper or filter it; or give the highest frequency that matters, such "
                f"as frequency={edge / (3 * np.pi):.2g}."
            )
    return None


def typical_waves(spectra: Sequence[PowerSpectrum], duration: float) -> Waves:
    """What details in a material meet. They scatter as the cube of the frequency."""
    return Waves(max(np.cbrt(s.shares @ s.omega**3) for s in spectra), duration)


def checked_accuracy(accuracy: float) -> float:
    """An accuracy that can be aimed for, or an error."""
    if not (is_positive(accuracy) and ACCURACIES[0] <= accuracy <= ACCURACIES[1]):
        raise ValueError(f"accuracy is {accuracy!r}: choose a relative error in {ACCURACIES}.")
    return accuracy


def crossing_time(box: np.ndarray, speeds: Mapping[str, float]) -> float:
    """How long the background's sound takes along the diagonal of a box."""
    return math.hypot(*box[1] - box[0]) / speeds.get("background", min(speeds.values()))


def error_in_space(spectrum: PowerSpectrum, p: int, transit: float, duration: float) -> float:
    """The relative error of a pulse after some time, on cells of degree p and a given h / c."""
    omega, n, factorial = spectrum.omega, p + 1, math.factorial
    shape = _SHAPE_FACTOR * factorial(n) / factorial(2 * n) / math.sqrt(2 * n + 1)
    phase = omega * duration * (factorial(p) / factorial(2 * p)) ** 2 / (2 * p * (2 * p + 1))
    errors = np.hypot(shape * (omega * transit) ** n, phase * (omega * transit) ** (2 * p))
    # A wave that is lost, or has lost its phase, is wrong by about its own size.
    return math.sqrt(spectrum.shares @ np.minimum(errors**2, 2))


def _longest_transit(spectrum: PowerSpectrum, p: int, duration: float, accuracy: float) -> float:
    """The largest h / c at which the error is within the accuracy."""
    low, high = np.array([1e-12, 4 * (p + 1)]) / (spectrum.shares @ spectrum.omega)
    while high > 1.001 * low:
        transit = math.sqrt(low * high)
        within = error_in_space(spectrum, p, transit, duration) <= accuracy
        low, high = (transit, high) if within else (low, transit)
    return low


def _cheapest_grid(
    size: np.ndarray, sides: Mapping[str, float], degree: int
) -> tuple[float, Resolution]:
    """The least cost of a grid on which no region has larger cells than its side, and that grid."""
    background = np.array([name == "background" for name in sides])
    others = (_INCLUSIONS if background.any() else 1) / max(np.sum(~background), 1)
    shares = np.where(background, 1 - _INCLUSIONS, others)
    limits = np.array(list(sides.values()))
    tried = np.outer([*set(limits)], 2.0 ** np.arange(8)).reshape(-1, 1)
    grids = []
    for columns, rows in dict.fromkeys(map(tuple, np.ceil(size / tried).tolist())):
        nx, ny = int(columns), int(rows)
        spacing = size / (columns, rows)
        levels = np.maximum(np.ceil(np.log2(spacing.max() / limits) - 1e-9), 0)
        # The background reaches the PMLs, whose thickness is counted in base cells.
        if levels.min() > 0 or levels[background].any():
            continue
        # A cell of a PML takes about ten times the work of another, and few cells make it count.
        rim = nx + ny + 2 * PML.cells
        cells = nx * ny * shares @ 4**levels / shares.sum() + 16 * PML.cells * rim
        steps = degree * (degree + 1) * 2 ** levels.max() / spacing.min()
        grids.append((cells * degree**2 * (degree + 4) * steps, (nx, ny), levels))
    cost, counts, levels = min(grids, key=lambda grid: grid[0])
    refine = {name: int(level) for name, level in zip(sides, levels, strict=True) if level}
    return cost, Resolution(degree, counts, refine)


def slowest_speeds(
    origin: np.ndarray, size: np.ndarray, materials: Mapping[str, Material | Obstacle]
) -> dict[str, float]:
    """For each fluid. A speed that varies is sampled over the whole box, where it is positive."""
    listed = materials.values() if isinstance(materials, Mapping) else [None]
    if not all(isinstance(material, Material | Obstacle) for material in listed):
        raise ValueError(
            f"materials is {materials!r}: map names to a Material or an Obstacle each."
        )
    speeds = {}
    for name, material in materials.items():
        if isinstance(material, Material):
            speeds[name] = float(sampled(material.c, origin, size).min(initial=math.inf))
            if speeds[name] == math.inf:
                raise ValueError(f"c of {name!r} is nowhere in the box positive and finite.")
    if not speeds:
        raise ValueError("There is no fluid among the materials: give some region a Material.")
    return speeds
