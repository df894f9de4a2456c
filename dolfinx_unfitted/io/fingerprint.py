"""A few numbers that tell one run from another, on any number of ranks.

A run's materials and sources may be any functions, so they are told apart by what they do: the
operator is applied to noise, the loads are sampled, and the results are summed with random weights.
Noise and weights depend on the unknowns' labels alone. So the sums also change if a later release
numbers or discretises the same problem otherwise, and an old checkpoint is refused, not misread.
"""

import math

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._parallel import Route
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.solver.run import Run
from dolfinx_unfitted.timestepping.lanczos import noise
from dolfinx_unfitted.timestepping.system import Force

__all__ = ["Fingerprint", "difference", "fingerprint", "first_copies"]

Fingerprint = dict[str, list[tuple[float, float]]]
"""For each part of a run, some sums, each with the size that round-off is relative to."""

_TOLERANCE = 1e-9
# A load that does not separate is integrated anew at each time.
_SAMPLES, _COSTLY_SAMPLES = 4096, 8


def first_copies(comm: MPI.Comm, labels: np.ndarray) -> np.ndarray:
    """Whether each label is held by no lower rank. Collective."""
    if comm.size == 1:
        return np.ones(len(labels), dtype=bool)
    route = Route(comm, (noise(labels).view(np.int64) >> 16) % comm.size)
    received = route.send(labels)
    first = np.zeros(len(received), dtype=bool)
    first[np.unique(received, return_index=True)[1]] = True
    return route.reply(first)


def fingerprint(run: Run, num_steps: int) -> Fingerprint:
    """The sums for a run, as of some step. Collective."""
    comm, representation = run.comm, run.representation
    system, step = representation.system, run.stepper.time_step
    slots, labels = representation.labels()
    weights = np.zeros(system.size)
    weights[slots] = noise(labels, 1)

    def total(terms: np.ndarray) -> tuple[float, float]:
        value, square = comm.allreduce(np.array([terms.sum(), terms @ terms]))
        return float(value), math.sqrt(square)

    state, result = aligned_zeros(system.order, system.size), aligned_zeros(system.size)
    for k, row in enumerate(state):
        row[slots] = noise(labels, 2 + k) * (labels >= 0) / step**k
    system.derive(state, result)
    terms, once = (weights * result)[slots], first_copies(comm, labels)
    operator = [total(terms[once & part]) for part in (labels >= 0, labels < 0)]
    # The operator is the same if all densities are doubled, but the response to a source is not.
    pushed = once & (labels >= 0)
    force = Force(slots[pushed].astype(np.uint32), noise(labels[pushed], 2))
    system.derive(aligned_zeros(*state.shape), result, force)
    response = total((weights * result)[slots][pushed])

    span = run.t_end if math.isfinite(run.t_end) else run.begin + num_steps * step
    sources = []
    for load in run.loads:
        counter = np.arange(_COSTLY_SAMPLES if load.shapes is None else _SAMPLES)
        shape = weights[load.slots] if load.shapes is None else weights[load.slots] @ load.shapes
        times = span * (counter + abs(noise(counter))) / len(counter)
        series = comm.allreduce(
            np.concatenate([load.amplitudes(part) @ shape for part in np.split(times, 8)])
        )
        sources.append((float(series @ noise(counter, 1)), float(np.linalg.norm(series))))

    extremes = np.max(comm.allgather(run.extremes), axis=0).tolist()
    return {
        "mesh, degree, materials or boundaries": operator,
        "densities": [response],
        "sources": sources,
        "initial data": [(value, max(extremes)) for value in extremes],
        "callbacks' times": [
            (float(t @ noise(np.arange(len(t)))), float(t.sum())) for t in run.output_times
        ],
    }


def difference(stored: Fingerprint, own: Fingerprint) -> str | None:
    """The first part of a stored run in which another differs, if any."""
    for part, sums in stored.items():
        others = own.get(part, [])
        pairs = zip(sums, others, strict=False)
        close = all(abs(x - y) <= _TOLERANCE * size for (x, _), (y, size) in pairs)
        if not (close and len(sums) == len(others)):
            return part
    return None
