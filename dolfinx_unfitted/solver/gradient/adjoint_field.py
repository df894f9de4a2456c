"""What the terms of A need of the adjoint field, at one step.

The mass acts on the *inertia* a'' + (sx + sy) a' + sx sy a, where sx and sy are a PML's damping.
Attenuation multiplies it by a function of frequency, which the run's own relaxations supply.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted.acoustics.attenuation import LossyRegion
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.model.attenuation import Attenuation
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.relaxation import Sound

__all__ = ["Inertia", "Iterates"]

# A loss that varies is fitted at this many values, and interpolated.
_LOSSES = 17


class Iterates(NamedTuple):
    """Three successive vectors of a run, and the step between them in s."""

    before: np.ndarray
    now: np.ndarray
    after: np.ndarray
    step: float

    def rate(self, slots: np.ndarray) -> np.ndarray:
        """The central difference at some slots."""
        return (self.after[slots] - self.before[slots]) / (2 * self.step)


class Inertia:
    """That at some ascending local unknowns. Collective.

    Args:
        operator: What is stepped.
        materials: That of each region.
        step: In s.
        cells: This rank's cells that need those unknowns.
        unknowns: The unknowns.

    Attributes:
        slots: Those of the unknowns.
        lossy: Whether any of them has attenuation.
    """

    def __init__(
        self,
        operator: Operator,
        materials: Sequence[Material | Obstacle],
        step: float,
        cells: Sequence[Cells],
        unknowns: np.ndarray,
    ) -> None:
        d, self.slots = operator.discretisation, operator.layout.find(unknowns).astype(np.uint32)
        space, damped = d.equations.pressure, np.zeros_like(d.layer.cells)
        damped[np.concatenate([group.indices for group in d.layer.among(cells)])] = True
        self._damping = np.zeros((2, len(unknowns)), dtype=np.float32)
        if d.equations.comm.allreduce(damped.any()):
            # The master of a hanging node may belong only to a neighbour of those cells.
            near = np.flatnonzero(space.cell_maxima(space.node_maxima(damped)))
            x = space.positions(by_shape(d.equations.mesh.induced, near))[unknowns]
            sx, sy = np.nan_to_num(d.layer.damping(x.T))
            self._damping[:] = (sx + sy) * step / 2, sx * sy * step**2

        self._losses = []
        if d.attenuation and operator.relaxations:
            for region, memory in zip(
                d.attenuation.regions, operator.relaxations.slots, strict=True
            ):
                _, ours, theirs = np.intersect1d(unknowns, region.unknowns, True, True)
                if len(ours):
                    law = getattr(materials[region.number], "attenuation")  # noqa: B009
                    loss = region.loss[theirs] if region.loss.ndim else region.loss[None]
                    shares = _shares(law, region, loss, d.attenuation.sound, step)
                    slots = np.vstack([self.slots[ours], memory[:, theirs]]).astype(np.uint32)
                    self._losses.append((ours, slots, self._damping[:, ours].copy(), shares))
        self.lossy = bool(self._losses)

    def lossless(self, iterates: Iterates, out: np.ndarray) -> None:
        """Write it to the start of `out`."""
        _inertia(*iterates, self.slots, self._damping, out)

    def excess(self, iterates: Iterates) -> np.ndarray:
        """What attenuation adds to it for a change of rho, and for one of c: shape (2, n)."""
        result = np.zeros((2, len(self.slots)))
        for places, slots, damping, shares in self._losses:
            values = np.empty(slots.shape)
            for row, out in zip(slots, values, strict=True):
                _inertia(*iterates, row, damping, out)
            constant = shares.shape[2] == 1
            result[:, places] = shares[..., 0] @ values if constant else (shares * values).sum(1)
        return result


def _shares(
    law: Attenuation, region: LossyRegion, loss: np.ndarray, sound: Sound, step: float
) -> np.ndarray:
    """The weights of the field and of each relaxation in the excess, shape (2, 1 + l, losses).

    With the law's compliance C, kappa is C / (rho c^2). So C - 1 is the excess for rho, and that
    less (c / 2) dC/dc is the one for c. A loss in dB/cm is in proportion to c, and a Q is not.
    """
    omega, weights = sound.omega, sound.weights
    seen = omega / np.sqrt(np.maximum(1 - (omega * step / 2) ** 2, 0.25))
    columns = weights[:, None] / (1 + 1j * np.outer(seen, np.append(0, region.relaxation.times)))
    power = np.log2(np.divide(*(law.loss(lambda f: 1.0 if callable(f) else f, c) for c in (2, 1))))

    def fit(loss: float) -> np.ndarray:
        low, middle, high = (law.compliance(loss * k, omega) for k in (0.999, 1, 1.001))
        b = (weights * np.array([middle - 1, middle - 1 - power * (high - low) / 0.004])).T
        parts = np.vstack([columns.real, columns.imag]), np.vstack([b.real, b.imag])
        return np.linalg.lstsq(*parts, rcond=1e-6)[0].T

    if not region.loss.ndim:
        return fit(loss[0])[..., None]
    losses = np.linspace(0, loss.max(), _LOSSES)
    table = np.stack([fit(x) for x in losses], axis=2)
    return np.array([[np.interp(loss, losses, values) for values in part] for part in table])


@kernel
def _inertia(
    before: np.ndarray,
    now: np.ndarray,
    after: np.ndarray,
    step: float,
    slots: np.ndarray,
    damping: np.ndarray,
    out: np.ndarray,
) -> None:
    scale = 1 / step**2
    for i in range(len(slots)):
        a, b, c = before[slots[i]], now[slots[i]], after[slots[i]]
        out[i] = scale * (a - 2 * b + c + damping[0, i] * (c - a) + damping[1, i] * b)
