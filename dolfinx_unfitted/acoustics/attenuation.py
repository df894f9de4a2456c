"""The term of attenuation: relaxations of the compliance, each with a memory at every unknown.

    M (u + sum of b_l xi_l)' = ...,        tau_l xi_l' + xi_l = u

M has the compliance at infinite frequency. A PML stretches the whole left side, so its C and E act
on the same sum. The energy gains the sum of b_l xi_l^T M xi_l / 2, and then never grows.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.equations import Equations, field_labels
from dolfinx_unfitted.acoustics.fitting import LOOSEST, Fits, loss_at, lossy_regions, some_points
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.materials import Material, Obstacle, Property
from dolfinx_unfitted.model.relaxation import Relaxation

__all__ = ["AttenuationTerm", "Loss", "LossyRegion", "losses_of"]


class Loss:
    """The attenuation of one material, fitted. Some points of its region show whether it varies.

    Attributes:
        at: Gives the loss at positions of shape (3, n); one number if it does not vary.
        unrelaxed: Its speed at infinite frequency.
    """

    def __init__(self, name: str, material: Material, points: np.ndarray, fits: Fits) -> None:
        assert material.attenuation
        self.at, self.sound = partial(loss_at, name, material), fits.sound
        self.varies, self.largest = self.at(points).ndim > 0, fits.regions[name].largest
        self.relaxation = Relaxation(
            material.attenuation, fits.regions[name], self.varies, self.sound
        )
        c, fit = material.c, self.relaxation

        def speed(x: np.ndarray) -> np.ndarray:
            return (c(x) if callable(c) else c) / np.sqrt(
                fit.unrelaxed(self.at(x) if self.varies else 0)
            )

        self.unrelaxed: Property = speed if self.varies or callable(c) else float(speed(points))


def losses_of(
    mesh: UnfittedMesh, materials: Mapping[str, Material | Obstacle], fits: Fits | None
) -> dict[str, Loss]:
    """Those of the lossy regions, by name. They are the same on every rank."""
    losses = {}
    for k, name, material in lossy_regions(mesh, materials):
        if fits and fits.regions[name].largest:
            losses[name] = loss = Loss(name, material, some_points(mesh, k), fits)
            warn(mesh.comm, _poor_fit(name, loss.relaxation.error, fits.sound.accuracy))
    return losses


def _poor_fit(name: str, error: float, accuracy: float) -> str | None:
    if error <= 2 * max(accuracy, LOOSEST):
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
