"""Solves with a matrix of the band, which is diagonal but for a ring along each curve."""

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dolfinx_unfitted.linalg.factor import Factor
from dolfinx_unfitted.linalg.rows import Symmetric
from dolfinx_unfitted.linalg.schur import InterfaceSolver

__all__ = ["BandSolver"]

# Rings are factored in batches of about this many unknowns, whose factor the cache then holds
# from the forward sweep to the backward one.
_BATCH = 16_000


class BandSolver:
    """Solves in place, in two halves between which messages travel. Collective.

    Args:
        comm: The communicator.
        mass: This rank's contribution to the matrix of the first slots.
        shared: Those of the slots that other ranks hold too.
        labels: What all ranks call each of those.

    Attributes:
        scale: After `end`, the solution is this times what stands in the force.
    """

    def __init__(
        self, comm: MPI.Comm, mass: Symmetric, shared: np.ndarray, labels: np.ndarray
    ) -> None:
        self._comm, self._shared, self._labels = comm, shared, labels
        self._factors: dict[bytes, Factor] = {}
        self.update(mass, changed=np.zeros(0, dtype=int))

    def update(self, mass: Symmetric, changed: np.ndarray) -> None:
        """Take another matrix, which differs only in some rows. Collective."""
        comm, shared, labels, known = self._comm, self._shared, self._labels, self._factors
        _, rings = csgraph.connected_components(mass.upper, directed=False)
        coupled = np.bincount(rings)[rings] > 1
        is_shared = np.zeros(len(rings), dtype=bool)
        is_shared[shared] = True
        self.scale = 1 / np.where(coupled | is_shared, 1.0, mass.diagonal)
        cut = coupled & np.isin(rings, rings[shared])

        whole = np.flatnonzero(coupled & ~cut)
        batch = (np.cumsum(np.bincount(rings[whole])) // _BATCH)[rings[whole]]
        self._factors = {}
        for slots in (whole[batch == k].astype(np.int32) for k in np.unique(batch)):
            key = slots.tobytes()
            stale = key not in known or np.isin(slots, changed).any()
            self._factors[key] = Factor(mass.among(slots).tocsr(), slots) if stale else known[key]

        self._cut: Factor | None = None
        self._interface: InterfaceSolver | None = None
        if comm.size == 1:
            return
        single, kept = ~cut[shared], cut[shared]
        matrices = [sparse.diags_array(mass.diagonal[shared[single]])]
        if kept.any():
            slots = np.concatenate([np.flatnonzero(cut & ~is_shared), shared[kept]])
            order = np.searchsorted(np.flatnonzero(cut), slots)
            matrix = mass.among(np.flatnonzero(cut)).tocsr()[order][:, order]
            self._cut = Factor(matrix, slots, kept.sum())
            matrices.append(self._cut.schur)
        order = np.argsort(kept, kind="stable")
        self._interface = InterfaceSolver(
            comm, shared[order], labels[order], sparse.block_diag(matrices)
        )

    def begin(self, force: np.ndarray) -> None:
        """Start the solve, and do what needs no other rank."""
        if self._cut:
            self._cut.forward(force)
        if self._interface:
            self._interface.begin(force)
        for factor in self._factors.values():
            factor.forward(force)
            factor.backward(force)
            if self._interface:
                self._interface.progress()

    def end(self, force: np.ndarray) -> None:
        """Finish the solve."""
        if self._interface:
            self._interface.end(force)
        if self._cut:
            self._cut.backward(force)
