"""Local time stepping: the few unknowns that limit the step take several smaller ones.

A step first expands the whole system as usual. That is meaningless on the fast unknowns, but right
on the others, and in particular on a border some way around the fast ones. The part within is then
stepped by itself, by the same scheme, while the border follows its polynomial. Last, momentum is
conserved: the border is given the integral of the force that the small steps put on it, less the
integral that the large step assumed. The part may have a faster part in turn.

This is the method of Grote, Mehlin and Mitkova, arranged so that the mass need not be diagonal and
no solve of a small step reaches beyond its part. Its stability is tested, not proved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse, special

from dolfinx_unfitted.linalg.rows import put, transfer
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.timestepping.scheme import TaylorScheme
from dolfinx_unfitted.timestepping.system import Force, Recording, System
from dolfinx_unfitted.timestepping.taylor import Expansion

__all__ = ["Match", "Part", "expansion_with"]


class Divisible(System, Protocol):
    """A system that can be a part of another, or have one.

    Attributes:
        force: After `derive`, the force on the slots that are held.
    """

    force: np.ndarray

    def solve_mass(self, force: Force, out: np.ndarray) -> None:
        """Add M^-1 F to `out`. Collective."""


class Match(NamedTuple):
    """The slots of some unknowns in a system, and in a part of it."""

    whole: np.ndarray
    part: np.ndarray

    @classmethod
    def of(cls, whole: np.ndarray, part: np.ndarray) -> "Match":
        """The same as the kernels take them."""
        return cls(whole.astype(np.uint32), part.astype(np.uint32))

    def down(self, whole: np.ndarray, part: np.ndarray) -> None:
        """Copy these slots of each row from the system to the part."""
        for source, target in zip(whole, part, strict=True):
            transfer(source, self.whole, target, self.part)

    def up(self, part: np.ndarray, whole: np.ndarray) -> None:
        """Copy them back."""
        for source, target in zip(part, whole, strict=True):
            transfer(source, self.part, target, self.whole)


@dataclass(frozen=True)
class Part:
    """A part of a system, whose border is held.

    Attributes:
        system: The part.
        substeps: Its steps in one of the whole.
        inner: Its free unknowns.
        border: The unknowns that it shares with the rest.
        coupled: Those of `inner`, by position, that the mass couples to the border.
        border_mass: This rank's share of that coupling, shape (coupled, border).
    """

    system: Divisible
    substeps: int
    inner: Match
    border: Match
    coupled: np.ndarray
    border_mass: sparse.csr_array


def expansion_with(
    system: Divisible, parts: Sequence[Part], scheme: TaylorScheme, step: float
) -> Expansion:
    """The expansion of a system with a chain of parts, each within the one before."""
    if not parts:
        return Expansion(system, scheme, step)
    finer = expansion_with(parts[0].system, parts[1:], scheme, step / parts[0].substeps)
    return _Refined(system, scheme, step, parts[0], finer)


class _Refined(Expansion):
    """The expansion of a system that has a part."""

    def __init__(
        self, system: Divisible, scheme: TaylorScheme, step: float, part: Part, finer: Expansion
    ) -> None:
        super().__init__(system, scheme, step)
        self._whole, self._part, self._finer = system, part, finer
        finer.hold(part.border.part)
        self._pushed = part.inner.part[part.coupled]
        self._places = np.full(system.size, -1, dtype=np.int32)
        self._places[part.inner.whole] = part.inner.part
        self._all = Match(*map(np.concatenate, zip(part.inner, part.border, strict=True)))
        # Row j of a shift gives the j-th derivative of a polynomial at the start of a small step.
        j = np.arange(len(self.rows))
        terms = [(k * finer.step) ** j / special.factorial(j) for k in range(part.substeps)]
        self._shifts = [np.triu(linalg.toeplitz(row)) for row in terms]
        self._work = aligned_zeros(system.order + 1, part.system.size)
        self._end = aligned_zeros(system.order, part.system.size)
        self._kick = np.zeros(len(part.border.part))

    def watch(self, recording: Recording, matrices: Sequence[sparse.csr_array]) -> None:
        own: list[sparse.csr_array] = []
        finer: list[sparse.csr_array] = []
        for matrix in matrices:
            entries, n = matrix.tocoo(), matrix.shape[0]
            places = self._places[entries.col]
            for out, kept, columns, size in (
                (own, places < 0, entries.col, self.system.size),
                (finer, places >= 0, places, self._part.system.size),
            ):
                where = entries.row[kept], columns[kept]
                out.append(sparse.csr_array((entries.data[kept], where), (n, size)))
        super().watch(recording, own)
        self._finer.watch(recording, finer)

    def expand(self, force: Force, held: np.ndarray | None = None) -> None:
        super().expand(force, held)
        places = self._places[force.slots]
        self._force = Force(places[places >= 0].astype(np.uint32), force.values[:, places >= 0])

    def complete(self, span: tuple[float, float] | None) -> None:
        super().complete(span)
        part, finer, order = self._part, self._finer, self.system.order
        start, end = span or (0.0, 0.0)
        edges = np.linspace(start, end, part.substeps + 1)
        self._kick[:] = 0
        for k in self._substeps():
            self._kick += self._integral(finer) @ finer.reactions
            finer.complete(span and (edges[k], edges[k + 1]))
            finer.advance()
        self._end[:] = finer.state

        # What the large step took that impulse to be, and the momentum that the mass passes on.
        rows, degree = self.rows.take(self._all.whole, axis=1), self.scheme.degree
        for i in range(order):
            put(self._work[i], self._all.part, self._integral(self) @ rows[i : i + degree])
        part.system.derive(self._work[:order], self._work[order])
        surprise = self._end[-1, self._pushed] - self.whole_step[-1] @ rows[:, part.coupled]
        self._kick -= part.system.force[part.border.part] + surprise @ part.border_mass

    def evaluate(self, s: float) -> np.ndarray:
        if s >= self.step * (1 - 1e-12):
            return self._joined(super().evaluate(s))
        state, finer = super().evaluate(s), self._finer
        for k in self._substeps():
            finer.complete(None)
            if s <= (k + 1) * finer.step:
                break
            finer.advance()
        self._part.inner.up(finer.evaluate(s - k * finer.step), state)
        return state

    def advance(self) -> None:
        super().advance()
        self._joined(self.state)

    def _substeps(self) -> Iterator[int]:
        """Start the part from the state, and expand it whenever the caller has advanced it."""
        part, degree, order = self._part, self.scheme.degree, self.system.order
        part.inner.down(self.state, self._finer.state)
        border = self.rows.take(part.border.whole, axis=1)
        slots = np.concatenate([self._force.slots, self._pushed])
        forces = np.hstack([self._force.values, -(part.border_mass @ border[order:].T).T])
        for k, shift in enumerate(self._shifts):
            self._finer.expand(Force(slots, shift[:degree, :degree] @ forces), shift @ border)
            yield k

    def _joined(self, state: np.ndarray) -> np.ndarray:
        """Put the result of the small steps into the state at the end of the large one."""
        self._part.inner.up(self._end, state)
        self._whole.solve_mass(Force(self._part.border.whole, self._kick), state[-1])
        return state

    @staticmethod
    def _integral(expansion: Expansion) -> np.ndarray:
        """The weights with which a step integrates the derivatives of the force."""
        return expansion.whole_step[0, 1 : expansion.scheme.degree + 1]
