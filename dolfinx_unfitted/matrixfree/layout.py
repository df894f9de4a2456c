"""Where each unknown and each node is in the operator's vectors."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from scipy import sparse

from dolfinx_unfitted.fem.dofmap import DofMap
from dolfinx_unfitted.linalg.band_solver import BandSolver
from dolfinx_unfitted.linalg.panels import Panels
from dolfinx_unfitted.linalg.simd import LANES
from dolfinx_unfitted.matrixfree.tiles.storage import Tiles

__all__ = ["Layout"]


class Layout:
    """Numbers the band at once, and the rest when `finish` says how much room phi takes.

    Args:
        dofmap: The numbering of the pressure.
        tiles: The tiles.
        gathered: The nodes of the other cells.
        fixed: The unknowns that get no acceleration.

    Attributes:
        band: The node in each of the first slots. The first `num_free` are free, and
            the first `num_unknowns` do not hang.
        num_nodes: The end of the hanging slots, which come in whole vectors.
        hanging: Pulls their values from the other slots, and pushes their forces there.
        halo: The slots on the tiles' halo, counted from `first_tile`.
        halo_sources: The slot of the band that each copies.
        pressure_slots: The slots of the `unknowns`.
        flux_unknowns: The local flux unknowns in a PML, ascending.
        flux_slots: The slots of their phi.
        flux_scale: What turns the values there into a flux.
    """

    def __init__(
        self, dofmap: DofMap, tiles: Tiles, gathered: Sequence[np.ndarray], fixed: np.ndarray
    ) -> None:
        self._dofmap, self._tiles, n = dofmap, tiles, dofmap.num_local
        used = np.zeros(dofmap.num_nodes, dtype=bool)
        for nodes in (tiles.nodes[tiles.halo], *gathered):
            used[nodes] = True
        hanging = np.flatnonzero(used[n:])
        # Nodes on one master edge go together, so that a panel of them has few columns.
        masters = dofmap.constraints[hanging]
        last = np.maximum.reduceat(masters.indices, masters.indptr[:-1])
        hanging = hanging[np.argsort(last, kind="stable")]
        constraints = dofmap.constraints[hanging].tocoo()
        used[constraints.col] = True
        fixed = fixed[used[fixed]]
        used[fixed] = False
        free = np.flatnonzero(used[:n])
        self.band = np.concatenate([free, fixed, n + hanging]).astype(np.int32)
        self.num_free, self.num_unknowns = len(free), len(free) + len(fixed)

        slots = self.band_slots()
        shape = len(hanging) + -len(hanging) % LANES, self.num_unknowns
        matrix = sparse.csr_array(
            (constraints.data, (constraints.row, slots[constraints.col])), shape
        )
        matrix.data[abs(matrix.data) < 1e-14] = 0
        matrix.eliminate_zeros()
        self.hanging, self.num_nodes = Panels(matrix, self.num_unknowns), sum(shape)
        self.halo = tiles.halo.astype(np.uint32)
        self.halo_sources = slots[tiles.nodes[tiles.halo]].astype(np.uint32)
        early, late = tiles.outer, tiles.inner
        if not len(dofmap.shared):  # with no message to wait for, one sweep uses the cache best
            early, late = np.union1d(early, late), late[:0]
        self.early_tiles, self.late_tiles = tiles.sweeps(early), tiles.sweeps(late)

    def band_slots(self) -> np.ndarray:
        """The slot of each node of the space that is in the band, and -1 for the others."""
        slots = np.full(self._dofmap.num_nodes, -1, dtype=np.int32)
        slots[self.band] = np.arange(len(self.band))
        return slots

    def finish(self, first_tile: int, layers: Sequence[tuple[np.ndarray, ...]]) -> None:
        """Place the tiles, given the flux unknowns, slots and scales of each part of the PML."""
        tiles, self.first_tile = self._tiles, first_tile
        self.size = first_tile + tiles.size
        slots = self.band_slots()[: self._dofmap.num_local]
        regular = np.arange(first_tile, self.size, dtype=np.int32)[tiles.regular]
        slots[tiles.nodes[tiles.regular]] = regular
        tiles.release()
        self.pressure_slots = slots[slots >= 0]
        self._some = None if len(self.pressure_slots) == len(slots) else np.flatnonzero(slots >= 0)

        unknowns, slots, scale = (
            np.concatenate([np.zeros(0, np.int32), *(layer[k].ravel() for layer in layers)])
            for k in range(3)
        )
        order = np.argsort(unknowns)
        self.flux_unknowns, self.flux_slots = unknowns[order], slots[order].astype(np.int32)
        self.flux_scale = scale[order]

    @property
    def unknowns(self) -> np.ndarray:
        """The local pressure unknowns that have a slot, ascending."""
        return (
            np.arange(self._dofmap.num_local, dtype=np.int32) if self._some is None else self._some
        )

    def find(self, unknowns: np.ndarray) -> np.ndarray:
        """The slots of some local pressure unknowns; -1 for those that have none."""
        if self._some is None:
            return self.pressure_slots[unknowns]
        at = np.searchsorted(self._some, unknowns)
        found = np.append(self._some, -1)[at] == unknowns
        return np.where(found, np.append(self.pressure_slots, -1)[at], -1)

    def restrict(self, matrix: sparse.coo_array) -> sparse.csr_array:
        """A matrix of the local unknowns as one of the band's slots, less what is not there."""
        rows, columns = self.find(matrix.row), self.find(matrix.col)
        kept = (rows >= 0) & (columns >= 0) & (rows < self.num_unknowns) & (matrix.data != 0)
        shape = 2 * (self.num_unknowns,)
        return sparse.csr_array((matrix.data[kept], (rows[kept], columns[kept])), shape)

    def is_shared(self, slots: np.ndarray) -> np.ndarray:
        """Whether other ranks hold the unknown in each of some slots of the band."""
        return np.isin(self.band[slots], self._dofmap.shared)

    def solver(self, comm: MPI.Comm, slots: np.ndarray) -> BandSolver:
        """One for the unknowns in some free slots, shape (n,), or (n, 2) with an imaginary part."""
        own = slots if slots.ndim == 1 else slots[:, 0]
        unknowns, dofmap = self.band[own], self._dofmap
        return BandSolver(
            comm, slots, self.is_shared(own), lambda rows: dofmap.labels(unknowns[rows])
        )
