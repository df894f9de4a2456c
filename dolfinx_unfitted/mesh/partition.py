"""Sharing the cells among ranks."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.mesh.induced import InducedMesh

__all__ = ["SCALED_COSTS", "Costs", "partition"]

# Local steps must save this much work to make up for the cheaper scheme, which cannot take them.
_LOCAL_STEPS_PAY = 10


@dataclass(frozen=True)
class Costs:
    """Work per time step of each kind of cell, about as `benchmarks/partition.py` finds it.

    Attributes:
        regular: A quadrilateral as large as any in its region.
        refined: A smaller one.
        damped: A quadrilateral in a PML.
        triangle: A triangle.
    """

    regular: float = 1.0
    refined: float = 14.0
    damped: float = 13.0
    triangle: float = 22.0

    def of_cells(self, mesh: InducedMesh, damped: np.ndarray | None = None) -> np.ndarray:
        """The work of every cell of a mesh, given which are in a PML."""
        n = len(mesh.levels)
        coarsest = np.full(len(mesh.names), mesh.levels.max(initial=0))
        np.minimum.at(coarsest, mesh.regions[:n], mesh.levels)
        work = np.where(mesh.levels == coarsest[mesh.regions[:n]], self.regular, self.refined)
        if damped is not None:
            work[damped[:n]] = self.damped
        return np.append(work, np.full(len(mesh.triangles), self.triangle))


SCALED_COSTS = Costs(refined=60.0, damped=3.0, triangle=50.0)
"""The same with a scaled mass, whose solve takes in the triangles and the small cells."""


def partition(mesh: InducedMesh, ranks: int, work: np.ndarray | None = None) -> np.ndarray:
    """The rank of each cell, by recursive coordinate bisection along the lines of the base grid.

    Each rank gets a rectangle of base cells, which may be empty. A macro-element goes whole to
    the base cell that holds its centre. Nothing is communicated.

    Args:
        mesh: The mesh.
        ranks: The number of ranks.
        work: That of each cell in one step; by default its `Costs`.
    """
    owners = np.zeros(len(mesh.regions), dtype=np.int32)
    if ranks == 1:
        return owners
    work = Costs().of_cells(mesh) if work is None else work
    centres = mesh.macro_boxes.mean(axis=1)[mesh.macro_elements]
    homes = np.concatenate([mesh.vertices[mesh.quadrilaterals[:, 0]], centres]).astype(np.int32)
    halvings = _halvings(mesh, work)

    def bisect(cells: np.ndarray, first: int, count: int) -> None:
        if count == 1 or not len(cells):
            owners[cells] = first
            return
        few = count // 2
        before = _cut(homes[cells], work[cells], halvings[cells], few / count)
        bisect(cells[before], first, few)
        bisect(cells[~before], first + few, count - few)

    bisect(np.arange(len(owners)), 0, ranks)
    return owners


def _halvings(mesh: InducedMesh, work: np.ndarray) -> np.ndarray:
    """About how often each cell halves the step, if local steps are likely to be taken."""
    halvings = np.append(mesh.levels, np.maximum(mesh.macro_levels, 2)[mesh.macro_elements])
    steps = 2.0**halvings
    return halvings * (_LOCAL_STEPS_PAY * (work @ steps) < work.sum() * steps.max())


def _cut(homes: np.ndarray, work: np.ndarray, halvings: np.ndarray, share: float) -> np.ndarray:
    """Which cells lie before the grid line that comes closest to cutting off a share of the work.

    The levels of local steps take turns, so a step lasts as long as the busier side of each level
    takes, summed over the levels. A level steps the cells of the finer ones too.
    """
    homes = homes - homes.min(axis=0)
    sides, levels = homes.max(axis=0) + 1, halvings.max() + 1
    turns, cuts = np.diff(2.0 ** np.arange(levels), prepend=0), []
    for axis, side in enumerate(sides):
        loads = np.bincount((homes[:, axis] + 1) * levels + halvings, work, (side + 1) * levels)
        before = loads.reshape(-1, levels)[:, ::-1].cumsum(axis=1).cumsum(axis=0)[:, ::-1]
        times = np.maximum(before / share, (before[-1] - before) / (1 - share)) @ turns
        # A cut across the shorter side is preferred unless the other balances clearly better.
        handicap = 1.0 if side == sides.max() else 1.05
        cuts.append((handicap * times.min(), axis, times.argmin()))
    _, axis, line = min(cuts)
    return homes[:, axis] < line
