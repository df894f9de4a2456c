"""UFL measures over regions, interfaces and the outer boundary of an unfitted mesh.

A measure carries a selection as its subdomain data. The selection says which part of each cell
belongs to the domain of integration.
"""

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from scipy import ndimage

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import Rule
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = [
    "SIDES",
    "Boundary",
    "Edges",
    "Measure",
    "Seam",
    "Volume",
    "boundary_edges",
    "checked_mesh",
    "measure",
    "region_index",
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
        return self.cells.mesh.on_boundary(*self.ends())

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


class Measure(ufl.Measure):
    """Integration over the regions ("dx"), interfaces ("dS") or outer boundary ("ds") of a mesh.

    As it is made, a measure covers all of them. Calling it gives a part::

        dx("rod")                  one region; a list of names gives several
        dS("rod")                  all interfaces of the rod, which is their "+" side
        dS("rod", "background")    those between the two; either may be a list
        ds("left")                 a side of the box, a marker function of x, or a list of these
        ds("left", "rod")          the part of that side in a region

    Each interface counts once. If both of its regions could be the "+" side, the one listed first
    is; in a bare ``dS``, the one painted later.
    """

    _subdomain_data: Volume | Seam | Boundary | None

    def __init__(self, integral_type: str, domain: UnfittedMesh) -> None:
        if integral_type not in ("dx", "dS", "ds"):
            raise ValueError(
                f"The measure {integral_type!r} is not supported: choose 'dx', 'dS' or 'ds'."
            )
        self._kind, self._mesh = integral_type, checked_mesh(domain)
        self._where = self._second = None
        self._rule: Rule | None = None
        super().__init__(integral_type, domain.ufl_domain())

    def __call__(
        self,
        where: Any = None,
        second: Any = None,
        /,
        *,
        degree: int | None = None,
        metadata: dict[str, Any] | None = None,
        rule: Rule | None = None,
    ) -> "Measure":
        """A part of the measure, or the same with other quadrature. Collective for a marker.

        Args:
            where: Regions for dx, those on the "+" side for dS, and sides or markers for ds.
            second: The regions on the "-" side for dS, and the regions to keep for ds.
            degree: The degree that quadrature is exact for. By default UFL estimates it.
            metadata: As in UFL, of which "quadrature_degree" is supported.
            rule: Points and weights on the unit square (dx) or interval (ds), to be used on uncut
                cells instead. A nodal rule lumps a mass.
        """
        part = Measure(self._kind, self._mesh)
        part._metadata = dict(self.metadata() if metadata is None else metadata)
        if degree is not None:
            part._metadata["quadrature_degree"] = degree
        part._where = self._where if where is None else where
        part._second = self._second if second is None else second
        part._rule = self._rule if rule is None else _checked_rule(rule, self._kind)
        part.subdomain_data()
        return part

    def subdomain_data(self) -> Volume | Seam | Boundary:
        """What the measure covers."""
        if self._subdomain_data is None:
            self._subdomain_data = self._select(self._mesh, self._where, self._second)
        return self._subdomain_data

    def _select(self, mesh: UnfittedMesh, where: Any, second: Any) -> Volume | Seam | Boundary:
        if self._kind == "ds":
            inside = region_mask(mesh, second)
            edges = [e.select(inside[e.cells.regions]) for e in _edges_at(mesh, where)]
            return Boundary(mesh, edges, self._rule)
        if self._kind == "dx":
            if second is not None:
                raise ValueError(f"Give dx several regions as a list: dx([{where!r}, {second!r}]).")
            return Volume(mesh, region_mask(mesh, where), self._rule)
        names = mesh.induced.names
        plus = _region_indices(mesh, names[::-1] if where is None else where)
        place = np.full(len(names), len(plus))
        place[plus[::-1]] = np.arange(len(plus))[::-1]
        pairs = (place < len(plus))[:, None] & region_mask(mesh, second)
        return Seam(mesh, pairs & (~pairs.T | (place[:, None] < place)))


def measure(selection: Volume | Seam | Boundary) -> ufl.Measure:
    """The UFL measure over a selection."""
    kind = {Volume: "dx", Seam: "dS", Boundary: "ds"}[type(selection)]
    return ufl.Measure(kind, domain=selection.mesh.ufl_domain(), subdomain_data=selection)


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
    mask[_region_indices(mesh, () if names is None else names)] = True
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


def _listed(items: Any) -> list:
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def _region_indices(mesh: UnfittedMesh, names: Any) -> list[int]:
    known = {name: k for k, name in enumerate(mesh.induced.names)}
    return [known[n] if n in known else region_index(mesh, n) for n in _listed(names)]


def _edges_at(mesh: UnfittedMesh, where: Any) -> list[Edges]:
    """The boundary edges on some sides or markers. Edges that are chosen already stay."""
    if where is None:
        return boundary_edges(mesh)
    places = _listed(where)
    if places and all(isinstance(place, Edges) for place in places):
        return places
    groups = boundary_edges(mesh)
    taken = [np.zeros(len(edges.cells), dtype=bool) for edges in groups]
    for place in places:
        if callable(place):
            with collective(mesh.comm):
                found = [edges.marked(place) for edges in groups]
            if not mesh.comm.allreduce(sum(int(mask.sum()) for mask in found)):
                raise ValueError(
                    f"The marker {place!r} is true on no edge of the outer boundary: it must hold "
                    "at both ends of an edge, so compare positions with numpy.isclose."
                )
        elif isinstance(place, str) and place in SIDES:
            found = [edges.on_side(place) for edges in groups]
        else:
            raise ValueError(
                f"The boundary has no side {place!r}: use one of {SIDES}, or a marker."
            )
        taken = [old | new for old, new in zip(taken, found, strict=True)]
    return [edges.select(mask) for edges, mask in zip(groups, taken, strict=True)]


def _checked_rule(rule: Rule, kind: str) -> Rule:
    points, weights = (np.asarray(part, dtype=float) for part in rule)
    if kind == "dS" or weights.ndim != 1 or points.size != weights.size * (1 + (kind == "dx")):
        raise ValueError("A rule has n weights, and points of shape (n, 2) in dx or (n,) in ds.")
    return points.reshape(-1, 2) if kind == "dx" else points.ravel(), weights
