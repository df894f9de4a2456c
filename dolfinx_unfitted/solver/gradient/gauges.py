"""Products of the two fields at some points, summed over the steps."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from scipy import sparse

from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.linalg.rows import Rows, add_product
from dolfinx_unfitted.matrixfree.state import EliminatedFlux
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.solver.gradient.adjoint_field import Inertia, Iterates

__all__ = ["Gauges", "Products", "Sites"]


class Sites(NamedTuple):
    """Some points, the same on every rank.

    Attributes:
        points: As x + iy.
        normals: A unit vector at each, likewise. The tangent is i times that.
        cells: Shape (2, n): those that give the pressure and the tangential flux, and those that
            give the normal flux. The two differ only on an interface.
    """

    points: np.ndarray
    normals: np.ndarray
    cells: np.ndarray


class Products(NamedTuple):
    """The sums at some sites.

    Attributes:
        mass: That of w times the adjoint's lossless inertia.
        excess: Shape (2, n): that of w times what attenuation adds to it, in each of the two cells.
        flux: Shape (2, 2, n): that of q_i times the adjoint's q_j, for the normal and the tangent.
    """

    mass: np.ndarray
    excess: np.ndarray
    flux: np.ndarray

    def at(self, sites: slice) -> "Products":
        """Those at some of the sites."""
        return Products(*(values[..., sites] for values in self))


class Gauges:
    """Gathers the `Products` at this rank's share of some sites. Collective.

    Attributes:
        size: The number of values that it keeps of a step of the forward run.
    """

    def __init__(
        self,
        representation: EliminatedFlux,
        materials: Sequence[Material | Obstacle],
        step: float,
        sites: Sites,
    ) -> None:
        operator, e = representation.system, representation.discretisation.equations
        self._comm, self._own = e.comm, e.mesh.owner[sites.cells[0]] == e.comm.rank
        points, normals, cells = (values[..., self._own] for values in sites)
        probe, n = Probe(e.pressure, []), len(points)
        probe.points, probe.cells = as_real(np.tile(points, 2)), cells.ravel()
        pressure = probe.matrix(e.pressure)
        unknowns = np.unique(pressure.indices)
        self._inertia = Inertia(operator, materials, step, probe.groups(), unknowns)
        self._pressure = pressure[:, unknowns]

        # The probe has x and y of the flux in the first cells, and then in the second.
        rows, columns = np.arange(2 * n).repeat(2), np.roll(np.arange(4 * n), 2 * n)
        stretch = representation.discretisation.layer.stretch(probe.points).T
        directions = as_real(np.append(normals, 1j * normals)) / stretch
        along = sparse.csr_array((directions.ravel(), (rows, columns)), (2 * n, 4 * n))
        on_w, on_phi = (along @ matrix for matrix in representation.flux_at(probe).matrices)
        first = self._pressure[:n]
        on_slots = first.data, self._inertia.slots[first.indices].astype(np.int32), first.indptr
        self._of_w = Rows.of(sparse.vstack([sparse.csr_array(on_slots, (n, operator.size)), on_w]))
        self._flux, self._of_inertia = Rows.of(on_w), Rows.of(first)
        self._phi_slots = np.unique(on_phi.indices)
        self._of_phi = on_phi[:, self._phi_slots]
        self.size, self._scratch = 3 * n, np.empty(len(unknowns))
        self._adjoint, self._sums = np.zeros((5, n)), np.zeros((3, 5, n))

    def take(self, z: np.ndarray, out: np.ndarray) -> None:
        """Write w and its normal and tangential flux to `out`."""
        out[:] = 0
        add_product(*self._of_w, z, out, 0.0)

    def add(self, num_steps: int, sample: np.ndarray, iterates: Iterates) -> None:
        """Add the products of what was taken with the adjoint field at that step."""
        adjoint, flux = self._adjoint, self._adjoint[1:3].reshape(-1)
        self._inertia.lossless(iterates, self._scratch)
        add_product(*self._of_inertia, self._scratch, adjoint[0], 0.0)
        add_product(*self._flux, iterates.now, flux, 0.0)
        if len(self._phi_slots):
            flux += self._of_phi @ iterates.rate(self._phi_slots)
        if self._inertia.lossy:
            adjoint[3:] = (self._pressure @ self._inertia.excess(iterates)[0]).reshape(2, -1)
        self._sums += sample.reshape(3, 1, self.size // 3) * adjoint

    def products(self, stride: int) -> Products:
        """Those at all sites, if samples were some steps apart. Collective."""
        sums = np.zeros((3, 5, len(self._own)))
        sums[..., self._own] = stride * self._sums
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        return Products(sums[0, 0], sums[0, 3:], sums[1:, 1:3])
