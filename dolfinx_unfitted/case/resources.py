"""The memory and the disk that a study needs, known before anything large is built."""

import shutil
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from dolfinx_unfitted._memory import Room, room_of
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.solver.resources import (
    RANK,
    Count,
    bytes_text,
    count_of_grid,
    count_of_mesh,
    shortage,
)
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["Needs", "bytes_text", "needs_of_grid", "needs_of_mesh", "require_disk"]

# Bytes, fitted to the peak resident memory of whole runs: see benchmarks/memory.py.
_PICTURES = 160e6
_MAP_UNKNOWN = 80  # two fields: gathered, handed over, and divided to be written
_RECEIVER_NODE = 120  # for each node of its cell
_TRACE_SAMPLE = 75  # three values: recorded, gathered and formatted
_SOURCE_STEP = 300  # the Chebyshev scheme transforms each wavelet over the whole run
_CHEBYSHEV_STEPS = 1e7  # and is not chosen for more steps than this
# Bytes on the disk.
_STORED_UNKNOWN, _STORED_LAYER_UNKNOWN = 48, 100  # in a checkpoint
_LAST_CHUNKS = 8e6  # of its arrays, which HDF5 stores whole
_PICTURE, _FRAME = 2.5e5, 1e5
_FORMATS = {"npz": 24, "csv": 21, "specfem": 50}  # for a sample

_REMEDIES = {
    "cells": "Check that all is in SI units, or lower the frequency or the accuracy",
    "receivers": "Take fewer receivers, or a longer output.sample_interval",
    "maps": "Ask for fewer frequencies in output.spectrum",
    "steps": "Check that all is in SI units, end earlier, or set time.scheme = 'taylor'",
}


class Needs(NamedTuple):
    """Estimates in bytes.

    Attributes:
        memory: For all ranks together.
        disk: For the results, and two checkpoints while one replaces the other.
        first_rank: The part of the memory that rank 0 takes.
        cause: What takes the most memory: "cells", "receivers", "maps" or "steps".
    """

    memory: float
    disk: float
    first_rank: float
    cause: str


def needs_of_grid(study: Study) -> Needs:
    """What the cells away from the interfaces need, without a mesh. Collective.

    Raises:
        MemoryError: If the machines have less, or the ranks may not take as much.
    """
    room = room_of(study.comm)

    def fits(count: Count) -> bool:
        needs = _needs(study, count)
        return not shortage(needs.memory, needs.first_rank, room)

    count = count_of_grid(study.comm, study.design, study.materials, lambda: study.shapes, fits)
    return _within(study, _needs(study, count), room)


def needs_of_mesh(study: Study) -> Needs:
    """The same from the cells of the mesh. Collective."""
    count = count_of_mesh(study.mesh.induced, study.materials, study.design.layers)
    return _within(study, _needs(study, count), room_of(study.comm))


def require_disk(comm: MPI.Comm, folder: Path, size: float) -> None:
    """Check that a folder has room for some more bytes. Collective."""
    with collective(comm):
        if comm.rank == 0 and size > (free := shutil.disk_usage(folder).free):
            raise OSError(
                f"the results and checkpoints need about {bytes_text(size)}, but {folder} has "
                f"{bytes_text(free)} free: take fewer snapshots or receivers, set fields = false, "
                "or choose another folder"
            )


def _needs(study: Study, count: Count) -> Needs:
    _, quadrilaterals, in_layer, triangles = count
    p, case, output, ranks = study.degree, study.case, study.case.output, study.comm.size
    receivers, snapshots = len(study.stations.names), len(case.snapshot_times())
    samples, (steps, kept) = receivers * float(study.num_samples), _chebyshev_steps(study)
    on_triangle, histories = (p + 1) * (p + 2) / 2, 48 * kept * receivers
    maps = len(output.spectrum) + output.peak_pressure
    unknowns = p**2 * quadrilaterals + on_triangle * triangles
    # While a receiver's row is made, it has a copy of its cell's matrix of the flux.
    recording = receivers * _RECEIVER_NODE * (p + 1) ** 2 + max(
        receivers * 16 * p * (p + 1) ** 3, histories + _TRACE_SAMPLE * samples
    )
    parts = {
        "cells": count.memory(p, ranks),
        "receivers": recording,
        "maps": maps * _MAP_UNKNOWN * unknowns,
        "steps": ranks * steps * (_SOURCE_STEP + 8 * len(study.sources)),
    }
    memory = ranks * RANK + _PICTURES * output.pictures + sum(parts.values())
    unshared = _PICTURES * output.pictures + _TRACE_SAMPLE * samples

    points = quadrilaterals * (p + 1) ** 2 + triangles * (p + 3) * (p + 4) / 2
    fields = 8 * points * (4 + snapshots * (1 + 3 * output.velocity) + 4 * bool(maps) + 2 * maps)
    pictures = _PICTURE * (snapshots + 1 + maps) + _FRAME * min(snapshots, 300) * output.animation
    formats = [*output.traces, *["csv", "csv"] * (output.velocity and "csv" in output.traces)]
    checkpoint = (
        (_STORED_UNKNOWN + 16 * maps) * unknowns
        + _STORED_LAYER_UNKNOWN * p**2 * in_layer
        + histories
        + 24 * samples
    )
    checkpoint += min(0.5 * checkpoint, _LAST_CHUNKS)
    disk = fields * output.fields + pictures * output.pictures + 2 * checkpoint
    disk += samples * sum(_FORMATS[name] for name in formats)
    first_rank = unshared + (memory - unshared) / ranks
    return Needs(float(memory), float(disk), float(first_rank), max(parts, key=parts.__getitem__))


def _chebyshev_steps(study: Study) -> tuple[float, float]:
    """About how many steps that scheme would take, and how many of them a receiver would keep."""
    p, time, rate = study.degree, study.case.time, study.top_speed / study.cell_size
    # Leapfrog's limit on the base grid, where norm(D) is about (p + 1)^2 c / (1.3 h).
    step = 2.6 / (p + 1) ** 2 / rate
    most = {"taylor": 0, "auto": _CHEBYSHEV_STEPS}.get(time.scheme, 1e18)
    end = min(time.end, most * step)
    return end / step, Warp(step, end, 2 * p * rate).span(end) + 128 if end else 0


def _within(study: Study, needs: Needs, room: Room) -> Needs:
    if lack := shortage(needs.memory, needs.first_rank, room):
        raise MemoryError(
            f"{study.path} needs {lack}, mostly for its {needs.cause}: it has "
            f"{study.cells[0]} x {study.cells[1]} cells of degree {study.degree}, and "
            f"{len(study.stations.names):,} receiver(s) of {study.num_samples:,} samples. "
            + " ".join([f"{_REMEDIES[needs.cause]}.", *study.design.warnings])
        )
    return needs
