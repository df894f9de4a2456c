"""Solves with a matrix of the band, which is diagonal but for a ring along each curve."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dolfinx_unfitted.linalg.factor import Factor
from dolfinx_unfitted.linalg.rows import Symmetric
from dolfinx_unfitted.linalg.schur import InterfaceSolver

__all__ = ["BandSolver"]

# Rings are factored in batches of about this many doubles a vector, whose factor the cache then
# holds from the forward sweep to the backward one.
_BATCH = 16_000


class BandSolver:
    """Solves in place, in two halves between which messages travel. Collective.

    Each rank eliminates its own unknowns. What is left is the Schur complement on the interface
    unknowns, those that several ranks hold.

    Args:
        comm: The communicator.
        slots: Where each unknown is, as for `Factor`.
        is_shared: Whether other ranks hold it too.
        labels: Maps some of the unknowns to what all ranks call them.

    Attributes:
        scale: After `end`, each real unknown is this times what stands in the force.
    """

    scale: np.ndarray

    def __init__(
        self,
        comm: MPI.Comm,
        slots: np.ndarray,
        is_shared: np.ndarray,
        labels: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._comm, self._slots, self._is_shared, self._labels = comm, slots, is_shared, labels
        self._factors: dict[bytes, Factor] = {}

    def factor(
        self,
        matrix: Symmetric,
        changed: np.ndarray,
        imaginary: Symmetric | None = None,
        extra: Sequence[sparse.sparray] = (),
    ) -> None:
        """Take this rank's share of a matrix. Collective.

        Args:
            matrix: The matrix, or its real part.
            changed: The rows in which it differs from the one before.
            imaginary: Its imaginary part, if the slots have one.
            extra: For a complex matrix, what to add to the equation of the real part and to that
                of the imaginary part. No complex matrix does that, so the few unknowns that it
                concerns join the interface, whose system is real.
        """
        width, known, kept = self._slots.ndim, self._factors, self._is_shared.copy()
        for part in extra:
            kept[part.nonzero()[0]] = True
        _, rings = csgraph.connected_components((imaginary or matrix).upper, directed=False)
        if imaginary:
            rows, columns = (rings[i] for i in matrix.upper.nonzero())
            apart, shape = rows != columns, 2 * (rings.max(initial=0) + 1,)
            links = sparse.csr_array((np.ones(apart.sum()), (rows[apart], columns[apart])), shape)
            rings = csgraph.connected_components(links, directed=False)[1][rings]

        def among(rows: np.ndarray) -> sparse.csr_array:
            real = matrix.among(rows).tocsr()
            return real + 1j * imaginary.among(rows).tocsr() if imaginary else real

        coupled = (np.bincount(rings)[rings] > 1) | (width == 2)
        self.scale = 1 / np.where(coupled | kept, 1.0, matrix.diagonal)
        cut = coupled & np.isin(rings, rings[kept])

        whole = np.flatnonzero(coupled & ~cut)
        batch = (np.cumsum(np.bincount(rings[whole])) * width**2 // _BATCH)[rings[whole]]
        self._factors = {}
        for rows in (whole[batch == k].astype(np.int32) for k in np.unique(batch)):
            key = rows.tobytes()
            if key not in known or np.isin(rows, changed).any():
                known.pop(key, None)
                known[key] = Factor(among(rows), self._slots[rows])
            self._factors[key] = known[key]

        self._cut: Factor | None = None
        self._interface: InterfaceSolver | None = None
        if not self._comm.allreduce(kept.any(), MPI.LOR):
            return
        single, ends = np.flatnonzero(kept & ~cut), np.flatnonzero(kept & cut)
        parts = [sparse.diags_array(matrix.diagonal[single])]
        if len(ends):
            rows = np.append(np.flatnonzero(cut & ~kept), ends)
            order = np.searchsorted(np.flatnonzero(cut), rows)
            local = among(np.flatnonzero(cut))[order][:, order]
            self._cut = Factor(local, self._slots[rows], len(ends))
            parts.append(self._cut.schur)
        rows = np.append(single, ends)
        schur, labels = sparse.block_diag(parts, format="csr"), self._labels(rows)
        if width == 2:
            real, imaginary = (sparse.csr_array(part)[rows][:, rows] + schur.real for part in extra)
            schur = sparse.block_array([[real, -schur.imag], [schur.imag, imaginary]])
            labels = np.append(2 * labels, 2 * labels + 1)
        self._interface = InterfaceSolver(self._comm, self._slots[rows].T.ravel(), labels, schur)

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
