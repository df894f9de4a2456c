"""Cells with no structure to exploit: a dense symmetric matrix each, and a cell to each lane."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numba
import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.flux import FluxEquation
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.dofmap import DofMap
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.rows import Symmetric
from dolfinx_unfitted.linalg.simd import AHEAD, LANES, load, load_line, prefetch, spread, store
from dolfinx_unfitted.linalg.storage import aligned_zeros, in_lanes

__all__ = ["DenseBlocks", "Stiffness", "assembled", "gather", "scatter", "stiffness_blocks"]


@dataclass(frozen=True)
class Stiffness:
    """The matrices B^T Mq^-1 B of m cells.

    Attributes:
        cells: Index of each cell in the mesh. Some stand for the cell across their arc too.
        nodes: The pressure nodes of each, shape (m, n).
        values: Matrices A, in lanes, such that K = A + A^T. They are stored in strips of three
            rows, column by column up to the diagonal. Three sums at once keep the processor busy.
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

    def entries(self, numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        """Values, rows and columns of one triangle of each K, given a number for each node."""
        n = self.nodes.shape[1]
        i, j, weights = _strips(n)
        (kept,) = np.nonzero((weights > 0) & (j <= i))
        values = self.values[:, kept].mT.reshape(-1, len(kept))[: len(self.cells)] / weights[kept]
        nodes = numbers[self.nodes]
        return values, nodes[:, j[kept]], nodes[:, i[kept]]


@cache
def _strips(n: int) -> tuple[np.ndarray, ...]:
    """The row and column of each stored entry of an n x n matrix, and its share in A."""
    strips, j = np.nonzero(np.arange(n + -n % 3) // 3 <= np.arange(-(-n // 3))[:, None])
    i, j = (3 * strips[:, None] + np.arange(3)).ravel(), j.repeat(3)
    return i % n, j % n, np.where(i // 3 == j // 3, 0.5, 1.0) * (np.maximum(i, j) < n)


def stiffness_blocks(flux: FluxEquation, groups: Sequence[Cells]) -> list[Stiffness]:
    """Eliminate the flux from some cells.

    The matrix of a triangle that gives its flux to an interface covers the nodes across it, so it
    takes in the matrix of the triangle there.
    """
    result = []
    for blocks in flux.blocks([cells[~flux.gives_flux(cells.across())] for cells in groups]):
        matrices, n = blocks.stiffness(), blocks.nodes.shape[1]
        if flux.gives_flux(blocks.cells).any():
            (across,) = flux.blocks([blocks.cells.across()])
            matrices[:, n // 2 :, n // 2 :] += across.stiffness()
        i, j, weights = _strips(n)
        values = weights * matrices[:, i, j]
        result.append(Stiffness(blocks.cells.indices, blocks.nodes, in_lanes(values[blocks.index])))
    return result


def assembled(parts: Sequence[Stiffness], dofmap: DofMap, unknowns: np.ndarray) -> Symmetric:
    """The sum of some cells' matrices, among some ascending local unknowns."""
    n, hanging = len(unknowns), dofmap.constraints[:, unknowns]
    size = n + hanging.shape[0]
    numbers = np.full(dofmap.num_nodes, size, dtype=np.int32)  # the last is for what is left out
    numbers[unknowns], numbers[dofmap.num_local :] = np.arange(n), np.arange(n, size)
    nothing = np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32)
    diagonal = np.zeros(size + 1)
    above: list[tuple[np.ndarray, ...]] = [nothing]
    others = above.copy()
    for part in parts:
        values, i, j = part.entries(numbers)
        i, j, on = np.minimum(i, j), np.maximum(i, j), i == j
        np.add.at(diagonal, i[on], values[on])
        for entries, kept in ((above, ~on & (j < n)), (others, ~on & (j >= n) & (j < size))):
            entries.append((values[kept], i[kept], j[kept]))
    upper, rest = _summed(above, n), _summed(others, size)
    if size == n:
        return Symmetric(diagonal[:n], upper)
    rest += rest.T + sparse.diags_array(np.append(np.zeros(n), diagonal[n:size]))
    nodes = sparse.vstack([sparse.eye_array(n), hanging], format="csr")
    return Symmetric(diagonal[:n], upper).plus(nodes.T @ rest @ nodes)


def _summed(entries: list[tuple[np.ndarray, ...]], size: int) -> sparse.csr_array:
    """The matrix of some values, rows and columns. It empties their list, to save memory."""
    values, *where = map(np.concatenate, zip(*entries, strict=True))
    entries.clear()
    return sparse.csr_array((values, where), (size, size))


class DenseBlocks:
    """Stiffness matrices, with their nodes turned into the slots of an operator."""

    def __init__(self, stiffness: Stiffness, slots: np.ndarray) -> None:
        self._slots, self._values = in_lanes(slots[stiffness.nodes]), stiffness.values
        n = stiffness.nodes.shape[1]
        self._scratch = aligned_zeros(2, (n + -n % 3) * LANES)

    def apply(self, z: np.ndarray, force: np.ndarray) -> None:
        """Add -K w to the force."""
        _apply(self._slots, self._values, self._scratch, z, force)


@numba.njit(inline="always")
def gather(x: np.ndarray, slots: np.ndarray, batch: int, values: np.ndarray) -> None:
    """Copy x at one batch of slots, shape (batches, n, LANES), to the start of `values`."""
    for i in range(slots.shape[1]):
        _prefetch_next(x, slots, batch, i)
        for lane in range(LANES):
            values[np.uint64(i * LANES + lane)] = x[slots[np.uint64(batch), i, lane]]


@numba.njit(inline="always")
def scatter(values: np.ndarray, slots: np.ndarray, batch: int, force: np.ndarray) -> None:
    """Subtract the start of `values` from the force at one batch of slots."""
    for i in range(slots.shape[1]):
        _prefetch_next(force, slots, batch, i)
        for lane in range(LANES):
            force[slots[np.uint64(batch), i, lane]] -= values[np.uint64(i * LANES + lane)]


@numba.njit(inline="always")
def _prefetch_next(x: np.ndarray, slots: np.ndarray, batch: int, i: int) -> None:
    """Nodes come in runs, so every other one brings in nearly all that the next batch needs."""
    for lane in range(0, LANES, 2):
        prefetch(x, slots[np.uint64(min(batch + 1, len(slots) - 1)), i, np.uint64(lane + (i & 1))])


@kernel
def _apply(
    slots: np.ndarray, matrices: np.ndarray, scratch: np.ndarray, z: np.ndarray, force: np.ndarray
) -> None:
    values, sums, at = scratch[0], scratch[1], 0
    for batch in range(len(slots)):
        gather(z, slots, batch, values)
        for i in range(0, len(values), 3 * LANES):
            x0, x1, x2 = load_line(values, i, LANES, 3)
            y0 = y1 = y2 = spread(0.0)
            for j in range(i, i + 3 * LANES, LANES):
                store(sums, j, y0)
            for j in range(0, i + 3 * LANES, LANES):
                for k in range(3):
                    prefetch(matrices, at + k * LANES + AHEAD)
                (a0, a1, a2), x = load_line(matrices, at, LANES, 3), load(values, j)
                y0, y1, y2, at = y0 + a0 * x, y1 + a1 * x, y2 + a2 * x, at + 3 * LANES
                store(sums, j, load(sums, j) + a0 * x0 + a1 * x1 + a2 * x2)
            store(sums, i, load(sums, i) + y0)
            store(sums, i + LANES, load(sums, i + LANES) + y1)
            store(sums, i + 2 * LANES, load(sums, i + 2 * LANES) + y2)
        scatter(sums, slots, batch, force)
