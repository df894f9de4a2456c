"""The term of attenuation: relaxations of the compliance, each with a memory at every unknown.

    M (u + sum of b_l xi_l)' = ...,        tau_l xi_l' + xi_l = u

M has the compliance at infinite frequency. A PML stretches the whole left side, so its C and E act
on the same sum. The energy gains the sum of b_l xi_l^T M xi_l / 2, and then never grows.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.equations import Equations, field_labels
from dolfinx_unfitted.acoustics.medium import in_order, sample_points
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.materials import Material, Property
from dolfinx_unfitted.model.relaxation import Relaxation, Sound
from dolfinx_unfitted.model.resolution import PowerSpectrum, error_in_space, spectra_of
from dolfinx_unfitted.model.wavelets import Wavelet

__all__ = ["AttenuationTerm", "Loss", "LossyRegion", "losses_of", "sound_on"]

# A mesh that was not made for an accuracy gets a fifth of its cells' error, but no worse than this.
_LOOSEST = 1e-4
# At this loss a wave has lost 99.8% within a wavelength. More is a slip of units.
_MOST_LOSS = 1.0
_FREQUENCIES = 64


def sound_on(
    mesh: UnfittedMesh, speed: float, degree: int, wavelets: Sequence[Wavelet] | None
) -> Sound:
    """That of some wavelets, or else all from the box's lowest mode to what its cells resolve.

    Args:
        mesh: The mesh.
        speed: The least speed of sound, times two for each level of its region's cells.
        degree: That of the elements.
        wavelets: Those of all sources, or None if they do not tell of all the sound.
    """
    grid = mesh.induced.grid
    transit, duration = grid.spacing.max() / speed, 2 * np.hypot(*grid.spacing * grid.shape) / speed
    omega = np.geomspace(1 / duration, 2 * degree / transit, 4 * _FREQUENCIES)
    amplitudes, error = np.minimum(1, (degree / (2 * omega * transit)) ** 8), _LOOSEST
    window = duration + 2 * max([0, *(getattr(wavelet, "delay", 0) for wavelet in wavelets or ())])
    with suppress(ValueError):  # there are none, or they are too rough to have a band
        spectra = spectra_of(wavelets or [], 4 * window, _LOOSEST)
        amplitudes = np.sqrt(np.max([_smoothed(s, omega) for s in spectra], axis=0))
        error = max(error_in_space(spectrum, degree, transit, duration) for spectrum in spectra)
    accuracy = mesh.accuracy or float(np.clip(error / 5, 1e-5, _LOOSEST))
    heard = omega[amplitudes > min(accuracy, 0.01)]
    some = np.geomspace(heard[0], heard[-1] * 1.01, _FREQUENCIES)
    # Without an accuracy to go by, the weak ends of the band are fitted better than they need.
    weights = np.interp(some, omega, amplitudes) ** (1 if mesh.accuracy else 0.5)
    return Sound(some, weights, duration, accuracy)


def _smoothed(spectrum: PowerSpectrum, omega: np.ndarray) -> np.ndarray:
    """Its energy in each of some intervals that are even in the logarithm, over the most."""
    cumulative = np.interp(omega, spectrum.omega, np.cumsum(spectrum.shares) - spectrum.shares / 2)
    energy = np.maximum(np.gradient(cumulative), 0) / omega
    if not energy.any():
        raise ValueError("The spectrum lies beyond what the grid holds.")
    return energy / energy.max()


class Loss:
    """The attenuation of one material, fitted.

    Attributes:
        unrelaxed: Its speed at infinite frequency.
    """

    def __init__(self, name: str, material: Material, points: np.ndarray, sound: Sound) -> None:
        assert material.attenuation
        self._name = name
        self._material = material
        self._law = material.attenuation
        self.sound = sound
        losses = self.at(points)
        self.varies, self.largest = losses.ndim > 0, float(losses.max())
        if not self.largest:
            return
        # Between the points that were tried, the loss may be a little higher.
        self.relaxation = Relaxation(
            self._law, self.largest * (1 + 0.2 * self.varies), self.varies, sound
        )
        c, fit = material.c, self.relaxation

        def speed(x: np.ndarray) -> np.ndarray:
            return (c(x) if callable(c) else c) / np.sqrt(
                fit.unrelaxed(self.at(x) if self.varies else 0)
            )

        self.unrelaxed: Property = speed if self.varies or callable(c) else float(speed(points))

    def at(self, x: np.ndarray) -> np.ndarray:
        """The loss at positions of shape (3, n); one number if it does not vary."""
        loss = np.asarray(
            self._law.loss(lambda f: f(x) if callable(f) else f, self._material.c), float
        )
        if (bad := ~((loss >= 0) & (loss < _MOST_LOSS))).any():
            k = bad.argmax()
            place = f" at ({x[0, k]:.6g}, {x[1, k]:.6g})" if loss.ndim else ""
            raise ValueError(
                f"{self._name!r} loses {54.6 * loss.flat[k]:.3g} dB in a wavelength{place}: check "
                "the units of its attenuation, which must be from 0 to 54 dB in a wavelength."
            )
        return loss


def losses_of(
    mesh: UnfittedMesh,
    materials: Mapping[str, Any],
    degree: int,
    wavelets: Sequence[Wavelet] | None,
) -> dict[str, Loss]:
    """Those of the lossy regions, by name. They are the same on every rank."""
    induced, listed = mesh.induced, in_order(mesh, materials)
    fluids = [(k, m) for k, m in enumerate(listed) if isinstance(m, Material)]
    if not any(material.attenuation for _, material in fluids):
        return {}
    points, speeds = {}, []
    losses: dict[str, Loss] = {}
    for k, material in fluids:
        points[k] = x = np.pad(sample_points(mesh, k).T, [(0, 1), (0, 0)])
        levels = induced.levels[induced.regions[: len(induced.levels)] == k]
        speed = np.min(material.c(x) if callable(material.c) else material.c)
        speeds.append(speed * 2 ** (levels.min() if len(levels) else 0))
    sound = sound_on(mesh, min(speeds), degree, wavelets)
    for k, material in fluids:
        if material.attenuation and (induced.regions == k).any():
            loss = Loss(induced.names[k], material, points[k], sound)
            if loss.largest:
                losses[induced.names[k]] = loss
                warn(mesh.comm, _poor_fit(induced.names[k], loss.relaxation.error, sound.accuracy))
    return losses


def _poor_fit(name: str, error: float, accuracy: float) -> str | None:
    if error <= 2 * max(accuracy, _LOOSEST):
        return None
    return (
        f"No passive fluid follows the attenuation of {name!r} at all of these frequencies: the "
        f"nearest changes a wave by up to {error:.1g}. Its loss is too strong for its exponent."
    )


class LossyRegion(NamedTuple):
    """A region's number and local unknowns, its fit, and its loss at each unknown or at all."""

    number: int
    unknowns: np.ndarray
    relaxation: Relaxation
    loss: np.ndarray

    def strengths(self, lag: float = 0.0) -> np.ndarray:
        """The b_l, shape (l, unknowns), or (l, 1) if they do not vary."""
        return self.relaxation.strengths(np.atleast_1d(self.loss), lag)


class AttenuationTerm:
    """The `Term` of all lossy regions. Collective.

    Attributes:
        regions: Each of them, on every rank.
        sound: What they were fitted for.
    """

    def __init__(self, equations: Equations, losses: Mapping[str, Loss]) -> None:
        self._space, mesh = equations.pressure, equations.mesh.induced
        self.memory = np.zeros(len(mesh.regions), dtype=bool)
        self.sound = next(iter(losses.values())).sound
        owners = self._space.node_maxima(mesh.regions)
        order = np.argsort(owners, kind="stable").astype(np.int32)
        starts = np.searchsorted(owners[order], np.arange(len(mesh.names) + 1))
        x = (
            self._space.positions(self._space.cells)
            if any(loss.varies for loss in losses.values())
            else None
        )
        self.regions = []
        self._largest = [(loss.relaxation, loss.largest) for loss in losses.values()]
        with collective(equations.comm):
            for name, loss in losses.items():
                k = mesh.names.index(name)
                unknowns, value = order[starts[k] : starts[k + 1]], np.array(loss.largest)
                if loss.varies and x is not None:
                    value = loss.at(np.pad(x[unknowns].T, [(0, 1), (0, 0)]))
                self.regions.append(LossyRegion(k, unknowns, loss.relaxation, value))

    def damping(self) -> tuple[sparse.sparray, sparse.sparray]:
        """None: all of its loss goes through its memory."""
        zero = sparse.csr_array(2 * (self._space.dofmap.num_local,))
        return zero, zero

    def flux_rates(self) -> Sequence[ufl.Form]:
        """None: its memory is in the pressure."""
        return ()

    def fastest_decay(self, frequency: float) -> float:
        """That of the fastest relaxation, with all of the strength."""
        return max(
            (1 + fit.strengths(loss, 0).sum()) / fit.times.min() for fit, loss in self._largest
        )

    def implicit(self, lag: float) -> np.ndarray:
        """What central differences add to the mass of each local unknown, relative to it."""
        result = np.zeros(self._space.dofmap.num_local)
        for region in self.regions if lag else ():
            result[region.unknowns] = lag / (region.relaxation.times + lag) @ region.strengths(lag)
        return result

    def fields(self, memory: Sequence[np.ndarray]) -> np.ndarray:
        """sqrt(b_l) xi_l at all local unknowns, given each region's xi, shape (l, unknowns)."""
        fields = np.zeros((max(map(len, memory)), self._space.dofmap.num_local))
        for region, values in zip(self.regions, memory, strict=True):
            fields[: len(values), region.unknowns] = np.sqrt(region.strengths()) * values
        return fields

    def labels(self, region: LossyRegion) -> np.ndarray:
        """Names for a region's xi, shape (l, unknowns), that are the same in any partition."""
        numbers = np.arange(len(region.relaxation.times), dtype=np.int64)[:, None]
        return field_labels(self._space, region.unknowns, 1 + numbers)
