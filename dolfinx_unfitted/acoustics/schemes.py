"""Chooses how to step: the scheme, the size of the step, and which cells take smaller ones."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted.acoustics import spectrum
from dolfinx_unfitted.acoustics.operator import Operator
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.timestepping.chebyshev import ChebyshevStepper, Relay
from dolfinx_unfitted.timestepping.scheme import TaylorScheme
from dolfinx_unfitted.timestepping.system import Load, Stepper
from dolfinx_unfitted.timestepping.taylor import Expansion, TaylorStepper
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["Options", "Plan", "Planner"]

_LOGGER = logging.getLogger("dolfinx_unfitted")
_SCHEMES = ("auto", "taylor", "chebyshev")
# Lanczos's estimate is from below, by less than 1%.
_SAFETY = 0.98
# Time for a Taylor derivative and for adding an iterate to a snapshot, in leapfrog steps.
_DERIVATIVE_COST, _SNAPSHOT_COST = 1.4, 0.4
# The Chebyshev scheme holds the snapshots that it is summing. More than this many would take more
# memory than the Taylor scheme's derivatives.
_MOST_SUMS = 5


@dataclass(frozen=True)
class Options:
    """What the user asked for. `AcousticProblem.solve` explains each."""

    scheme: str = "auto"
    order: int | None = None
    gamma: float | None = None
    time_step: float | None = None
    local_steps: bool = True

    def __post_init__(self) -> None:
        if self.scheme not in _SCHEMES:
            raise ValueError(f"scheme is {self.scheme!r}: choose one of {_SCHEMES}.")
        step = self.time_step
        if step is not None and not (isinstance(step, Real) and 0 < step < math.inf):
            raise ValueError(f"time_step is {step!r}: give a positive number, or leave it out.")
        if self.scheme == "chebyshev" and (self.order, self.gamma) != (None, None):
            raise ValueError("order and gamma belong to scheme='taylor': leave them out.")


@dataclass(frozen=True)
class Plan:
    """A stepper that is ready to start.

    Attributes:
        scheme: Its name.
        stepper: The stepper.
        num_steps: About how many steps it will take.
    """

    scheme: str
    stepper: Stepper
    num_steps: float


class Planner:
    """Knows the eigenvalues of one operator, and plans runs with it. All methods are collective."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self._comm = operator, operator.discretisation.comm

    @cached_property
    def frequency(self) -> float:
        """norm(D), in rad/s."""
        frequency = spectrum.spectral_radius(self.operator)
        if not frequency:
            raise ValueError("Every node is on a soft wall: use more cells or a higher degree.")
        return frequency

    @cached_property
    def damping(self) -> float:
        """The fastest decay, in 1/s."""
        return spectrum.damping_rate(self.operator)

    def plan(
        self,
        options: Options,
        representation: Representation,
        state: np.ndarray,
        loads: Sequence[Load],
        snapshots: np.ndarray,
        samples: np.ndarray,
    ) -> Plan:
        """The cheapest way that the options allow.

        Args:
            options: The options.
            representation: What is stepped.
            state: Its state at t = 0.
            loads: Its loads.
            snapshots: The ascending times at which the whole state is wanted. The last ends the run.
            samples: The times of all recordings.
        """
        d, t_end = self.operator.discretisation, float(snapshots[-1])
        order = (4 if d.degree <= 2 else 8) if options.order is None else options.order
        scheme = TaylorScheme(order, 0.1 if options.gamma is None else options.gamma)
        obstacle = self._chebyshev_obstacle(representation, loads, t_end)
        if options.scheme == "chebyshev" and obstacle:
            raise ValueError(f"The Chebyshev scheme cannot serve {obstacle}: use scheme='taylor'.")

        # Its walls absorb with an error of second order in the step, so it must be asked for there.
        free = options == Options(local_steps=options.local_steps) and not d.walls.absorbs
        if options.scheme == "chebyshev" or (free and not obstacle):
            step = _checked(options.time_step, 2 / self.frequency, "the Chebyshev scheme")
            warp = Warp(step, t_end, spectrum.resolved_frequency(self.operator))
            early = self._early_outputs(warp, state, loads, np.concatenate([snapshots, samples]))
            if not free or self._chebyshev_is_cheaper(warp, early, snapshots, bool(loads), scheme):
                return self._announce(self._chebyshev(warp, early, state, loads, snapshots))

        limit = scheme.stable_step(self.frequency, self.damping)
        step = _checked(options.time_step, limit, f"order {order}")
        expansion = Expansion(representation.system, scheme, step)
        return self._announce(Plan("taylor", TaylorStepper(expansion, state, loads), t_end / step))

    def _chebyshev_obstacle(
        self, representation: Representation, loads: Sequence[Load], t_end: float
    ) -> str | None:
        if representation.system is not self.operator:
            return "operator='assembled'"
        if any(load.shapes is None for load in loads):
            return "a Source(f) that is not a shape times a wavelet"
        return None if math.isfinite(t_end) else "a run with no end"

    def _early_outputs(
        self, warp: Warp, state: np.ndarray, loads: Sequence[Load], times: np.ndarray
    ) -> float | None:
        """The last output that is too close to a sudden start for the Chebyshev scheme, if any."""
        early = times[times < warp.margin * warp.step]
        if not len(early):
            return None
        sudden, probes = bool(state.any()), warp.step * np.linspace(0, warp.last, 1024)
        for load in loads:
            onset = abs(load.amplitudes(warp.step * np.arange(3.0))).max(initial=0)
            peak = self._comm.allreduce(abs(load.amplitudes(probes)).max(initial=0), MPI.MAX)
            sudden |= bool(onset > 1e-6 * peak)
        # A moment after t = 0 makes a first step, which is what serves t = 0 itself.
        return max(early.max(), 1e-9 * warp.step) if self._comm.allreduce(sudden, MPI.LOR) else None

    def _chebyshev_is_cheaper(
        self, warp: Warp, early: float | None, times: np.ndarray, loaded: bool, scheme: TaylorScheme
    ) -> bool:
        rate = _DERIVATIVE_COST * scheme.degree / scheme.stable_step(self.frequency, self.damping)
        later = times[times > (early or -1)]
        firsts = np.array([warp.first(t) for t in later])
        at_once = np.searchsorted(firsts, later / warp.step + warp.margin) - np.arange(len(later))
        cost = warp.last + loaded * warp.margin + rate * (early or 0)
        cost += _SNAPSHOT_COST * sum(warp.span(t) for t in later)
        return at_once.max(initial=0) <= _MOST_SUMS and cost < rate * times[-1]

    def _chebyshev(
        self,
        warp: Warp,
        early: float | None,
        state: np.ndarray,
        loads: Sequence[Load],
        snapshots: np.ndarray,
    ) -> Plan:
        rate = state[1] if state.any() else None
        main = ChebyshevStepper(
            self.operator, warp, rate, loads, snapshots[snapshots > (early or -1)]
        )
        num_steps = warp.last + bool(loads) * warp.margin
        if early is None:
            return Plan("chebyshev", main, num_steps)
        scheme = TaylorScheme(8)
        step = _checked(None, scheme.stable_step(self.frequency, self.damping), "")
        opening = TaylorStepper(Expansion(self.operator, scheme, step), state, loads)
        return Plan("chebyshev", Relay(opening, early, main), num_steps + early / step)

    def _announce(self, plan: Plan) -> Plan:
        if self._comm.rank == 0:
            _LOGGER.info("Scheme %r, with steps of %g s.", plan.scheme, plan.stepper.time_step)
        return plan


def _checked(step: float | None, limit: float, scheme: str) -> float:
    """The user's step if it is stable, or else one just below the limit.

    That one has three digits, so that the round-off of a partition does not show in it.
    """
    unit = 10.0 ** (math.floor(math.log10(limit)) - 2)
    safe = float(f"{math.floor(_SAFETY * limit / unit) * unit:.3g}")
    if step is not None and step > limit:
        raise ValueError(
            f"time_step={step:g} is above the stability limit {limit:.6g} of {scheme}: "
            f"use at most {safe:g}, or leave it out."
        )
    return safe if step is None else float(step)
