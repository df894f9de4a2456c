"""Sorts the cells into levels of local time stepping.

An unknown needs a small step if a cell of it has a high frequency, or if such a cell is so near
that a large step's derivatives would carry its growth there. Both show in how fast M^-1 K amplifies
noise. For uncut cells the frequency is also known exactly.
"""

from dataclasses import dataclass
from functools import cache, cached_property

from mpi4py import MPI

import numpy as np
from scipy import sparse

from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.mesh import Costs
from dolfinx_unfitted.solver.planning.eigenvalues import random_field
from dolfinx_unfitted.timestepping.local import Match, Part
from dolfinx_unfitted.timestepping.scheme import TaylorScheme, round_down

__all__ = ["Hierarchy", "Levels"]

_NOISE_FIELDS = 3
# Noise shows only about this fraction of a triangle's highest frequency.
_SHOWN = 0.7
_MOST_SUBSTEPS = 6
# The fraction of its limit that a level steps by. Closer to 1, trapped modes have longer tails.
_SAFETY = 0.9
# The time that the calls of one application take, in that of a base cell of degree 5.
_CALLS = 1500.0


@dataclass(frozen=True)
class Levels:
    """A choice of steps.

    Attributes:
        step: That of the coarsest level.
        substeps: For each further level, its steps in one of the level before.
        cost: The work per unit of time, in applications of the whole operator.
    """

    step: float
    substeps: tuple[int, ...]
    cost: float


class Hierarchy:
    """The steps that the cells of an operator allow for one scheme. All methods are collective.

    Args:
        operator: The operator.
        scheme: The scheme.
        frequency: norm(D).
        damping: The fastest decay.
    """

    def __init__(
        self, operator: Operator, scheme: TaylorScheme, frequency: float, damping: float
    ) -> None:
        self._operator, self._scheme = operator, scheme
        self._d, self._frequency, self._damping = operator.discretisation, frequency, damping
        self._equations = self._d.equations
        self._parts: dict[Levels, list[Part]] = {}

    @cached_property
    def _limits(self) -> np.ndarray:
        """The largest stable step for each cell of the mesh and those that it shares nodes with."""
        e, space = self._equations, self._equations.pressure
        shown = self._amplification()
        own = np.zeros(len(e.mesh.induced.regions))
        quadrilaterals, triangles = (cells.indices for cells in space.cells)
        own[quadrilaterals] = e.frequencies(space.cells[0])
        own[triangles] = space.cell_maxima(shown)[triangles] / _SHOWN
        needed = self._everywhere(space.cell_maxima(np.maximum(space.node_maxima(own), shown)))
        for _ in range(_overlap(self._scheme.order, e.degree) - 1):
            needed = self._spread(needed)

        # Few distinct values keep the search short, and the round-off of a partition out of it.
        known = np.unique(np.concatenate(e.comm.allgather(np.unique(own[quadrilaterals]))))
        ladder = np.union1d(self._frequency * 2 ** -np.arange(0, 32, 0.125), known)
        ladder = ladder[ladder <= self._frequency]
        rungs = np.minimum(ladder.searchsorted(needed), len(ladder) - 1)
        limits = np.full(len(ladder), np.inf)
        for rung in np.unique(rungs[needed > 0]):
            frequency = float(ladder[rung])
            damping = min(self._damping, sum(t.fastest_decay(frequency) for t in self._d.terms))
            limits[rung] = self._scheme.stable_step(frequency, damping)
        return np.where(needed > 0, limits[rungs], np.inf)

    @property
    def largest_step(self) -> float:
        """The largest step that any cell can take."""
        return _SAFETY * float(self._work[0][-1])

    def levels(self, step: float | None = None) -> Levels:
        """The cheapest levels under a given coarsest step, or under the best one."""
        steps = [round_down(_SAFETY * limit) for limit in self._work[0]] if step is None else [step]
        return min(map(self._best, steps), key=lambda levels: levels.cost)

    def _best(self, step: float) -> Levels:
        """The cheapest levels under a given coarsest step, by dynamic programming.

        Every level is expanded whole, finer parts included, and once more for its border.
        """
        limits, work = self._work
        finer = np.concatenate([[0], np.cumsum(work)]) + _CALLS * (5 / self._equations.degree) ** 2

        @cache
        def below(ratio: int) -> tuple[float, tuple[int, ...]]:
            count = limits.searchsorted(step / ratio / _SAFETY)
            options: list[tuple[float, tuple[int, ...]]] = [] if count else [(0.0, ())]
            for m in range(2, _MOST_SUBSTEPS + 1) if count else ():
                cost, rest = below(m * ratio)
                options.append((ratio * (m + 0.5) * finer[count] + cost, (m, *rest)))
            return min(options)

        cost, substeps = below(1)
        return Levels(step, substeps, (1 + cost / finer[-1]) * self._scheme.degree / step)

    def parts(self, levels: Levels) -> list[Part]:
        """The operators of all levels but the coarsest."""
        if levels in self._parts:
            return self._parts[levels]
        space = self._equations.pressure
        steps = levels.step / np.cumprod([1, *levels.substeps])[:-1]
        masks = [self._limits < step / _SAFETY for step in steps]
        for coarse, fine in zip(masks[-2::-1], masks[:0:-1], strict=True):
            coarse |= self._spread(fine)
        parts, whole = [], self._operator
        for mask, substeps in zip(masks, levels.substeps, strict=True):
            operator = Operator(self._d, mask, space.node_maxima(~mask), whole.stiffness)
            parts.append(_link(whole, operator, substeps))
            whole = operator
        self._parts = {levels: parts}
        return parts

    @cached_property
    def _work(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct limits, ascending, and the work of the cells that have each."""
        work = Costs().of_cells(self._equations.mesh.induced, self._d.layer.cells)
        fluid = np.isfinite(self._limits)
        limits, index = np.unique(self._limits[fluid], return_inverse=True)
        return limits, np.bincount(index, work[fluid])

    def _amplification(self) -> np.ndarray:
        """The frequency that each local unknown shows in the highest derivative of a step."""
        operator, count = self._operator, (self._scheme.degree + 1) // 2
        slots, largest = operator.layout.pressure_slots, 0.0
        for seed in range(1, _NOISE_FIELDS + 1):
            x, y = random_field(operator, seed), aligned_zeros(operator.size)
            for _ in range(count):
                operator.multiply(x, y, self._frequency**-2)
                x, y = y, x
            largest = np.maximum(largest, abs(x[slots]))
        return self._frequency * (largest * np.sqrt(self._d.mass_diagonal)) ** (0.5 / count)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """For each cell, the largest value among those that it shares an unknown with."""
        space = self._equations.pressure
        return self._everywhere(space.cell_maxima(space.node_maxima(values)))

    def _everywhere(self, values: np.ndarray) -> np.ndarray:
        """Values for all cells from those of each rank, equal on both sides of every arc."""
        mesh = self._equations.mesh.induced
        self._equations.comm.Allreduce(
            MPI.IN_PLACE, values, MPI.LOR if values.dtype == bool else MPI.MAX
        )
        pairs = mesh.arcs + len(mesh.quadrilaterals)
        values[pairs] = values[pairs].max(axis=1, keepdims=True)
        return values


def _overlap(order: int, degree: int) -> int:
    """The layers of slower cells that a level takes in.

    A mode just too fast for the large step is trapped in the level, but has a tail outside, where
    that step amplifies it. The tail must be too weak to outdo the small steps' damping. That is
    faint at high orders, and tails are long at low degrees.
    """
    return 2 if order <= 4 else {1: 12, 2: 5, 3: 4}.get(degree, 3)


def _link(whole: Operator, operator: Operator, substeps: int) -> Part:
    outer, layout = whole.layout, operator.layout
    slots, theirs = layout.pressure_slots, outer.find(layout.unknowns)
    held = (slots >= layout.num_free) & (slots < layout.num_unknowns)
    phi = outer.flux_slots[np.searchsorted(outer.flux_unknowns, layout.flux_unknowns)]
    pairs = [(theirs[~held], slots[~held]), (phi, layout.flux_slots)]
    if (every := whole.corners) and (some := operator.corners):
        pairs.append((every.slots[np.searchsorted(every.unknowns, some.unknowns)], some.slots))
    inner = Match.of(*np.hstack(pairs))
    upper = whole.discretisation.mass.upper
    free, border = layout.unknowns[~held], layout.unknowns[held]
    mass = sparse.csr_array(upper[free][:, border] + upper[border][:, free].T)
    coupled = np.flatnonzero(np.diff(mass.indptr))
    on_border = Match.of(theirs[held], slots[held])
    return Part(operator, substeps, inner, on_border, coupled, mass[coupled])
