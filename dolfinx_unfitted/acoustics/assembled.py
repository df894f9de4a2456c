"""The equations as the paper has them: first order in (u, q), on assembled PETSc matrices."""

from collections.abc import Sequence

from petsc4py import PETSc

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.attenuation import LossyRegion
from dolfinx_unfitted.acoustics.corners import CornerMemory
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.scaling import Scaling
from dolfinx_unfitted.fem.assembly import block_matrix, distribute, local_matrix
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.timestepping.petsc import MatrixSystem
from dolfinx_unfitted.timestepping.system import NO_FORCE, Force

__all__ = ["AssembledSystem"]


class AssembledSystem:
    """M y' = A y + F for y = (u, q), and with a PML (u, q, w), where w' = u. Collective.

    The corners of PMLs around an axis add psi and psi'.
    Attenuation adds a field xi for each relaxation. A scaled mass adds a last one, which on b is
    W^-1 s K[b, :] u. Off b it is -M_oo^-1 s K_ob times that, which makes W a Schur complement of
    sparse matrices.

    A rank's slots are its local unknowns of each field in turn, ghosts included. In the PETSc
    vectors it has its owned ones in turn. On a soft wall M keeps only its diagonal, and A nothing.

    Attributes:
        mass: M.
        operator: A, which is skew if nothing absorbs.
    """

    order = 1

    def __init__(self, discretisation: Discretisation, scaling: Scaling | None = None) -> None:
        self.discretisation = d = discretisation
        e, self.scaling = d.equations, scaling
        spaces = [e.pressure, e.flux, e.pressure][: 3 if d.flux_rates else 2]
        spaces += [e.flux, e.flux] if d.corners else []
        self.first_relaxation = len(spaces)
        regions = d.attenuation.regions if d.attenuation else []
        count = max((len(region.relaxation.times) for region in regions), default=0)
        spaces += [e.pressure] * (count + bool(scaling))
        dofmaps = [space.dofmap for space in spaces]
        self.starts = np.cumsum([0, *(dofmap.num_local for dofmap in dofmaps)])
        self.size = int(self.starts[-1])

        counts = np.array(e.comm.allgather([dofmap.num_owned for dofmap in dofmaps]))
        firsts = (counts.cumsum() - counts.ravel()).reshape(counts.shape)
        indices = []
        for field, dofmap in enumerate(dofmaps):
            ends, numbers = counts[:, field].cumsum(), dofmap.global_indices()
            shift = firsts[:, field] - ends + counts[:, field]
            indices.append(numbers + shift[np.searchsorted(ends, numbers, "right")])
        where, owned = np.concatenate(indices), int(counts[e.comm.rank].sum())

        mass, operator = self._local_matrices()
        self._free = np.ones(self.size)
        self._free[d.boundary.fixed] = 0
        if d.corners:
            mass, operator = self._with_corners(mass, operator, d.corners)
        if regions:
            mass, operator = self._relaxed(mass, operator, regions, count)
        if scaling:
            self._free[self.starts[-2] + d.boundary.fixed] = 0
            mass, operator = self._scaled(mass, operator, scaling)
        free = sparse.diags_array(self._free)
        mass = free @ mass @ free + sparse.diags_array((1 - self._free) * mass.diagonal())
        self.mass, self.operator = (
            distribute(e.comm, matrix, (where, where), (owned, owned))
            for matrix in (mass, free @ operator @ free)
        )
        self._system = MatrixSystem(self.mass, self.operator, _lu(self.mass) if scaling else None)
        self._global, self._local = self.mass.createVecRight(), PETSc.Vec().createSeq(self.size)
        wanted = PETSc.IS().createGeneral(where.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, wanted, self._local, None)
        self._owned = np.concatenate(
            [start + np.arange(m.num_owned) for start, m in zip(self.starts, dofmaps, strict=False)]
        )

    def derive(self, state: np.ndarray, out: np.ndarray, force: Force = NO_FORCE) -> None:
        """Write y' to `out`. Collective."""
        self._local.array_w[:] = self._free * np.bincount(*force, minlength=self.size)
        self._global.zeroEntries()
        self._scatter(self._local, self._global, addv=True, mode="reverse")
        summed = Force(np.arange(len(self._owned)), self._global.array_r.copy())
        self._system.derive(state[:, self._owned], self._global.array_w, summed)
        self._scatter(self._global, self._local)
        out[:] = self._local.array_r

    def _local_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        d, e = self.discretisation, self.discretisation.equations

        def matrix(form: ufl.Form) -> sparse.csr_array:
            compiled = Form(form)
            with collective(e.comm):
                return local_matrix(compiled)

        masses = [matrix(e.pressure_product(e.u)), matrix(e.flux_product(e.q))]
        gradient, divergence = matrix(e.gradient()), matrix(e.divergence())
        first, second = d.damping()
        rows = [[-first, divergence], [gradient, sparse.csr_array(masses[1].shape)]]
        if d.flux_rates:
            own, other = map(matrix, d.flux_rates)
            drive = other @ _invert_blocks(masses[1], d) @ gradient
            rows = [[-first, divergence, -second], [gradient, -own, drive], [masses[0], None, None]]
            masses.append(masses[0])
        return sparse.block_diag(masses, format="csr"), sparse.block_array(rows, format="csr")

    def _with_corners(
        self, mass: sparse.csr_array, operator: sparse.csr_array, memory: CornerMemory
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The same with psi and psi', which stay zero outside the corners."""
        n, size = self.starts[1], mass.shape[0]
        u, w = (sparse.eye_array(n, size, k=self.starts[field]) for field in (0, 2))
        same = sparse.eye_array(self.starts[2] - n, format="csr")
        own = same[memory.unknowns]
        rows = [
            [operator, u.T @ memory.feedback @ own, None],
            [None, None, same],
            [own.T @ memory.drive @ w, None, -own.T @ sparse.diags_array(memory.decay) @ own],
        ]
        return sparse.block_diag([mass, same, same], "csr"), sparse.block_array(rows, format="csr")

    def _relaxed(
        self,
        mass: sparse.csr_array,
        operator: sparse.csr_array,
        regions: Sequence[LossyRegion],
        count: int,
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The same with the relaxations. The integral of xi, which E needs, is w - tau xi."""
        d, n, size = self.discretisation, self.starts[1], mass.shape[0]
        strengths, times, rates = np.zeros((3, count, n))
        for region in regions:
            tau = region.relaxation.times[:, None]
            for array, values in ((strengths, region.strengths()), (times, tau), (rates, 1 / tau)):
                array[: len(tau), region.unknowns] = values
        diagonal, (first, second) = sparse.diags_array, d.damping(d.volume_terms)
        own, u = mass[:n, :n], sparse.eye_array(n, size)
        on_u = own @ diagonal((strengths * rates).sum(axis=0)) @ u
        if d.flux_rates:
            on_u += (
                second
                @ diagonal(strengths.sum(axis=0))
                @ sparse.eye_array(n, size, k=self.starts[2])
            )
        on_xi = [
            own @ diagonal(b * rate) - first @ diagonal(b) + second @ diagonal(b * tau)
            for b, tau, rate in zip(strengths, times, rates, strict=True)
        ]
        weights = np.tile(own.diagonal(), count)
        decay = diagonal(weights * rates.ravel())
        rows = [
            [operator - u.T @ on_u, u.T @ sparse.hstack(on_xi)],
            [decay @ sparse.vstack(count * [u]), -decay],
        ]
        return sparse.block_diag([mass, diagonal(weights)], format="csr"), sparse.block_array(
            rows, format="csr"
        )

    def _scaled(
        self, mass: sparse.csr_array, operator: sparse.csr_array, scaling: Scaling
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The same with the equation of the auxiliary unknown."""
        flux, n = self.discretisation.flux, len(scaling.stiff)
        with collective(self.discretisation.equations.comm):
            stiffness = scaling.s * flux.stiffness(flux.space.cells)
        rows = sparse.diags_array(1.0 * scaling.stiff) @ stiffness
        across = rows @ sparse.diags_array(1.0 - scaling.stiff)
        self.weight = weight = mass[:n, :n] + scaling.wall_weight + across + across.T
        rows.resize(n, mass.shape[1])
        return (
            sparse.block_array([[mass, rows.T], [-rows, weight]], format="csr"),
            sparse.block_array(
                [
                    [operator, -scaling.gamma * rows.T],
                    [scaling.gamma * rows, -scaling.gamma * weight],
                ],
                format="csr",
            ),
        )


def _lu(matrix: PETSc.Mat) -> PETSc.KSP:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.pc.setType("lu")
    solver.pc.setFactorSolverType("mumps")
    solver.pc.setFactorSetUpSolverType()
    solver.pc.getFactorMatrix().setMumpsIcntl(14, 300)  # room for pivots that are put off
    return solver


def _invert_blocks(mass: sparse.csr_array, d: Discretisation) -> sparse.csr_array:
    """The inverse of the flux mass in the cells of the PML, and zero elsewhere."""
    inverse = sparse.csr_array(mass.shape)
    for blocks in d.flux.blocks(d.with_memory(d.flux.space.cells)):
        nodes, tensors = d.flux.space.nodes(blocks.cells), np.linalg.inv(blocks.mass)[blocks.index]
        inverse += block_matrix(tensors, nodes, nodes, mass.shape)
    return inverse
