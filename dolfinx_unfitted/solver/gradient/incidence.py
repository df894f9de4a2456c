"""The derivative of a plane wave's load in the material through which it enters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.model.materials import Material, Obstacle, Property
from dolfinx_unfitted.model.sources import PlaneWave
from dolfinx_unfitted.solver.gradient.adjoint_field import Iterates
from dolfinx_unfitted.sources.inlet import Inlet
from dolfinx_unfitted.sources.plane_wave import plane_wave_load
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["Incidence", "inlet_nodes"]

_STEP = 1e-4


def inlet_nodes(d: Discretisation, waves: Sequence[PlaneWave]) -> dict[int, np.ndarray]:
    """Those of the cells through which some waves enter, shape (n, 2), by region. Collective."""
    e, own = d.equations, [np.zeros((0, 3))]
    for cells in (c for wave in waves for c in Inlet(e, d.boundary, wave.direction).cells):
        x = cells.push_forward(e.pressure.element(cells.shape).basix_element.points)
        own.append(np.c_[cells.regions.repeat(x.shape[1]), x.reshape(-1, 2)])
    rows = np.concatenate(e.comm.allgather(np.concatenate(own)))
    return {int(region): rows[rows[:, 0] == region, 1:] for region in np.unique(rows[:, 0])}


class Incidence:
    """Gathers dF(a) for a constant added to one property, by differences of the load. Collective.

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
        medium, value = operator.discretisation.equations.medium, getattr(plain[name], key)
        typical = medium.density if key == "rho" else medium.phase_speed
        step = _STEP * typical[operator.discretisation.equations.mesh.induced.names.index(name)]
        for change in (-step, step):
            changed = Material(**vars(plain[name]) | {key: _shifted(value, change)})
            d = discretise({**materials, **plain, name: changed})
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


def _shifted(value: Property, change: float) -> Any:
    return (lambda x: value(x) + change) if callable(value) else value + change
