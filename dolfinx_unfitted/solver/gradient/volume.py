"""The derivatives in the density and the speed at each quadrature point of some regions.

    dJ = integral of  kappa w a'' (d rho / rho + 2 dc / c)  +  q . q+ d rho

The points and the weights are those of the method itself, so that these are the derivatives of what
it computes, however rough the change.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.rows import Rows, add_product, take
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.solver.gradient.adjoint_field import Inertia, Iterates
from dolfinx_unfitted.solver.gradient.cells import QuadrilateralSums, TriangleSums, WallSums
from dolfinx_unfitted.solver.gradient.fluids import Fluids

__all__ = ["Slopes", "Volume"]


class Slopes(NamedTuple):
    """The derivatives, shape (m, k), in "rho" or "c" at points (m, k, 2) of m regions."""

    key: str
    regions: np.ndarray
    points: np.ndarray
    values: np.ndarray


class Volume:
    """Gathers the products of the two fields in this rank's cells of some regions. Collective.

    Its vectors have the unknowns that those cells need, and then their hanging nodes.

    Args:
        operator: What is stepped.
        fluids: The materials.
        step: In s.
        regions: Whether each is wanted.

    Attributes:
        size: The number of values that it keeps of a step of the forward run.
    """

    def __init__(
        self, operator: Operator, fluids: Fluids, step: float, regions: np.ndarray
    ) -> None:
        d, self._fluids = operator.discretisation, fluids
        space, dofmap = d.equations.pressure, d.equations.pressure.dofmap
        quadrilaterals, triangles = (cells[regions[cells.regions]] for cells in space.cells)
        cells: list[Cells] = [
            quadrilaterals,
            triangles,
            triangles[d.flux.gives_flux(triangles)].across(),
        ]
        used = np.zeros(dofmap.num_nodes, dtype=bool)
        for group in cells:
            used[space.nodes(group)] = True
        constraints = dofmap.constraints[np.flatnonzero(used[dofmap.num_local :])]
        used[constraints.indices] = True
        unknowns, places = np.flatnonzero(used[: dofmap.num_local]), np.cumsum(used) - 1
        self.size, self._hanging = len(unknowns), Rows.of(constraints[:, unknowns])
        self._inertia = Inertia(operator, fluids.materials, step, cells, unknowns)

        # w, a, and the inertia for rho and for c, which only attenuation sets apart.
        self._fields = np.zeros((3 + self._inertia.lossy, used.sum()))
        self._nodal = np.zeros_like(self._fields[2:])
        self._parts: list[QuadrilateralSums | TriangleSums] = [
            QuadrilateralSums(operator, fluids, quadrilaterals, places)
        ]
        self._parts += [
            TriangleSums(operator, blocks, places, len(self._nodal))
            for blocks in d.flux.blocks([triangles])
        ]
        self._walls = WallSums(d, regions, places)

    def take(self, z: np.ndarray, out: np.ndarray) -> None:
        """Write w at the unknowns to `out`."""
        take(z, self._inertia.slots, out)

    def add(self, num_steps: int, sample: np.ndarray, iterates: Iterates) -> None:
        """Add the products of what was taken with the adjoint field at that step."""
        fields, n = self._fields, self.size
        fields[0, :n] = sample
        take(iterates.now, self._inertia.slots, fields[1])
        self._inertia.lossless(iterates, fields[2])
        if self._inertia.lossy:
            fields[2:, :n] = fields[2, :n] + self._inertia.excess(iterates)
        for field in fields if fields.shape[1] > n else ():
            add_product(*self._hanging, field, field[n:], 0.0)
        for inertia, sums in zip(fields[2:], self._nodal, strict=True):
            _add_products(fields[0], inertia, sums)
        for part in self._parts:
            part.add(fields, iterates)
        self._walls.add(fields[0], iterates, self._inertia.slots)

    def slopes(self, stride: int) -> Iterator[Slopes]:
        """This rank's share of the derivatives, if samples were some steps apart."""
        fluids = self._fluids
        for part in self._parts:
            for regions, points, weights, masses, flux in part.sums(self._nodal):
                rho, kappa = fluids.at(points, regions)
                weights = stride * weights * fluids.swept(points)
                of_rho = flux if masses is None else flux + kappa * masses[0] / rho
                yield Slopes("rho", regions, points, weights * of_rho)
                if masses is not None:
                    of_c = 2 * kappa * masses[-1] * np.sqrt(kappa * rho)
                    yield Slopes("c", regions, points, weights * of_c)
        for wall, regions, points, products in self._walls.sums():
            rho, kappa = fluids.at(points, regions)
            z = np.sqrt(rho / kappa)
            change = (wall.admittance(z * 1.0001) - wall.admittance(z / 1.0001)) / np.log(1.0001**2)
            relative = -stride * change * products * fluids.swept(points)
            yield Slopes("rho", regions, points, relative / rho)
            yield Slopes("c", regions, points, relative * rho / z)


@kernel
def _add_products(x: np.ndarray, y: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(sums)):
        sums[i] += x[i] * y[i]
