"""Conditions on the outer boundary."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.measures import SIDES, boundary_edges, check_place, place_masks
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.model.pml import PML

__all__ = ["BoundarySpec", "Walls", "conditions"]

_KINDS = ("soft", "hard", "absorbing")

Condition = str | PML
Conditions = Mapping[str | Callable[[np.ndarray], Any], Condition]
BoundarySpec = Condition | Conditions


def conditions(boundary: BoundarySpec) -> Conditions:
    """The user's boundary conditions by place, checked."""
    if isinstance(boundary, PML):
        boundary = dict.fromkeys(SIDES, boundary)
    elif not isinstance(boundary, Mapping):
        boundary = {lambda x: True: boundary}
    for place, condition in boundary.items():
        _check(place, condition)
    return boundary


class Walls:
    """Boundary conditions, resolved to this rank's edges. Collective.

    A named side is that side of the bounding box. A marker takes the edges at both ends of which
    it is true. Later entries override earlier ones, and what none takes is soft, as is the outer
    end of a PML.

    Attributes:
        soft: The edges with zero pressure.
        hard: The edges with zero normal velocity.
        absorbing: The edges with the first-order absorbing condition.
        absorbs: Whether that condition was asked for anywhere.
        layer: The PMLs.
    """

    def __init__(self, mesh: UnfittedMesh, entries: Conditions, layer: Layer) -> None:
        self.layer, self.absorbs = layer, "absorbing" in entries.values()
        groups = boundary_edges(mesh)
        kinds = [np.zeros(len(edges.cells), dtype=int) for edges in groups]
        for place, condition in entries.items():
            for own, taken in zip(kinds, place_masks(mesh, groups, place), strict=True):
                own[taken] = 0 if isinstance(condition, PML) else _KINDS.index(condition)
        self.soft, self.hard, self.absorbing = (
            [edges.select(own == kind) for edges, own in zip(groups, kinds, strict=True)]
            for kind in range(len(_KINDS))
        )


def _check(place: object, condition: object) -> None:
    check_place(place)
    if condition is PML or (isinstance(condition, str) and condition.lower() == "pml"):
        raise ValueError(
            f"{condition!r} is no boundary condition: write PML() in its place. The layer takes "
            "the outermost cells, so make the mesh with corners, cells = PML().pad(corners, cells)."
        )
    if not (isinstance(condition, PML) or (isinstance(condition, str) and condition in _KINDS)):
        raise ValueError(f"{condition!r} is no boundary condition: use one of {_KINDS}, or PML().")
    if callable(place) and isinstance(condition, PML):
        raise ValueError(f"A PML takes a whole side: give it one of {SIDES}, not a marker.")
