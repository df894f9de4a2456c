"""Cells with no structure to exploit: a dense symmetric matrix each, eight cells at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numba
import numpy as np

from dolfinx_unfitted._simd import LANES, aligned_zeros, in_lanes, kernel, load, spread, store
from dolfinx_unfitted.acoustics.discretisation import FluxBlocks

__all__ = ["DenseBlocks", "Stiffness", "gather", "scatter", "stiffness_blocks"]


@dataclass(frozen=True)
class Stiffness:
    """The matrices B^T Mq^-1 B of m cells.

    Attributes:
        cells: Index of each cell in the mesh.
        nodes: The pressure nodes of each, shape (m, n).
        values: The lower triangles by rows, in lanes: shape (batches, n (n + 1) / 2, 8).
    """

    cells: np.ndarray
    nodes: np.ndarray
    values: np.ndarray

    def select(self, mask: np.ndarray) -> "Stiffness":
        """Those of the cells that a mask over the whole mesh marks."""
        kept = np.flatnonzero(mask[self.cells])
        if len(kept) == len(self.cells):
            return self
        values = in_lanes(self.values[kept // LANES, :, kept % LANES])
        return Stiffness(self.cells[kept], self.nodes[kept], values)


def stiffness_blocks(flux_blocks: Iterable[FluxBlocks]) -> list[Stiffness]:
    """Eliminate the flux from some cells."""
    result = []
    for blocks in flux_blocks:
        i, j = np.tril_indices(blocks.nodes.shape[1])
        values = (blocks.gradient.mT @ blocks.rate)[:, i, j][blocks.index]
        result.append(Stiffness(blocks.cells.indices, blocks.nodes, in_lanes(values)))
    return result


class DenseBlocks:
    """Stiffness matrices, with their nodes turned into the slots of an operator."""

    def __init__(self, stiffness: Stiffness, slots: np.ndarray) -> None:
        self._slots, self._values = in_lanes(slots[stiffness.nodes]), stiffness.values
        self._scratch = aligned_zeros(2, stiffness.nodes.shape[1] * LANES)

    def apply(self, z: np.ndarray, force: np.ndarray) -> None:
        """Add -K w to the force."""
        _apply(self._slots, self._values, self._scratch, z, force)


@numba.njit(inline="always")
def gather(x: np.ndarray, slots: np.ndarray, values: np.ndarray) -> None:
    """Copy x at slots, shape (n, 8), to the start of `values`."""
    for i in range(len(slots)):
        for lane in range(LANES):
            values[np.uint64(i * LANES + lane)] = x[slots[i, lane]]


@numba.njit(inline="always")
def scatter(values: np.ndarray, slots: np.ndarray, force: np.ndarray) -> None:
    """Subtract the start of `values` from the force at slots, shape (n, 8)."""
    for i in range(len(slots)):
        for lane in range(LANES):
            force[slots[i, lane]] -= values[np.uint64(i * LANES + lane)]


@kernel
def _apply(
    slots: np.ndarray, matrices: np.ndarray, scratch: np.ndarray, z: np.ndarray, force: np.ndarray
) -> None:
    values, sums, at = scratch[0], scratch[1], 0
    for batch in range(len(slots)):
        gather(z, slots[batch], values)
        for i in range(0, len(values), LANES):
            own, row = load(values, i), spread(0.0)
            for j in range(0, i, LANES):
                entry = load(matrices, at + j)
                row += entry * load(values, j)
                store(sums, j, load(sums, j) + entry * own)
            store(sums, i, row + load(matrices, at + i) * own)
            at += i + LANES
        scatter(sums, slots[batch], force)
