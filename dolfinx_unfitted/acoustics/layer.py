"""Perfectly matched layers: where they are, and how strongly they damp."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh import InducedMesh
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.widening import WidenedPML

__all__ = ["Layer"]

# A steeper profile reflects no less on a few cells, and its higher peak shortens the Taylor step.
_PROFILE_POWER = 2
# Degrees between an interface and the normal of a layer that it may cross without a warning. Each
# degree reflects about 1e-3.
_MOST_TILT = 0.1
# A spline through so many is exact for a plain layer, and has seven digits in the widest.
_RING_POINTS = 400


class Layer:
    """The damping along x and y of the PMLs on some sides.

    It is sigma = peak depth^2, where the depth rises from 0 behind a layer's first cell to 1. A
    `WidenedPML` has peak depth instead, and a real stretch. `radial` is the coordinate that is a
    radius, if any.

    Attributes:
        thickness: In base cells, for each of `SIDES`; zero without a PML.
        peaks: The damping at each side's outer end, in 1/s.
        cells: Whether each cell of the mesh is damped.
        corners: Whether it is damped both along a radius and along the axis.
        widenings: The real stretch at the outer end, by the number of each side that has one.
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
        self.widenings: dict[int, float] = {}
        self._cut_sides: list[int] = []
        for name, layer in layers.items():
            side = SIDES.index(name)
            inside = self.damped_by(side)
            self.cells |= inside
            if isinstance(layer, WidenedPML):
                self.peaks[side], self.widenings[side] = layer.damping, layer.widening
                self._cut_sides += [side] if inside[len(mesh.levels) :].any() else []
                continue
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
        sigma = np.zeros((2, *x.shape[1:]))
        for side in np.flatnonzero(self.thickness).tolist():
            sigma[side // 2] += self.peaks[side] * self._profile(side, self.depth_at(side, x))
        return sigma

    def depth_at(self, side: int, x: np.ndarray) -> np.ndarray:
        """The depth of positions (2 or 3, ...) in the layer on one of the `SIDES`, or zero."""
        grid, axis = self._mesh.grid, side // 2
        return np.maximum(self._depth(side, (x[axis] - grid.origin[axis]) / grid.spacing[axis]), 0)

    def weights(self, x: np.ndarray) -> np.ndarray:
        """What the real stretches kx and ky put into the integrals, at positions (2 or 3, ...).

        Returns:
            ky / kx and kx / ky for the components of the flux, and kx ky for the pressure, along
            a new first axis. Around an axis, each is times the true radius over the mesh's.
        """
        weights = np.ones((3, *x.shape[1:]))
        for side, widening in self.widenings.items():
            depth = self.depth_at(side, x)
            depth = depth[inside := depth > 0]
            k = widening**depth**2
            factors = np.array([k, 1 / k, k] if side // 2 else [1 / k, k, k])
            if side // 2 == self._radial:
                start, width, radius, _ = self._ring
                factors *= radius(depth) / (start + width * depth)
            weights[:, inside] *= factors
        return weights

    def stretch(self, points: np.ndarray) -> np.ndarray:
        """The kx and ky at points (..., 2), shape (2, ...). The true flux is ours over these."""
        weights = self.weights(np.moveaxis(points, -1, 0))
        return np.sqrt(weights[2] / weights[:2])

    def hoop(self, x: np.ndarray) -> np.ndarray:
        """What stretching a radius adds to the damping across each component of the flux.

        The layer stretches r^2 and not r: d(r~^2) = (1 + sigma / s) d(r^2). Then volumes and the
        flux along the axis are stretched as in the plane. The radial flux gains the factor
        (r~ / r)^2 = 1 + sigma~ / s, where sigma~ is the mean of sigma over the disc of radius r.

        Returns:
            sigma~ for the radial component and zero for the other, shaped as for `damping`.
        """
        axis, sigma = self._radial, np.zeros((2, *x.shape[1:]))
        if axis is not None and self.thickness[side := 2 * axis + 1]:
            depth, (*_, radius, moment) = self.depth_at(side, x), self._ring
            depth = depth[inside := depth > 0]
            sigma[axis, inside] = self.peaks[side] * moment(depth) / radius(depth) ** 2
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

    @cached_property
    def _ring(self) -> tuple[int, int, Callable, Callable]:
        """Of the layer around an axis, in cells: where its damping starts, and its width.

        Then two functions of the depth: the true radius r, and the integral of the profile d(r^2).
        """
        from scipy.interpolate import CubicSpline

        assert self._radial is not None
        width = self.thickness[side := 2 * self._radial + 1] - 1
        start, widening = self._mesh.grid.shape[self._radial] - width, self.widenings.get(side, 1.0)
        depth = np.linspace(0, 1, _RING_POINTS)
        slopes = width * widening**depth**2
        radius = CubicSpline(depth, slopes).antiderivative()
        radius.c[-1] += start
        moments = self._profile(side, depth) * 2 * radius(depth) * slopes
        return start, width, radius, CubicSpline(depth, moments).antiderivative()

    def _profile(self, side: int, depth: np.ndarray) -> np.ndarray:
        """The damping over its peak. Triangles straddle its start, where a kink would reflect."""
        if side not in self.widenings:
            return depth**_PROFILE_POWER
        if side not in self._cut_sides:
            return depth
        return depth**3 / (depth**2 + (self.thickness[side] - 1.0) ** -2)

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
