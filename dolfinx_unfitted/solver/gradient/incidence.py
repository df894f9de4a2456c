"""The derivative of a plane wave's load in the material through which it enters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.sources import PlaneWave
from dolfinx_unfitted.solver.gradient.adjoint_field import Iterates
from dolfinx_unfitted.sources.inlet import Inlet
from dolfinx_unfitted.sources.plane_wave import plane_wave_load
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["Incidence", "inlet_regions"]

_STEP = 1e-4


def inlet_regions(d: Discretisation, waves: Sequence[PlaneWave]) -> set[int]:
    """Those through which some waves enter. Collective."""
    inlets = [Inlet(d.equations, d.boundary, wave.direction) for wave in waves]
    own = {k for inlet in inlets for cells in inlet.cells for k in cells.regions.tolist()}
    return set().union(*d.equations.comm.allgather(own))


class Incidence:
    """Gathers dF(a) for one number of one material, by central differences of the load. Collective.

    Args:
        operator: What is stepped.
        warp: That of the forward run.
        waves: The plane waves.
        materials: All of them, by name.
        discretise: Makes the same problem with other materials.
        name: The region.
        key: "rho" or "c".

    Attributes:
        total: This rank's share of the sum.
    """

    size = 0

    def __init__(
        self,
        operator: Operator,
        warp: Warp,
        waves: Sequence[PlaneWave],
        materials: Mapping[str, Material | Obstacle],
        discretise: Callable[[Mapping[str, Material | Obstacle]], Discretisation],
        name: str,
        key: str,
    ) -> None:
        self.name, self.key, self.total, self._loads = name, key, 0.0, []
        # A wave enters through a lossless fluid, so no attenuation need be fitted again.
        plain = {
            n: replace(m, attenuation=None) for n, m in materials.items() if isinstance(m, Material)
        }
        value = getattr(plain[name], key)
        for change in (-_STEP * value, _STEP * value):
            d = discretise(
                {**materials, **plain, name: replace(plain[name], **{key: value + change})}
            )
            for wave in waves:
                load = plane_wave_load(wave, d.equations, d.flux, d.boundary)
                series = Warp.load(warp, load.amplitudes) / (2 * change)
                self._loads.append((operator.layout.find(load.slots), load.shapes, series))

    def take(self, z: np.ndarray, out: np.ndarray) -> None:
        """It needs nothing of the forward run."""

    def add(self, num_steps: int, sample: np.ndarray, iterates: Iterates) -> None:
        """Add the work of the change of the load on the adjoint field at one step."""
        for slots, shapes, series in self._loads:
            self.total += iterates.now[slots] @ (shapes @ series[num_steps])
