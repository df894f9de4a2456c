"""How long a study will take, from a few of its own steps."""

import time
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted.case.maps import Maps
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.solver.simulation import Simulation, run_of
from dolfinx_unfitted.solver.solution import Solution

__all__ = ["seconds_to_step"]

_TRIAL_SECONDS = 0.5
# A run this long is timed from its middle, since its first steps may be of a slower scheme.
_LONG_RUN = 1000


@dataclass
class _Idle:
    """Stands in for the snapshots, whose times sway the choice of the scheme."""

    times: np.ndarray

    def __call__(self, solution: Solution) -> None:
        pass


def seconds_to_step(study: Study) -> tuple[Simulation, float]:
    """A run that writes nothing, and about how long all of its steps would take. Collective."""
    snapshots = _Idle(study.case.snapshot_times())
    simulation = study.start([study.receivers(), snapshots, *Maps(study).callbacks])
    if simulation.expected_steps > _LONG_RUN:
        run_of(simulation).skip_to(int(simulation.expected_steps / 2))
    # Any batch may have to compile a kernel, so the longest does not count as time spent.
    simulation.step()
    spent, paces, batch = [0.0], [], 1
    while sum(spent) - max(spent) < _TRIAL_SECONDS / 2 and not simulation.finished:
        began, before = time.perf_counter(), simulation.num_steps
        while simulation.num_steps < before + batch and not simulation.finished:
            simulation.step()
        spent.append(study.comm.allreduce(time.perf_counter() - began, MPI.MAX))
        paces.append(spent[-1] / (simulation.num_steps - before))
        batch *= 1 + (spent[-1] < _TRIAL_SECONDS)
    return simulation, min(paces[-2:], default=0.0) * simulation.expected_steps
