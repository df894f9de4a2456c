"""The memory that the cells of a problem need, known before anything large is built."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import shapely

from dolfinx_unfitted._memory import Room, room_of
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.mesh import InducedMesh, UnfittedMesh
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.materials import Material, Materials
from dolfinx_unfitted.model.walls import Conditions

__all__ = [
    "RANK",
    "Count",
    "bytes_text",
    "count_of_grid",
    "count_of_mesh",
    "require_room",
    "require_room_for_mesh",
    "shortage",
]

# Bytes, fitted to the peak resident memory of whole runs: see benchmarks/memory.py.
RANK = 320e6
"""The interpreter and the libraries."""
_MESH_CELL = 120  # on every rank
_UNKNOWN = 200  # the stepper's vectors, the sums of snapshots and a snapshot's flux
_LAYER_UNKNOWN = 560  # more, in a PML
_TRIANGLE, _TRIANGLE_ENTRY = 7500, 135  # and for each entry of its mass matrix
_LATER_MAPPINGS = 200e6  # address space that libraries take once the problem has been described


class Count(NamedTuple):
    """All cells; and in the fluids the quadrilaterals, those in a PML, and the triangles."""

    cells: float
    quadrilaterals: float
    in_layer: float
    triangles: float

    def memory(self, degree: int, ranks: int) -> float:
        """The bytes that they take on all ranks together."""
        on_triangle = (degree + 1) * (degree + 2) / 2
        return (
            ranks * _MESH_CELL * self.cells
            + degree**2 * (_UNKNOWN * self.quadrilaterals + _LAYER_UNKNOWN * self.in_layer)
            + self.triangles * (_TRIANGLE + _TRIANGLE_ENTRY * on_triangle**2)
        )


def count_of_grid(
    comm: MPI.Comm,
    design: Design,
    materials: Materials,
    shapes: Callable[[], Mapping[str, Any]],
    fits: Callable[[Count], bool],
) -> Count:
    """About the cells away from the interfaces, without a mesh. Collective.

    Painting the shapes takes time, so it is done only if it decides whether the cells fit.
    The materials are in the order of painting.
    """
    (padded, cells), p = design.padded, design.resolution.degree
    growth = np.array([4.0 ** design.resolution.refine.get(name, 0) for name in materials])
    fluid = np.array([isinstance(m, Material) for m in materials.values()])
    in_layer = 1 - np.prod(np.ptp(design.box, axis=0) / np.ptp(padded, axis=0))

    def count(shares: np.ndarray) -> Count:
        each = math.prod(map(float, cells)) * shares * growth
        return Count(each.sum(), each[fluid].sum(), in_layer * each[fluid].sum(), 0)

    # The regions that would cost the least and the most if they filled the box.
    extremes = np.argmin(growth * (1 + fluid)), np.argmax(growth * fluid), np.argmax(growth)
    counts = (count(np.arange(len(growth)) == k) for k in extremes)
    least, *_, most = sorted(counts, key=lambda count: count.memory(p, comm.size))
    if fits(most) or not fits(least):
        return most if fits(most) else least
    regions, (low, high) = shapes(), padded
    samples = low + (high - low) * np.random.default_rng(0).random((10**5, 2))
    with collective(comm):
        drawing = arrange(regions, shapely.box(*low, *high), min((high - low) / cells), 0.0)
        found = drawing.region_at(samples)
    return count(np.bincount(found, minlength=len(materials)) / len(samples))


def count_of_mesh(mesh: InducedMesh, materials: Materials, boundary: Mapping[Any, Any]) -> Count:
    """The cells of a mesh."""
    layers = np.array([getattr(boundary.get(side), "cells", 0) for side in SIDES])
    fluid = np.array([isinstance(materials[name], Material) for name in mesh.names])
    quadrilaterals, triangles = np.split(fluid[mesh.regions], [len(mesh.quadrilaterals)])
    corners = mesh.vertices[mesh.quadrilaterals[quadrilaterals, 0]]
    in_layer = ((corners < layers[::2]) | (corners >= mesh.grid.shape - layers[1::2])).any(axis=1)
    return Count(len(mesh.regions), quadrilaterals.sum(), float(in_layer.sum()), triangles.sum())


def shortage(memory: float, first_rank: float, room: Room) -> str | None:
    """Says how some bytes, of which rank 0 takes a part, exceed the limits, if they do."""
    if memory > room.machines:
        return f"about {bytes_text(memory)} of memory, and there is {bytes_text(room.machines)}"
    if (size := first_rank + room.mapped + _LATER_MAPPINGS) > room.process:
        about, there = bytes_text(size), bytes_text(room.process)
        return f"about {about} of memory in one process, and ulimit allows {there}"
    return None


def require_room(
    comm: MPI.Comm,
    degree: int,
    cells: tuple[int, int],
    count: Callable[[Callable[[Count], bool]], Count],
    remedy: str,
) -> None:
    """Refuse a script's problem that needs more memory than there is. Collective.

    Args:
        comm: The communicator.
        degree: That of the elements.
        cells: The base cells along x and y.
        count: Gives all the cells, and may ask whether some would fit.
        remedy: What the error advises.
    """
    room = room_of(comm)

    def lack(count: Count) -> str | None:
        memory = comm.size * RANK + count.memory(degree, comm.size)
        return shortage(memory, memory / comm.size, room)

    if needs := lack(count(lambda count: not lack(count))):
        raise MemoryError(
            f"The problem needs {needs}: it has {cells[0]} x {cells[1]} cells of degree {degree}. "
            f"{remedy}"
        )


def require_room_for_mesh(
    mesh: UnfittedMesh, materials: Materials, degree: int, boundary: Conditions
) -> None:
    """The same once there is a mesh. Collective."""
    count = count_of_mesh(mesh.induced, materials, boundary)
    remedy = (
        f"With refinement and triangles they are {count.cells:,}: use fewer, or a lower degree."
    )
    require_room(mesh.comm, degree, mesh.induced.grid.shape, lambda _: count, remedy)


def bytes_text(size: float) -> str:
    """A size with two digits, such as "1.3 GB"."""
    power = int(np.clip(math.log10(max(size, 1)) // 3, 0, 5))
    return f"{float(f'{size / 1000**power:.2g}'):g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB'][power]}"
