"""Perfectly matched layers: where they are, and how strongly they damp."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh import InducedMesh
from dolfinx_unfitted.model.pml import PML

__all__ = ["Layer"]

# A steeper profile reflects no less on a few cells, and its higher peak shortens the Taylor step.
_PROFILE_POWER = 2
# Degrees between an interface and the normal of a layer that it may cross without a warning. Each
# degree reflects about 1e-3.
_MOST_TILT = 0.1


class Layer:
    """The damping along x and y of the PMLs on some sides.

    It is sigma = peak depth^2, where the depth rises from 0 behind a layer's first cell to 1.
    `radial` is the coordinate that is a radius, if any.

    Attributes:
        thickness: In base cells, for each of `SIDES`; zero without a PML.
        peaks: The damping at each side's outer end, in 1/s.
        cells: Whether each cell of the mesh is damped.
        corners: Whether it is damped both along a radius and along the axis.
    """

    def __init__(
        self, mesh: InducedMesh, medium: Medium, layers: Mapping[str, PML], radial: int | None
    ) -> None:
        self._mesh, self._medium, self._radial, grid = mesh, medium, radial, mesh.grid
        self.thickness = np.array([layers[side].cells if side in layers else 0 for side in SIDES])
        for name, used, size in zip("xy", self.thickness.reshape(2, 2), grid.shape, strict=True):
            if used.sum() >= size:
                raise ValueError(
                    f"The PMLs take {used.sum()} of the {size} cells along {name}. They lie inside "
                    "the mesh: enlarge the box with PML.pad, or give them fewer cells."
                )
        self.peaks, self.cells = np.zeros(4), np.zeros(len(mesh.regions), dtype=bool)
        for name, layer in layers.items():
            side = SIDES.index(name)
            inside = self.damped_by(side)
            self.cells |= inside
            speed = medium.phase_speed[mesh.regions[inside]].max(initial=0)
            rate = speed / ((layer.cells - 1) * grid.spacing[side // 2])
            reflection = layer.reflection or 0.01 ** (medium.degree + 1)
            self.peaks[side] = -math.log(reflection) * (_PROFILE_POWER + 1) * rate / 2
        self.corners = np.zeros_like(self.cells)
        if radial is not None and self.peaks[2 * radial + 1]:
            for side in {2 - 2 * radial, 3 - 2 * radial} & {*np.flatnonzero(self.peaks).tolist()}:
                self.corners |= self.damped_by(side) & self.damped_by(2 * radial + 1)

    def among(self, groups: Sequence[Cells]) -> list[Cells]:
        """Those of some cells that are damped."""
        return [cells[self.cells[cells.indices]] for cells in groups]

    def damped_by(self, side: int) -> np.ndarray:
        """Whether the layer on one of the `SIDES` damps each cell of the mesh."""
        damped = self._depth(side, self._ends(side // 2, side % 2)) > 0
        return damped & self._medium.fluid[self._mesh.regions]

    def holds(self, side: int) -> np.ndarray:
        """Whether each cell of the mesh lies wholly in the layer on one of the `SIDES`."""
        return self._distance(side, self._ends(side // 2, 1 - side % 2)) <= self.thickness[side]

    def outside(self) -> np.ndarray:
        """Whether each cell of the mesh lies wholly in any layer, its undamped part included."""
        return np.any([self.holds(side) for side in range(4)], axis=0)

    def interior(self) -> np.ndarray:
        """The lower left and upper right corner of the box that the layers leave."""
        grid = self._mesh.grid
        return grid.to_physical(np.array([self.thickness[::2], grid.shape - self.thickness[1::2]]))

    def damping(self, x: np.ndarray) -> np.ndarray:
        """The damping along x and along y, shape (2, ...), at positions (2 or 3, ...)."""
        grid, sigma = self._mesh.grid, np.zeros((2, *x.shape[1:]))
        for side in np.flatnonzero(self.thickness).tolist():
            axis = side // 2
            depth = self._depth(side, (x[axis] - grid.origin[axis]) / grid.spacing[axis])
            sigma[axis] += self.peaks[side] * np.maximum(depth, 0) ** _PROFILE_POWER
        return sigma

    def hoop(self, x: np.ndarray) -> np.ndarray:
        """What stretching a radius adds to the damping across each component of the flux.

        The layer stretches r^2 and not r: d(r~^2) = (1 + sigma / s) d(r^2). Then volumes and the
        flux along the axis are stretched as in the plane. The radial flux gains the factor
        (r~ / r)^2 = 1 + sigma~ / s, where sigma~ is the mean of sigma over the disc of radius r.

        Returns:
            sigma~ for the radial component and zero for the other, shaped as for `damping`.
        """
        grid, axis, sigma = self._mesh.grid, self._radial, np.zeros((2, *x.shape[1:]))
        if axis is not None and self.thickness[side := 2 * axis + 1]:
            width, n = self.thickness[side] - 1, _PROFILE_POWER + 1
            start = grid.shape[axis] - width
            r = np.maximum((x[axis] - grid.origin[axis]) / grid.spacing[axis], start)
            moment = (r - start) ** n * (start / n + (r - start) / (n + 1))
            sigma[axis] = 2 * self.peaks[side] * moment / (width**_PROFILE_POWER * r**2)
        return sigma

    def mismatch(self) -> str | None:
        """Says where an interface lies in a layer and not along its normal, if one does."""
        mesh, medium = self._mesh, self._medium
        arcs = np.flatnonzero(self.cells[mesh.arcs + len(mesh.levels)].any(axis=1))
        a, b = mesh.regions[mesh.arcs[arcs] + len(mesh.levels)].T
        matters = (medium.density[a] != medium.density[b]) | (medium.speed[a] != medium.speed[b])
        if not matters.any():
            return None
        points = mesh.arc_points(arcs[matters], np.linspace(0, 1, 5))
        chords, middles = abs(np.diff(points, axis=1)), (points[:, 1:] + points[:, :-1]) / 2
        tilts = np.degrees(np.arctan2(chords[..., ::-1], chords))
        tilts *= np.moveaxis(self.damping(np.moveaxis(middles, 2, 0)), 0, 2) > 0
        if tilts.max() <= _MOST_TILT:
            return None
        arc, piece, _ = np.unravel_index(tilts.argmax(), tilts.shape)
        first, second = (mesh.names[regions[matters][arc]] for regions in (a, b))
        return (
            f"Near {mesh.grid.describe(mesh.grid.to_grid(middles[arc, piece]))}, the interface "
            f"between {first!r} and {second!r} is in a PML, at {tilts.max():.2g} degrees to its "
            "normal. The PML is not matched there: level the interface off before the PML, or "
            "enlarge the box."
        )

    def _ends(self, axis: int, corner: int) -> np.ndarray:
        """The lower or upper end along an axis of each quadrilateral or its macro-element."""
        mesh = self._mesh
        uncut = mesh.vertices[mesh.quadrilaterals[:, 3 * corner], axis]
        return np.concatenate([uncut, mesh.macro_boxes[mesh.macro_elements, corner, axis]])

    def _distance(self, side: int, position: np.ndarray) -> np.ndarray:
        """How far coordinates in grid units are from a side."""
        return self._mesh.grid.shape[side // 2] - position if side % 2 else position

    def _depth(self, side: int, position: np.ndarray) -> np.ndarray:
        return 1 - self._distance(side, position) / (self.thickness[side] - 1)
