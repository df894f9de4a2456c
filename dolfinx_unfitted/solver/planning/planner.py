"""Chooses how to step: the scheme, the size of the step, and which cells take smaller ones."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.solver.observers import Observer
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.solver.planning import eigenvalues
from dolfinx_unfitted.solver.planning.levels import Hierarchy, Levels
from dolfinx_unfitted.timestepping.chebyshev import ChebyshevStepper, WithTaylorStart
from dolfinx_unfitted.timestepping.local import expansion_with
from dolfinx_unfitted.timestepping.scheme import TaylorScheme, checked_step, is_stable
from dolfinx_unfitted.timestepping.system import Load, Propagator
from dolfinx_unfitted.timestepping.taylor import Expansion, TaylorStepper
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["Plan", "Planner"]

_LOGGER = logging.getLogger("dolfinx_unfitted")
# Time for a Taylor derivative and for adding an iterate to a snapshot, in leapfrog steps.
_DERIVATIVE_COST, _SNAPSHOT_COST = 1.4, 0.4
# The Chebyshev scheme holds the snapshots that it is summing. More than this many would take more
# memory than the Taylor scheme's derivatives.
_MOST_SUMS = 5
# It also holds each wavelet over the whole run, which past this many steps takes gigabytes.
_MOST_STEPS = 1e7
_OPENING = TaylorScheme(8)


@dataclass(frozen=True)
class Plan:
    """A stepper that is ready to start.

    Attributes:
        scheme: Its name.
        stepper: The stepper.
        num_steps: About how many steps it will take.
        substeps: For each level of local steps, its steps in one of the level before.
    """

    scheme: str
    stepper: Propagator
    num_steps: float
    substeps: tuple[int, ...] = ()


class Planner:
    """Knows the eigenvalues of one operator, and plans runs with it. All methods are collective."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self._comm = operator, operator.discretisation.equations.comm
        self._hierarchies: dict[TaylorScheme, Hierarchy] = {}

    @cached_property
    def frequency(self) -> float:
        """norm(D), in rad/s."""
        frequency = eigenvalues.spectral_radius(self.operator)
        if not frequency:
            raise ValueError("Every node is on a soft wall: use more cells or a higher degree.")
        return frequency

    @cached_property
    def damping(self) -> float:
        """The fastest decay, in 1/s."""
        return eigenvalues.damping_rate(self.operator)

    def plan(
        self,
        options: Options,
        representation: Representation,
        state: np.ndarray,
        loads: Sequence[Load],
        snapshots: np.ndarray,
        samples: np.ndarray,
        followers: Sequence[Observer] = (),
        origin: np.ndarray | None = None,
    ) -> Plan:
        """The cheapest way that the options allow.

        Args:
            options: The options.
            representation: What is stepped.
            state: Its state at t = 0.
            loads: Its loads.
            snapshots: The ascending times at which the whole state is wanted. The last is the end.
            samples: The times of all recordings.
            followers: The observers that follow every step.
            origin: If the run goes on from another, the Chebyshev scheme's version of that state.
                All times count from there.
        """
        d, t_end = self.operator.discretisation, float(snapshots[-1])
        scheme = options.taylor_scheme(d.equations.degree)
        goes_on = origin is not None
        obstacle = self._chebyshev_obstacle(representation, loads, t_end, followers, goes_on)
        if options.scheme == "chebyshev" and obstacle:
            raise ValueError(f"The Chebyshev scheme cannot serve {obstacle}: use scheme='taylor'.")

        # Its walls absorb with an error of second order in the step, so it must be asked for there.
        free = options.is_free and not d.boundary.terms
        local = (
            options.local_steps and d.equations.lumped and representation.system is self.operator
        )
        free &= t_end * self.frequency / 2 < _MOST_STEPS
        # With a scaled mass no cell needs a smaller step. The levels cannot share relaxations.
        local &= not (self.operator.scaling or d.attenuation or followers)
        if options.scheme == "chebyshev" or (free and not obstacle):
            step = checked_step(options.time_step, 2 / self.frequency, "the Chebyshev scheme")
            for region in d.attenuation.regions if d.attenuation and not options.time_step else ():
                step = region.relaxation.accurate_step(step)
            warp = Warp(step, t_end, eigenvalues.resolved_frequency(d.equations))
            outputs = np.concatenate([snapshots, samples])
            early = self._early_outputs(warp, goes_on or bool(state.any()), loads, outputs)
            if followers and (early or 0) >= t_end:  # it would end within its Taylor steps
                options = replace(options, time_step=None)
            elif not free or self._beats_taylor(
                self._chebyshev_cost(warp, early, snapshots, goes_on or bool(loads)), scheme, local
            ):
                return self._announce(self._chebyshev(warp, early, state, loads, snapshots, origin))

        levels = self._levels(scheme, options.time_step, local)
        if levels.substeps:
            parts = self._hierarchy(scheme).parts(levels)
            expansion = expansion_with(self.operator, parts, scheme, levels.step)
        else:
            expansion = Expansion(representation.system, scheme, levels.step)
        stepper = TaylorStepper(expansion, state, loads)
        return self._announce(Plan("taylor", stepper, t_end / levels.step, levels.substeps))

    def _hierarchy(self, scheme: TaylorScheme) -> Hierarchy:
        if scheme not in self._hierarchies:
            hierarchy = Hierarchy(self.operator, scheme, self.frequency, self.damping)
            self._hierarchies = {scheme: hierarchy}
        return self._hierarchies[scheme]

    def _levels(self, scheme: TaylorScheme, step: float | None, local: bool) -> Levels:
        """One step for all cells, unless local ones are needed or clearly cheaper."""
        limit = scheme.stable_step(self.frequency, self.damping)
        local &= self.frequency > 1.3 * self._typical
        if local and step is not None and not is_stable(step, limit):
            hierarchy = self._hierarchy(scheme)
            if step <= hierarchy.largest_step:
                return hierarchy.levels(step)
            limit = max(limit, hierarchy.largest_step)
        uniform = checked_step(step, limit, f"order {scheme.order}")
        levels = Levels(uniform, (), scheme.degree / uniform)
        if local and step is None and (best := self._hierarchy(scheme).levels()).substeps:
            return best if best.cost < 0.8 * levels.cost else levels
        return levels

    def _beats_taylor(self, cost: float, scheme: TaylorScheme, local: bool) -> bool:
        """Whether a cost is below the Taylor scheme's. Levels are sought only if in doubt."""
        if cost < scheme.degree / scheme.stable_step(min(self._typical, self.frequency)):
            return True
        return cost < self._levels(scheme, None, local).cost

    @cached_property
    def _typical(self) -> float:
        """The mean frequency of the uncut cells. No levels cost less than one step for that."""
        e = self.operator.discretisation.equations
        frequencies = e.frequencies(e.pressure.cells[0])
        total, count = self._comm.allreduce(np.array([frequencies.sum(), len(frequencies)]))
        return total / count if count else self.frequency

    def _chebyshev_obstacle(
        self,
        representation: Representation,
        loads: Sequence[Load],
        t_end: float,
        followers: Sequence[Observer],
        goes_on: bool,
    ) -> str | None:
        for observer in followers:
            if "chebyshev" not in observer.follows:
                return f"a {type(observer.callback).__name__}"
            if goes_on:
                return f"a {type(observer.callback).__name__} that goes on from an earlier run"
        if representation.system is not self.operator:
            return "operator='assembled'"
        if any(load.shapes is None for load in loads):
            return "a Source(f) that is not a shape times a wavelet"
        return None if math.isfinite(t_end) else "a run with no end"

    def _early_outputs(
        self, warp: Warp, sudden: bool, loads: Sequence[Load], times: np.ndarray
    ) -> float | None:
        """The last output that is too close to a sudden start for the Chebyshev scheme, if any."""
        early = times[times < warp.margin * warp.step]
        if not len(early):
            return None
        probes = warp.step * np.linspace(0, warp.last, 1024)
        for load in loads:
            onset = abs(load.amplitudes(warp.step * np.arange(3.0))).max(initial=0)
            peak = self._comm.allreduce(abs(load.amplitudes(probes)).max(initial=0), MPI.MAX)
            sudden |= bool(onset > 1e-6 * peak)
        # A moment after t = 0 makes a first step, which is what serves t = 0 itself.
        return max(early.max(), 1e-9 * warp.step) if self._comm.allreduce(sudden, MPI.LOR) else None

    def _chebyshev_cost(
        self, warp: Warp, early: float | None, times: np.ndarray, loaded: bool
    ) -> float:
        """The work per unit of time, in Taylor derivatives."""
        later = times[times > (early or -1)]
        firsts = np.array([warp.first(t) for t in later])
        at_once = np.searchsorted(firsts, later / warp.step + warp.margin) - np.arange(len(later))
        if at_once.max(initial=0) > _MOST_SUMS or not times[-1]:
            return math.inf
        opening = _DERIVATIVE_COST * _OPENING.degree * (early or 0) / self._opening_step
        snapshots = _SNAPSHOT_COST * sum(warp.span(t) for t in later)
        return (warp.num_steps(loaded) + opening + snapshots) / _DERIVATIVE_COST / times[-1]

    @cached_property
    def _opening_step(self) -> float:
        return checked_step(None, _OPENING.stable_step(self.frequency, self.damping), "order 8")

    def _chebyshev(
        self,
        warp: Warp,
        early: float | None,
        state: np.ndarray,
        loads: Sequence[Load],
        snapshots: np.ndarray,
        origin: np.ndarray | None,
    ) -> Plan:
        rate = state[1] if origin is None and state.any() else None
        times = snapshots[snapshots > (early or -1)]
        main = ChebyshevStepper(self.operator, warp, rate, loads, times, origin)
        num_steps: float = warp.num_steps(origin is not None or bool(loads))
        if early is None:
            return Plan("chebyshev", main, num_steps)
        step = self._opening_step
        opening = TaylorStepper(Expansion(self.operator, _OPENING, step), state, loads)
        num_steps = early / step + (num_steps if snapshots[-1] > early else 0)
        return Plan("chebyshev", WithTaylorStart(opening, early, main), num_steps)

    def _announce(self, plan: Plan) -> Plan:
        if self._comm.rank == 0:
            local = f", divided locally by {plan.substeps}" if plan.substeps else ""
            local += ", and a scaled mass" if self.operator.scaling else ""
            _LOGGER.info(
                "Scheme %r with steps of %g s%s.", plan.scheme, plan.stepper.time_step, local
            )
        return plan
