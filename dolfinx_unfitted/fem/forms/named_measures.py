"""UFL measures that select by the names of regions and sides."""

from typing import Any

import numpy as np
import ufl

from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted.fem.elements import Rule
from dolfinx_unfitted.fem.measures import (
    Boundary,
    Edges,
    Seam,
    Volume,
    boundary_edges,
    checked_mesh,
    listed,
    place_masks,
    region_indices,
    region_mask,
)
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["Measure"]


class Measure(Strict, ufl.Measure):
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
        plus = region_indices(mesh, names[::-1] if where is None else where)
        place = np.full(len(names), len(plus))
        place[plus[::-1]] = np.arange(len(plus))[::-1]
        pairs = (place < len(plus))[:, None] & region_mask(mesh, second)
        return Seam(mesh, pairs & (~pairs.T | (place[:, None] < place)))


def _edges_at(mesh: UnfittedMesh, where: Any) -> list[Edges]:
    """The boundary edges on some sides or markers. Edges that are chosen already stay."""
    if where is None:
        return boundary_edges(mesh)
    places = listed(where)
    if places and all(isinstance(place, Edges) for place in places):
        return places
    groups = boundary_edges(mesh)
    taken = [np.zeros(len(edges.cells), dtype=bool) for edges in groups]
    for place in places:
        found = place_masks(mesh, groups, place)
        taken = [old | new for old, new in zip(taken, found, strict=True)]
    return [edges.select(mask) for edges, mask in zip(groups, taken, strict=True)]


def _checked_rule(rule: Rule, kind: str) -> Rule:
    points, weights = (np.asarray(part, dtype=float) for part in rule)
    if kind == "dS" or weights.ndim != 1 or points.size != weights.size * (1 + (kind == "dx")):
        raise ValueError("A rule has n weights, and points of shape (n, 2) in dx or (n,) in ds.")
    return points.reshape(-1, 2) if kind == "dx" else points.ravel(), weights
