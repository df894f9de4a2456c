"""Sharing the cells among ranks."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.mesh.induced import InducedMesh

__all__ = ["Costs", "partition"]


@dataclass(frozen=True)
class Costs:
    """Relative work per time step of each kind of cell."""

    base: float = 1.0
    refined: float = 6.0
    triangle: float = 25.0

    def of_cells(self, mesh: InducedMesh) -> np.ndarray:
        """The work of every cell of a mesh."""
        quadrilaterals = np.where(mesh.levels == 0, self.base, self.refined)
        return np.append(quadrilaterals, np.full(len(mesh.triangles), self.triangle))


def partition(mesh: InducedMesh, ranks: int, costs: Costs | np.ndarray | None = None) -> np.ndarray:
    """The rank of each cell, by recursive coordinate bisection along the lines of the base grid.

    Each rank gets a rectangle of base cells, which may be empty. A macro-element goes whole to
    the base cell that holds its centre. Nothing is communicated.

    Args:
        mesh: The mesh.
        ranks: The number of ranks.
        costs: The work of each kind of cell, or of each cell.
    """
    if ranks == 1:
        return np.zeros(len(mesh.regions), dtype=np.int32)
    work = costs if isinstance(costs, np.ndarray) else (costs or Costs()).of_cells(mesh)
    centres = mesh.macro_boxes.mean(axis=1)[mesh.macro_elements]
    anchors = np.concatenate([mesh.vertices[mesh.quadrilaterals[:, 0]], centres]).astype(int)
    homes = np.ravel_multi_index(tuple(anchors.T), mesh.grid.shape)
    load = np.bincount(homes, work, minlength=mesh.grid.active.size).reshape(mesh.grid.shape)
    owners = np.empty(mesh.grid.shape, dtype=np.int32)
    _bisect(load, owners, 0, ranks)
    return owners.ravel()[homes]


def _bisect(load: np.ndarray, owners: np.ndarray, first: int, ranks: int) -> None:
    """Fill a block of owners with the ranks from the first on."""
    if ranks == 1 or load.size <= 1:
        owners[:] = first
        return
    few, cuts = ranks // 2, []
    for axis in (0, 1):
        before = np.concatenate([[0], np.cumsum(load.sum(axis=1 - axis))])
        busiest = np.maximum(before / few, (before[-1] - before) / (ranks - few))
        # A cut across the shorter side is preferred unless the other balances clearly better.
        handicap = 1.0 if load.shape[axis] >= load.shape[1 - axis] else 1.05
        cuts.append((handicap * busiest.min(), axis, busiest.argmin()))
    _, axis, line = min(cuts)
    loads, blocks = np.split(load, [line], axis), np.split(owners, [line], axis)
    _bisect(loads[0], blocks[0], first, few)
    _bisect(loads[1], blocks[1], first + few, ranks - few)
