"""Stops a run whose field keeps growing after its sources have ended.

Nothing in the equations can add energy, so such a field is wrong. The energy is costly to find,
and is looked at only when the pressure at a few nodes has doubled. That alone proves nothing,
since a wave may focus.
"""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted.acoustics.representation import Representation, energy
from dolfinx_unfitted.timestepping.system import Load, Propagator

__all__ = ["GrowthGuard"]

_NODES = 2048
# The peak over so many looks stands for the amplitude, whatever the phase at each.
_LOOKS = 4
# A field or a source below these shares of its own peak does not count.
_FAINT, _SILENT = 1e-3, 1e-6
_MOST_GROWTH = 10
_TIMES_AT_ONCE = 1024


class GrowthGuard:
    """Watches one run."""

    def __init__(self, representation: Representation) -> None:
        self._representation, slots = representation, representation.pressure_slots
        self._comm = representation.discretisation.equations.comm
        self._slots = slots[:: len(slots) // _NODES + 1]
        self._recent: list[float] = []
        self._peak, self._least, self._least_energy = 0.0, math.inf, math.inf
        self._heard, self._loudest = 0.0, np.zeros(0)

    def look(self, stepper: Propagator, loads: Sequence[Load], begin: float, end: float) -> None:
        """Take note of the field of a run between two times, given its sources' loads. Collective.

        Raises:
            FloatingPointError: If it grows.
        """
        self._recent.append(abs(stepper.latest(self._slots)[-1]).max(initial=0))
        if len(self._recent) < _LOOKS:
            return
        amplitude, self._recent = self._comm.allreduce(max(self._recent), MPI.MAX), []
        self._peak, self._least = max(self._peak, amplitude), min(self._least, amplitude)
        if amplitude <= max(2 * self._least, _FAINT * self._peak):
            return
        self._least = amplitude
        # The iterates of the Chebyshev scheme run ahead of its reach, and feel the sources early.
        t, ahead = begin + stepper.reach, begin + 2 * stepper.num_steps * stepper.time_step
        times, self._heard = np.arange(self._heard, min(ahead, end), stepper.time_step), t
        if t >= end or self._have_sounded(loads, times):
            self._least_energy = math.inf
            return
        now = energy(self._representation, stepper.latest(slice(None)), in_layers=True)
        if now > _MOST_GROWTH * self._least_energy:
            raise FloatingPointError(
                f"The field keeps growing at t = {t:g} s, after its sources have ended: its "
                f"energy has risen {now / self._least_energy:.0f}-fold. {self._cause()}"
            )
        self._least_energy = min(self._least_energy, now)

    def _have_sounded(self, loads: Sequence[Load], times: np.ndarray) -> bool:
        """Whether any source has, at some times. Collective."""
        if any(load.shapes is None for load in loads):  # it would be integrated anew at each time
            return True
        parts = np.array_split(times, 1 + len(times) // _TIMES_AT_ONCE)
        peaks = np.array([max(abs(f.amplitudes(p)).max(initial=0) for p in parts) for f in loads])
        self._comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
        same = len(peaks) == len(self._loudest)
        self._loudest = np.maximum(self._loudest, peaks) if same else peaks
        return bool((peaks > _SILENT * self._loudest).any())

    def _cause(self) -> str:
        layer = self._representation.discretisation.layer
        if not layer.cells.any():
            return "The likely cause is the step: give a smaller time_step."
        return layer.mismatch() or (
            "The likely cause is a trapped wave whose tail reaches a PML, which then feeds it. "
            "Move the PML farther from the shapes, or let create_problem choose it, with PML() "
            "and the whole run's duration."
        )
