"""The memory and the disk that a study needs, known before anything large is built."""

import math
import os
import resource
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import shapely

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.case.study import Study
from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.model.materials import Material

__all__ = ["Needs", "bytes_text", "needs_of_grid", "needs_of_mesh", "peak_memory", "require_disk"]

# Bytes, fitted to the peak resident memory of whole runs.
_RANK, _PICTURES = 300e6, 140e6  # the interpreter and the libraries
_MESH_CELL = 120  # on every rank
_UNKNOWN = 200  # the stepper's vectors, the sums of snapshots and a snapshot's flux
_LAYER_UNKNOWN = 560  # more, in a PML
_TRIANGLE, _TRIANGLE_ENTRY = 7500, 135  # and for each entry of its mass matrix
_TRACE_SAMPLE = 100  # three values: recorded, gathered and formatted
_SOURCE_STEP = 300  # the Chebyshev scheme transforms each wavelet over the whole run
_RECEIVER_STEP = 12  # and keeps a part of each receiver's iterates


class Needs(NamedTuple):
    """Estimates in bytes, for all ranks together."""

    memory: float
    disk: float


def needs_of_grid(study: Study) -> Needs:
    """What the cells away from the interfaces need, without a mesh. Collective.

    Raises:
        MemoryError: If the machines have less.
    """
    growth = np.array([4.0 ** study.refine.get(name, 0) for name in study.materials])
    fluid = np.array([isinstance(m, Material) for m in study.materials.values()])
    base, machine = math.prod(map(float, study.cells)), _machine_memory(study.comm)
    in_layer = 1 - np.prod(np.ptp(study.frame.box, axis=0) / np.ptp(study.frame.padded, axis=0))

    def needs(shares: np.ndarray) -> Needs:
        cells = base * shares * growth
        return _needs(study, cells.sum(), cells[fluid].sum(), in_layer * cells[fluid].sum(), 0)

    # Painting the shapes takes time, so it is done only if the answer hangs on their areas.
    bounds = sorted(needs(share) for share in np.eye(len(growth))[_extremes(growth, fluid)])
    if bounds[-1].memory <= machine:
        return bounds[-1]
    return _within(
        study, bounds[0] if bounds[0].memory > machine else needs(_areas(study)), machine
    )


def needs_of_mesh(study: Study) -> Needs:
    """The same from the cells of the mesh. Collective."""
    mesh = study.mesh.induced
    fluid = np.array([isinstance(study.materials[name], Material) for name in mesh.names])
    quadrilaterals, triangles = np.split(fluid[mesh.regions], [len(mesh.quadrilaterals)])
    centres = mesh.vertices[mesh.quadrilaterals[quadrilaterals][:, [0, 3]]].mean(axis=1)
    in_layer = np.sum(~study.frame.holds(mesh.grid.to_physical(centres)), dtype=float)
    needs = _needs(study, len(mesh.regions), quadrilaterals.sum(), in_layer, triangles.sum())
    return _within(study, needs, _machine_memory(study.comm))


def require_disk(comm: MPI.Comm, folder: Path, size: float) -> None:
    """Check that a folder has room for some more bytes. Collective."""
    with collective(comm):
        if comm.rank == 0 and size > (free := shutil.disk_usage(folder).free):
            raise OSError(
                f"the results need about {bytes_text(size)}, but {folder} has {bytes_text(free)} "
                "free: take fewer snapshots, set fields = false, or choose another folder"
            )


def peak_memory(comm: MPI.Comm) -> int:
    """The sum of the ranks' peak resident memory so far, in bytes. Collective."""
    unit = 1 if os.uname().sysname == "Darwin" else 1024
    return comm.allreduce(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def bytes_text(size: float) -> str:
    """A size with two digits, such as "1.3 GB"."""
    power = int(np.clip(math.log10(max(size, 1)) // 3, 0, 5))
    return f"{float(f'{size / 1000**power:.2g}'):g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"


def _needs(
    study: Study, cells: float, quadrilaterals: float, in_layer: float, triangles: float
) -> Needs:
    p, case, output = study.degree, study.case, study.case.output
    samples = len(study.stations.names) * float(study.num_samples)
    # Leapfrog's limit on the base grid, where norm(D) is about (p + 1)^2 c / (1.3 h).
    steps = case.time.end * study.top_speed / study.cell_size * (p + 1) ** 2 / 2.6
    memory = (
        study.comm.size * (_RANK + _MESH_CELL * cells + _SOURCE_STEP * steps)
        + p**2 * (_UNKNOWN * quadrilaterals + _LAYER_UNKNOWN * in_layer)
        + triangles * (_TRIANGLE + _TRIANGLE_ENTRY * ((p + 1) * (p + 2) / 2) ** 2)
        + _PICTURES * output.pictures
        + _TRACE_SAMPLE * samples
        + _RECEIVER_STEP * steps * len(study.stations.names)
    )
    points = quadrilaterals * (p + 1) ** 2 + triangles * (p + 3) * (p + 4) / 2
    values = len(case.snapshot_times()) * (1 + 3 * output.velocity)
    return Needs(float(memory), float(8 * points * (4 + values) * output.fields + 45 * samples))


def _within(study: Study, needs: Needs, machine: float) -> Needs:
    if needs.memory > machine:
        raise MemoryError(
            f"{study.path} needs about {bytes_text(needs.memory)} of memory, and there is "
            f"{bytes_text(machine)}: it has {study.cells[0]} x {study.cells[1]} cells of degree "
            f"{study.degree} and {study.num_samples} samples a trace. Check that all is in SI "
            "units, lower the frequency or the accuracy, or use more machines."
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
        regions = arrange(shapes, shapely.box(*low, *high), study.cell_size).region_at(samples)
    return np.bincount(regions, minlength=len(study.materials)) / len(samples)


def _machine_memory(comm: MPI.Comm) -> float:
    """The memory of the machines that the ranks run on, within any container's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return sum(dict(comm.allgather((MPI.Get_processor_name(), min(limits)))).values())
