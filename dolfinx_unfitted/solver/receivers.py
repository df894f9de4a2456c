"""Traces of the pressure and the velocity at fixed points."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import numpy.typing as npt
from scipy import sparse

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import Sealed, as_floats, as_points
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.solver.advice import receiver_in_layer
from dolfinx_unfitted.solver.observers import Labelled, Observer, observer_for
from dolfinx_unfitted.solver.past import Past
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.lanczos import noise
from dolfinx_unfitted.timestepping.system import SAME_TIME, Functional, Recording

__all__ = ["Receivers", "all_points", "check_traces", "relative_errors"]


class Receivers(Sealed):
    """A callback that records traces. Each rank gets those at the points that it passed.

    Args:
        points: Shape (n, 2) or (n, 3), in m.
        times: Shape (m,), in s, the same on every rank. They need not fall on steps.
        region: The side to take on an interface. All points must then lie in this region.

    Attributes:
        points: In m, shape (n, 2).
        times: In s, shape (m,), in the order given.
        region: As given.
        pressure: In Pa, shape (n, m). It is NaN until the run ends, or until
            `Simulation.update_receivers` fills in the times that it has reached.
        velocity: In m/s, shape (n, m, 2).
    """

    _assignable = "region", "pressure", "velocity"

    def __init__(
        self, points: npt.ArrayLike, times: npt.ArrayLike, *, region: str | None = None
    ) -> None:
        self.points, self.region = as_points(points), region
        self.times = as_floats(times, "The receivers' times")
        if self.times.ndim != 1:
            raise ValueError(f"The receivers' times have shape {self.times.shape}: give a list.")
        self.pressure = np.full((len(self.points), len(self.times)), np.nan)
        self.velocity = np.full((*self.pressure.shape, 2), np.nan)

    def __call__(self, solution: Solution) -> None:
        """Record a solution at one of the times. A run does the same far faster. Collective."""
        now = (self.times >= solution.t) & (self.times <= solution.t * SAME_TIME)
        self.pressure[:, now] = solution.pressure(self.points, region=self.region)[:, None]
        self.velocity[:, now] = solution.velocity(self.points, region=self.region)[:, None]

    def __repr__(self) -> str:
        span = f" from {self.times.min():g} to {self.times.max():g}" if len(self.times) else ""
        return f"<Receivers at {len(self.points)} point(s) and {len(self.times)} time(s){span}>"


def all_points(comm: MPI.Comm, receivers: Sequence[Receivers]) -> np.ndarray:
    """The points of some receivers on all ranks, shape (n, 2). Collective."""
    return np.concatenate([np.zeros((0, 2)), *comm.allreduce([r.points for r in receivers])])


def check_traces(receivers: Receivers) -> None:
    """Refuse receivers that no run has filled."""
    if not isinstance(receivers, Receivers):
        raise ValueError(f"receivers is {receivers!r:.80}: give the Receivers of a solve.")
    if not (len(receivers.times) and np.isfinite(receivers.pressure).all()):
        raise ValueError(
            "The receivers have no whole traces: first call solve(t_end, callbacks=[receivers])."
        )


def relative_errors(found: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The l2 norm of the error of each row, over that of the right one. Two silent rows agree."""
    errors, sizes = np.linalg.norm([found - right, right], axis=2)
    return np.divide(errors, sizes, out=np.where(errors > 0, np.inf, 0.0), where=sizes > 0)


@observer_for.register(Receivers)
class _Traces(Observer):
    """Receivers in one run, recorded by the ranks that have their cells. Collective.

    The recording has the pressure at the distinct points that this rank serves, then their flux.
    """

    recording: Recording

    def __init__(self, receivers: Receivers, representation: Representation) -> None:
        super().__init__(receivers, representation)
        if type(receivers).__call__ is Receivers.__call__:  # else a subclass wants to be called
            self.times = self.times[:0]
        self._receivers, self._order = receivers, np.argsort(receivers.times, kind="stable")
        d, layer = representation.discretisation.equations, representation.discretisation.layer
        probe = Probe(d.pressure, receivers.points, receivers.region, "The receiver at")
        advice = receiver_in_layer(d.mesh.induced, layer.interior(), receivers.points)
        advice = next(filter(None, d.comm.allgather(advice)), None)
        with collective(d.comm):
            warn(d.comm, advice)
        copies = probe.merge_copies()
        # Every step reads the field at all points, which is faster row by row, as it is stored.
        order = np.lexsort(np.floor(d.mesh.induced.grid.to_grid(probe.points)).T)
        probe.points, probe.cells = probe.points[order], probe.cells[order]
        self._comm = d.comm
        self._route, self._copies = probe.route, np.argsort(order)[copies]
        u, q = representation.pressure_at(probe), representation.flux_at(probe)
        matrices = [
            sparse.vstack(m, format="csr") for m in zip(u.matrices, q.matrices, strict=True)
        ]
        both = Functional(matrices, np.concatenate([u.offset, q.offset]))
        self.recording = Recording.of(both, receivers.times[self._order])

        x, y = (probe.points + 0.0).view(np.int64).T
        names = (noise(noise(x).view(np.int64) ^ y) * 2.0**60).astype(np.int64) * 4
        self.labels = np.concatenate([names, (names[:, None] + (1, 2)).ravel()])

    def identity(self) -> str:
        """The side of an interface that they take. Their labels tell the points."""
        return f"Receivers in the region {self._receivers.region!r}"

    def state(self) -> dict[str, Labelled]:
        """The traces so far."""
        columns = np.arange(len(self.labels))
        return {"traces": Labelled(self.recording.values.T, columns, self.labels)}

    def take_over(self, past: Past) -> None:
        """Take the traces so far from earlier receivers at the same points. Collective."""
        times = self.recording.times[self.recording.times < past.t / SAME_TIME]
        for other in past.observers if len(times) else ():
            if isinstance(other, _Traces) and other._receivers.region == self._receivers.region:
                known = np.append(other.recording.times, np.inf)
                at = np.searchsorted(known, times / SAME_TIME)
                same = np.array_equal(other.labels, self.labels) and all(
                    known[at] <= times * SAME_TIME
                )
                if self._comm.allreduce(same, MPI.LAND):
                    self.recording.values[:, : len(times)] = other.recording.values[:, at]
                    return
        if len(times):
            raise ValueError(
                f"The receivers want times before t = {past.t:g}, which the earlier run did not "
                "record at their points: give them only the later times."
            )

    def deliver(self, reach: float) -> None:
        """Hand the receivers their traces up to a time. Collective."""
        values, count = self.recording.values, self.recording.due(reach)
        n, receivers, times = len(values) // 3, self._receivers, self._order[:count]
        pressure, flux = values[:n, :count], values[n:, :count].reshape(n, 2, count)
        receivers.pressure = np.full_like(receivers.pressure, np.nan)
        receivers.velocity = np.full_like(receivers.velocity, np.nan)
        receivers.pressure[:, times] = self._route.reply(pressure[self._copies])
        receivers.velocity[:, times] = -self._route.reply(flux[self._copies]).mT
