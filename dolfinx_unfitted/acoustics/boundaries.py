"""Conditions on the outer boundary."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dolfinx_unfitted.acoustics.materials import Medium
from dolfinx_unfitted.fem.measures import SIDES, Edges, boundary_edges
from dolfinx_unfitted.mesh import InducedMesh, UnfittedMesh

__all__ = ["PML", "BoundarySpec", "Layer", "Walls"]

_KINDS = ("soft", "hard", "absorbing")
_PROFILE_POWER = 3


@dataclass(frozen=True)
class PML:
    """A perfectly matched layer in the outermost cells of the mesh.

    It is matched only where the medium does not change along the layer's normal.

    Attributes:
        cells: Its thickness in base cells.
        reflection: What it would reflect at normal incidence, were the grid infinitely fine.
    """

    cells: int = 8
    reflection: float = 1e-8

    def __post_init__(self) -> None:
        cells, reflection = self.cells, self.reflection
        if isinstance(cells, bool) or not (isinstance(cells, Integral) and cells > 0):
            raise ValueError(f"The PML has cells={cells!r}: give a positive integer.")
        if not (isinstance(reflection, Real) and 0 < reflection < 1):
            raise ValueError(f"The PML has reflection={reflection!r}: choose one between 0 and 1.")


Condition = str | PML
BoundarySpec = Condition | Mapping[str | Callable[[np.ndarray], Any], Condition]


class Layer:
    """The damping sigma = peak (depth / thickness)^3 along x and y of the PMLs on some sides.

    Attributes:
        thickness: In base cells, for each of `SIDES`; zero without a PML.
        peaks: The damping at each side's outer end, in 1/s.
        cells: Whether each cell of the mesh is damped.
    """

    def __init__(self, mesh: InducedMesh, medium: Medium, layers: Mapping[str, PML]) -> None:
        self._grid = grid = mesh.grid
        self.thickness = np.array([layers[side].cells if side in layers else 0 for side in SIDES])
        for name, used, size in zip("xy", self.thickness.reshape(2, 2), grid.shape, strict=True):
            if used.sum() >= size:
                raise ValueError(
                    f"The PMLs take {used.sum()} of the {size} cells along {name}. They lie inside "
                    "the mesh: enlarge the box by their thickness, or give them fewer cells."
                )
        self.peaks, self.cells = np.zeros(4), np.zeros(len(mesh.regions), dtype=bool)
        for side, layer in layers.items():
            k = SIDES.index(side)
            axis, corner = divmod(k, 2)
            outermost = np.concatenate(
                [
                    mesh.vertices[mesh.quadrilaterals[:, 3 * corner], axis],
                    mesh.macro_boxes[mesh.macro_elements, corner, axis],
                ]
            )
            inside = (self._depth(k, outermost) > 0) & medium.fluid[mesh.regions]
            self.cells |= inside
            rate = medium.c[mesh.regions[inside]].max(initial=0) / (
                layer.cells * grid.spacing[axis]
            )
            self.peaks[k] = -math.log(layer.reflection) * (_PROFILE_POWER + 1) * rate / 2

    def damping(self, x: np.ndarray) -> np.ndarray:
        """The damping along x and along y, shape (2, ...), at positions (2 or 3, ...)."""
        sigma = np.zeros((2, *x.shape[1:]))
        for k in np.flatnonzero(self.thickness):
            axis = k // 2
            depth = self._depth(k, (x[axis] - self._grid.origin[axis]) / self._grid.spacing[axis])
            sigma[axis] += self.peaks[k] * np.maximum(depth, 0) ** _PROFILE_POWER
        return sigma

    def _depth(self, side: int, position: np.ndarray) -> np.ndarray:
        """How far coordinates in grid units are into a side's layer, as a fraction of it."""
        distance = self._grid.shape[side // 2] - position if side % 2 else position
        return 1 - distance / self.thickness[side]


class Walls:
    """The user's boundary conditions, resolved to this rank's edges.

    A named side is that side of the bounding box. A marker takes the edges at both ends of which
    it is true. Later entries override earlier ones, and what none takes is soft, as is the outer
    end of a PML.

    Attributes:
        soft: The edges with zero pressure.
        absorbing: The edges with the first-order absorbing condition.
        absorbs: Whether that condition was asked for anywhere.
        layer: The PMLs.
        marked: The number of this rank's edges that each marker took.
    """

    def __init__(self, mesh: UnfittedMesh, medium: Medium, boundary: BoundarySpec) -> None:
        if isinstance(boundary, Mapping):
            entries = dict(boundary)
        elif isinstance(boundary, PML):
            entries = dict.fromkeys(SIDES, boundary)
        else:
            entries = {lambda x: True: boundary}
        for place, condition in entries.items():
            _check(place, condition)
        layers = {str(place): pml for place, pml in entries.items() if isinstance(pml, PML)}
        self.layer = Layer(mesh.induced, medium, layers)
        self.absorbs = "absorbing" in entries.values()

        self.soft: list[Edges] = []
        self.absorbing: list[Edges] = []
        self.marked = {place: 0 for place in entries if callable(place)}
        for edges in boundary_edges(mesh):
            kinds = np.zeros(len(edges.cells), dtype=int)
            for place, condition in entries.items():
                taken = edges.marked(place) if callable(place) else edges.on_side(place)
                kinds[taken] = 0 if isinstance(condition, PML) else _KINDS.index(condition)
                if callable(place):
                    self.marked[place] += int(taken.sum())
            self.soft.append(edges.select(kinds == _KINDS.index("soft")))
            self.absorbing.append(edges.select(kinds == _KINDS.index("absorbing")))


def _check(place: object, condition: object) -> None:
    if not (callable(place) or place in SIDES):
        raise ValueError(f"The boundary has no side {place!r}: use one of {SIDES}, or a marker.")
    if not (isinstance(condition, PML) or (isinstance(condition, str) and condition in _KINDS)):
        raise ValueError(f"{condition!r} is no boundary condition: use one of {_KINDS}, or PML().")
    if callable(place) and isinstance(condition, PML):
        raise ValueError(f"A PML takes a whole side: give it one of {SIDES}, not a marker.")
