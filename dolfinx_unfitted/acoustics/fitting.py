"""What the attenuation of a problem is fitted for, and the fits that it gets."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.medium import in_order, sample_points
from dolfinx_unfitted.fem.cells import by_shape
from dolfinx_unfitted.fem.elements import element
from dolfinx_unfitted.fem.forms.form import chunks
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.materials import Material, Materials
from dolfinx_unfitted.model.relaxation import Fit, Sound, cheapest_fit
from dolfinx_unfitted.model.resolution import error_in_space
from dolfinx_unfitted.model.rules import share_of
from dolfinx_unfitted.model.spectra import PowerSpectrum, spectra_of
from dolfinx_unfitted.model.wavelets import Wavelet, last_sound

__all__ = [
    "LOOSEST",
    "Fits",
    "Fitter",
    "fits_for",
    "loss_at",
    "lossy_regions",
    "some_points",
    "sound_on",
]

LOOSEST = 1e-4
"""A mesh that was not made for an accuracy gets a fifth of its cells' error, but no worse."""

# At this loss a wave has lost 99.8% within a wavelength. More is a slip of units.
_MOST_LOSS = 1.0
_FREQUENCIES = 64
# A designed problem keeps its accuracy until the losses have left so little of a pulse.
_FAINTEST = 1e-3

type Wavelets = Sequence[Wavelet] | None


@dataclass(frozen=True, eq=False)
class Fits:
    """The sound that some regions are fitted for, and the fit of each, by name."""

    sound: Sound
    regions: Mapping[str, Fit]

    def record(self) -> dict[str, Any]:
        """All of it, for JSON."""
        sound = {key: np.asarray(value).tolist() for key, value in asdict(self.sound).items()}
        return {"sound": sound, "regions": {n: asdict(fit) for n, fit in self.regions.items()}}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Fits":
        """The inverse of `record`."""
        sound = record["sound"] | {k: np.array(record["sound"][k]) for k in ("omega", "weights")}
        return cls(Sound(**sound), {name: Fit(**fit) for name, fit in record["regions"].items()})

    def suit(self, mesh: UnfittedMesh, materials: Materials) -> bool:
        """Whether they are for the same lossy regions, and for the same loss in a uniform one."""
        lossy = lossy_regions(mesh, materials)
        losses = {name: loss_at(name, m, some_points(mesh, k)) for k, name, m in lossy}
        return losses.keys() == self.regions.keys() and all(
            loss.ndim or np.isclose(loss, self.regions[name].largest, rtol=1e-12, atol=0)
            for name, loss in losses.items()
        )


type Fitter = Callable[[UnfittedMesh, Materials, int, Wavelets, Design | None], Fits | None]


def fits_for(
    mesh: UnfittedMesh, materials: Materials, degree: int, wavelets: Wavelets, design: Design | None
) -> Fits | None:
    """The cheapest fits that are accurate enough, or None without attenuation. Collective.

    Args:
        mesh: The mesh.
        materials: Those of its regions.
        degree: That of the elements.
        wavelets: Those of all sources, or None if they do not tell of all the sound.
        design: What the mesh was chosen by, if it was.
    """
    with collective(mesh.comm):
        lossy = lossy_regions(mesh, materials)
        found = np.array([_largest(mesh, degree, *region) for region in lossy])
    if not lossy:
        return None
    mesh.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)

    def spectra(duration: float) -> list[PowerSpectrum]:
        return spectra_of(wavelets or [], 4 * (duration + last_sound(wavelets or ())), LOOSEST)

    with collective(mesh.comm):
        sound = sound_on(mesh, materials, degree, spectra, design.duration if design else None)
        regions = {
            name: cheapest_fit(material.attenuation, largest, bool(varies), sound)
            for (_, name, material), (largest, varies) in zip(lossy, found.tolist(), strict=True)
        }
    return Fits(sound, regions)


def sound_on(
    mesh: UnfittedMesh,
    materials: Materials,
    degree: int,
    spectra_within: Callable[[float], list[PowerSpectrum]],
    run: float | None = None,
) -> Sound:
    """The sound of some spectra, or else all from the box's lowest mode to what its cells resolve.

    Args:
        mesh: The mesh.
        materials: Those of its regions.
        degree: That of the elements.
        spectra_within: Gives the spectra, for how long the sound travels; or raises ValueError.
        run: The duration of the run, if it is known. The fit then serves what is left to arrive.
    """
    grid, speed = mesh.induced.grid, _least_speed(mesh, materials)
    transit, duration = grid.spacing.max() / speed, 2 * np.hypot(*grid.spacing * grid.shape) / speed
    omega = np.geomspace(1 / max(duration, run or 0), 2 * degree / transit, 4 * _FREQUENCIES)
    amplitudes, error = np.minimum(1, (degree / (2 * omega * transit)) ** 8), LOOSEST
    duration = run or duration
    with suppress(ValueError):  # there are none, or they are too rough to have a band
        spectra = spectra_within(duration)
        amplitudes = np.sqrt(np.max([_smoothed(s, omega) for s in spectra], axis=0))
        error = max(error_in_space(spectrum, degree, transit, duration) for spectrum in spectra)
    accuracy = mesh.accuracy or float(np.clip(error / 5, 1e-5, LOOSEST))
    accuracy = share_of(accuracy) if run else accuracy
    # Losses leave the low frequencies, however weak they were at the source.
    faintest = _FAINTEST if run else None
    floors = np.where(omega < omega[amplitudes.argmax()], faintest or 1, 1)
    heard = omega[amplitudes > min(accuracy, 0.01) * floors]
    some = np.geomspace(heard[0], heard[-1] * 1.01, _FREQUENCIES)
    # Without an accuracy to go by, the weak ends of the band are fitted better than they need.
    weights = np.interp(some, omega, amplitudes) ** (1 if mesh.accuracy else 0.5)
    return Sound(some, weights, float(duration), accuracy, faintest)


def lossy_regions(mesh: UnfittedMesh, materials: Materials) -> list[tuple[int, str, Any]]:
    """The number, the name and the material of each region that has cells and attenuation."""
    listed, induced = in_order(mesh, materials), mesh.induced
    return [
        (k, induced.names[k], material)
        for k, material in enumerate(listed)
        if getattr(material, "attenuation", None) and (induced.regions == k).any()
    ]


def loss_at(name: str, material: Material, x: np.ndarray) -> np.ndarray:
    """The loss of a region at positions of shape (3, n); one number if it does not vary."""
    assert material.attenuation
    loss = material.attenuation.loss(lambda f: f(x) if callable(f) else f, material.c)
    loss = np.asarray(loss, float)
    if (bad := ~((loss >= 0) & (loss < _MOST_LOSS))).any():
        k = bad.argmax()
        place = f" at ({x[0, k]:.6g}, {x[1, k]:.6g})" if loss.ndim else ""
        raise ValueError(
            f"{name!r} loses {54.6 * loss.flat[k]:.3g} dB in a wavelength{place}: check "
            "the units of its attenuation, which must be from 0 to 54 dB in a wavelength."
        )
    return loss


def _largest(
    mesh: UnfittedMesh, degree: int, region: int, name: str, material: Material
) -> tuple[float, float]:
    """The largest loss at the nodes of this rank's share of a region, and 1 if it varies."""
    loss = loss_at(name, material, some_points(mesh, region))
    largest = loss.max()
    share = np.flatnonzero(mesh.induced.regions == region)[mesh.comm.rank :: mesh.comm.size]
    for group in by_shape(mesh.induced, share) if loss.ndim else ():
        nodes = element("pressure", group.shape, degree).basix_element.points
        for cells in chunks(group):
            x = np.pad(cells.push_forward(nodes).reshape(-1, 2).T, [(0, 1), (0, 0)])
            largest = loss_at(name, material, x).max(initial=largest)
    return largest, float(loss.ndim)


def some_points(mesh: UnfittedMesh, region: int) -> np.ndarray:
    """Positions spread over a region, shape (3, n)."""
    return np.pad(sample_points(mesh, region).T, [(0, 1), (0, 0)])


def _least_speed(mesh: UnfittedMesh, materials: Materials) -> float:
    """The least speed of sound, times two for each level of its region's cells."""
    induced, speeds = mesh.induced, []
    for k, material in enumerate(in_order(mesh, materials)):
        if isinstance(material, Material):
            levels = induced.levels[induced.regions[: len(induced.levels)] == k]
            speed = np.min(material.c(some_points(mesh, k)) if callable(material.c) else material.c)
            speeds.append(speed * 2 ** (levels.min() if len(levels) else 0))
    return min(speeds)


def _smoothed(spectrum: PowerSpectrum, omega: np.ndarray) -> np.ndarray:
    """Its energy in each of some intervals that are even in the logarithm, over the most."""
    cumulative = np.interp(omega, spectrum.omega, np.cumsum(spectrum.shares) - spectrum.shares / 2)
    energy = np.maximum(np.gradient(cumulative), 0) / omega
    if not energy.any():
        raise ValueError("The spectrum lies beyond what the grid holds.")
    return energy / energy.max()
