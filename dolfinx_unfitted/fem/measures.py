"""The parts of an unfitted mesh that an integral can cover.

A measure carries a selection as its subdomain data. The selection says which part of each cell
belongs to the domain of integration.
"""

import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import basix
import numpy as np
from scipy import ndimage

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import Rule
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = [
    "SIDES",
    "Boundary",
    "Edges",
    "Seam",
    "Volume",
    "boundary_edges",
    "check_place",
    "checked_mesh",
    "listed",
    "place_masks",
    "region_index",
    "region_indices",
    "region_mask",
]

SIDES = ("left", "right", "bottom", "top")


class Edges(NamedTuple):
    """One straight edge, in Basix's numbering, of each of some cells."""

    cells: Cells
    numbers: np.ndarray

    def select(self, mask: np.ndarray | slice) -> "Edges":
        """Some of the edges."""
        return Edges(self.cells[mask], self.numbers[mask])

    def ends(self) -> np.ndarray:
        """End points in grid units, shape (2, edges, 2)."""
        corners = np.array(basix.topology(self.cells.shape)[1])[self.numbers]
        return self.cells.mesh.vertices[np.take_along_axis(self.cells.vertices, corners, 1).T]

    def sides(self) -> np.ndarray:
        """Index in `SIDES` of the way that each edge faces; -1 if off the outer boundary."""
        return self.cells.mesh.grid.on_boundary(*self.ends())

    def on_side(self, side: str) -> np.ndarray:
        """Whether each edge lies on one of the `SIDES` of the bounding box."""
        axis, far = divmod(SIDES.index(side), 2)
        return (self.ends()[..., axis] == far * self.cells.mesh.grid.shape[axis]).all(axis=0)

    def marked(self, marker: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Whether a function of position, as in DOLFINx, is true at both ends of each edge."""
        grid = self.cells.mesh.grid
        x = np.zeros((3, 2 * len(self.cells)))
        x[:2] = (grid.origin + grid.spacing * self.ends()).reshape(-1, 2).T
        return np.broadcast_to(marker(x), x.shape[1:]).reshape(2, -1).all(axis=0)


@dataclass(frozen=True, eq=False)
class Volume:
    """The cells of some regions.

    Attributes:
        regions: Whether each region is included.
        rule: A rule of the unit square that replaces the exact one on uncut cells.
    """

    mesh: UnfittedMesh
    regions: np.ndarray
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Seam:
    """Interfaces. `pairs[a, b]` includes those with region a on the "+" side and b on the "-"."""

    mesh: UnfittedMesh
    pairs: np.ndarray


@dataclass(frozen=True, eq=False)
class Boundary:
    """Straight edges of this rank's cells.

    Attributes:
        rule: A rule of [0, 1] that replaces the exact one on uncut cells.
    """

    mesh: UnfittedMesh
    edges: list[Edges]
    rule: Rule | None = None


def region_index(mesh: UnfittedMesh, name: str) -> int:
    """Position of a region in the mesh's list, or an error that suggests the nearest name."""
    names = mesh.induced.names
    if name in names:
        return names.index(name)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    remedy = f"did you mean {nearest[0]!r}?" if nearest else f"choose among {list(names[:10])}."
    raise ValueError(f"The mesh has no region {name!r}: {remedy}")


def region_mask(mesh: UnfittedMesh, names: Iterable[str] | None) -> np.ndarray:
    """Whether each region is among `names`. None stands for all."""
    mask = np.full(len(mesh.induced.names), names is None)
    mask[region_indices(mesh, () if names is None else names)] = True
    return mask


def checked_mesh(mesh: UnfittedMesh) -> UnfittedMesh:
    """An unfitted mesh, or an error."""
    if not isinstance(mesh, UnfittedMesh):
        raise ValueError(f"mesh is {mesh!r:.80}: make one with create_mesh or UnfittedMesh.")
    return mesh


def boundary_edges(mesh: UnfittedMesh) -> list[Edges]:
    """The edges of this rank's quadrilaterals and triangles that lie on the outer boundary."""
    induced = mesh.induced
    quadrilaterals, triangles = by_shape(induced, np.flatnonzero(mesh.owner == mesh.comm.rank))
    inland = ndimage.binary_erosion(induced.grid.active)
    i, j = induced.vertices[quadrilaterals.vertices[:, 0]].astype(int).T
    result = []
    for cells in (quadrilaterals[~inland[i, j]], triangles):
        count = len(basix.topology(cells.shape)[1])
        rows, numbers = np.divmod(np.arange(count * len(cells)), count)
        edges = Edges(cells[rows], numbers)
        result.append(edges.select(edges.sides() >= 0))
    return result


def check_place(place: object) -> None:
    """Refuse what is neither one of the `SIDES` nor a marker."""
    if not (callable(place) or (isinstance(place, str) and place in SIDES)):
        raise ValueError(f"The boundary has no side {place!r}: use one of {SIDES}, or a marker.")


def place_masks(mesh: UnfittedMesh, groups: Sequence[Edges], place: Any) -> list[np.ndarray]:
    """Which edges of each group a side or a marker takes. Collective for a marker."""
    check_place(place)
    if not callable(place):
        return [edges.on_side(place) for edges in groups]
    with collective(mesh.comm):
        masks = [edges.marked(place) for edges in groups]
    if not mesh.comm.allreduce(sum(int(mask.sum()) for mask in masks)):
        raise ValueError(
            f"The marker {place!r} is true on no edge of the outer boundary: it must hold at both "
            "ends of an edge, so compare positions with numpy.isclose."
        )
    return masks


def listed(items: Any) -> list:
    """Some items, or a single one, as a list."""
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def region_indices(mesh: UnfittedMesh, names: Any) -> list[int]:
    """`region_index` of some names, or of one."""
    known = {name: k for k, name in enumerate(mesh.induced.names)}
    return [known[n] if n in known else region_index(mesh, n) for n in listed(names)]
