"""The memory and the disk that a study needs, known before anything large is built."""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import shapely

from dolfinx_unfitted._memory import Room, room_of
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.model.materials import Material
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["Needs", "bytes_text", "needs_of_grid", "needs_of_mesh", "require_disk"]

# Bytes, fitted to the peak resident memory of whole runs: see benchmarks/memory.py.
_RANK, _PICTURES = 320e6, 160e6  # the interpreter and the libraries
_MESH_CELL = 120  # on every rank
_UNKNOWN = 200  # the stepper's vectors, the sums of snapshots and a snapshot's flux
_LAYER_UNKNOWN = 560  # more, in a PML
_TRIANGLE, _TRIANGLE_ENTRY = 7500, 135  # and for each entry of its mass matrix
_MAP_UNKNOWN = 80  # two fields: gathered, handed over, and divided to be written
_RECEIVER_NODE = 120  # for each node of its cell
_TRACE_SAMPLE = 75  # three values: recorded, gathered and formatted
_SOURCE_STEP = 300  # the Chebyshev scheme transforms each wavelet over the whole run
_CHEBYSHEV_STEPS = 1e7  # and is not chosen for more steps than this
_LATER_MAPPINGS = 200e6  # address space that libraries take once the case has been read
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
    growth = np.array([4.0 ** study.refine.get(name, 0) for name in study.materials])
    fluid = np.array([isinstance(m, Material) for m in study.materials.values()])
    base, room = math.prod(map(float, study.cells)), room_of(study.comm)
    in_layer = 1 - np.prod(np.ptp(study.frame.box, axis=0) / np.ptp(study.frame.padded, axis=0))

    def needs(shares: np.ndarray) -> Needs:
        cells = base * shares * growth
        return _needs(study, cells.sum(), cells[fluid].sum(), in_layer * cells[fluid].sum(), 0)

    # Painting the shapes takes time, so it is done only if the answer hangs on their areas.
    bounds = sorted(needs(share) for share in np.eye(len(growth))[_extremes(growth, fluid)])
    if not _shortage(bounds[-1], room):
        return bounds[-1]
    return _within(study, bounds[0] if _shortage(bounds[0], room) else needs(_areas(study)), room)


def needs_of_mesh(study: Study) -> Needs:
    """The same from the cells of the mesh. Collective."""
    mesh = study.mesh.induced
    fluid = np.array([isinstance(study.materials[name], Material) for name in mesh.names])
    quadrilaterals, triangles = np.split(fluid[mesh.regions], [len(mesh.quadrilaterals)])
    centres = mesh.vertices[mesh.quadrilaterals[quadrilaterals][:, [0, 3]]].mean(axis=1)
    in_layer = np.sum(~study.frame.holds(mesh.grid.to_physical(centres)), dtype=float)
    needs = _needs(study, len(mesh.regions), quadrilaterals.sum(), in_layer, triangles.sum())
    return _within(study, needs, room_of(study.comm))


def require_disk(comm: MPI.Comm, folder: Path, size: float) -> None:
    """Check that a folder has room for some more bytes. Collective."""
    with collective(comm):
        if comm.rank == 0 and size > (free := shutil.disk_usage(folder).free):
            raise OSError(
                f"the results and checkpoints need about {bytes_text(size)}, but {folder} has "
                f"{bytes_text(free)} free: take fewer snapshots or receivers, set fields = false, "
                "or choose another folder"
            )


def bytes_text(size: float) -> str:
    """A size with two digits, such as "1.3 GB"."""
    power = int(np.clip(math.log10(max(size, 1)) // 3, 0, 5))
    return f"{float(f'{size / 1000**power:.2g}'):g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"


def _needs(
    study: Study, cells: float, quadrilaterals: float, in_layer: float, triangles: float
) -> Needs:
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
        "cells": ranks * _MESH_CELL * cells
        + p**2 * (_UNKNOWN * quadrilaterals + _LAYER_UNKNOWN * in_layer)
        + triangles * (_TRIANGLE + _TRIANGLE_ENTRY * on_triangle**2),
        "receivers": recording,
        "maps": maps * _MAP_UNKNOWN * unknowns,
        "steps": ranks * steps * (_SOURCE_STEP + 8 * len(study.sources)),
    }
    memory = ranks * _RANK + _PICTURES * output.pictures + sum(parts.values())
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


def _shortage(needs: Needs, room: Room) -> str | None:
    if needs.memory > room.machines:
        about, there = bytes_text(needs.memory), bytes_text(room.machines)
        return f"about {about} of memory, and there is {there}"
    if (size := needs.first_rank + room.mapped + _LATER_MAPPINGS) > room.process:
        about, there = bytes_text(size), bytes_text(room.process)
        return f"about {about} of memory in one process, and ulimit allows {there}"
    return None


def _within(study: Study, needs: Needs, room: Room) -> Needs:
    if shortage := _shortage(needs, room):
        raise MemoryError(
            f"{study.path} needs {shortage}, mostly for its {needs.cause}: it has "
            f"{study.cells[0]} x {study.cells[1]} cells of degree {study.degree}, and "
            f"{len(study.stations.names):,} receiver(s) of {study.num_samples:,} samples. "
            f"{_REMEDIES[needs.cause]}."
        )
    return needs


def _extremes(growth: np.ndarray, fluid: np.ndarray) -> list[np.intp]:
    """The regions that would cost the least and the most if they filled the box."""
    return [np.argmin(growth * (1 + fluid)), np.argmax(growth * fluid), np.argmax(growth)]


def _areas(study: Study) -> np.ndarray:
    """About what fraction of the mesh each region takes."""
    shapes, (low, high) = study.shapes, study.frame.padded
    samples = low + (high - low) * np.random.default_rng(0).random((10**5, 2))
    with collective(study.comm):
        drawing = arrange(shapes, shapely.box(*low, *high), study.cell_size, tolerance=0.0)
        regions = drawing.region_at(samples)
    return np.bincount(regions, minlength=len(study.materials)) / len(samples)
