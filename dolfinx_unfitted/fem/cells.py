"""Geometry of sets of cells of one shape, and quadrature on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from dolfinx_unfitted.fem.elements import QUADRILATERAL, SHAPES, gauss
from dolfinx_unfitted.mesh import InducedMesh

__all__ = ["Cells", "Quadrature", "by_shape", "cell_rule", "curved_rule", "edge_rule", "seam_rule"]

# Gauss points along an arc beyond those that a straight edge would need. The integrand is not a
# polynomial in the curve's parameter, but close to one.
_EXTRA_ARC_POINTS = 6


@dataclass(frozen=True)
class Cells:
    """Cells of one shape, each the affine image of the reference cell.

    A curved triangle has the map of the straight triangle through its vertices: its polynomials
    are extended to the true curve, not mapped to it.
    """

    mesh: InducedMesh
    shape: basix.CellType
    indices: np.ndarray

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, selection: np.ndarray | slice) -> "Cells":
        return Cells(self.mesh, self.shape, self.indices[selection])

    @property
    def regions(self) -> np.ndarray:
        """Region of each cell."""
        return self.mesh.regions[self.indices]

    @property
    def vertices(self) -> np.ndarray:
        """Vertex numbers, shape (cells, 3 or 4)."""
        if self.shape == QUADRILATERAL:
            return self.mesh.quadrilaterals[self.indices]
        return self.mesh.triangles[self.indices - len(self.mesh.quadrilaterals)]

    @cached_property
    def offsets(self) -> np.ndarray:
        """Vertices relative to the first, shape (cells, 3 or 4, 2); exact far from the origin."""
        corners = self.mesh.vertices[self.vertices]
        return (corners - corners[:, :1]) * self.mesh.grid.spacing

    @cached_property
    def origins(self) -> np.ndarray:
        """Position of the first vertex, shape (cells, 1, 2)."""
        grid = self.mesh.grid
        return grid.origin + grid.spacing * self.mesh.vertices[self.vertices[:, :1]]

    @cached_property
    def inverse_jacobians(self) -> np.ndarray:
        """Derivative of reference coordinate j by physical coordinate i, indexed [cell, i, j]."""
        (a, b), (c, d) = self.offsets[:, 1:3].transpose(1, 2, 0)  # LAPACK would be called for each
        return np.stack([d, -b, -c, a], axis=1).reshape(-1, 2, 2) / (a * d - b * c)[:, None, None]

    @cached_property
    def arcs(self) -> np.ndarray:
        """The arc that bounds each cell, or -1."""
        if self.shape == QUADRILATERAL:
            return np.full(len(self), -1)
        return self.mesh.triangle_arcs[self.indices - len(self.mesh.quadrilaterals)]

    def across(self) -> "Cells":
        """The triangle across each one's arc, or the cell itself if it has none."""
        indices, curved = self.indices.copy(), self.arcs >= 0
        both = self.mesh.arcs[self.arcs[curved]] + len(self.mesh.quadrilaterals)
        indices[curved] = both.sum(axis=1) - indices[curved]
        return Cells(self.mesh, self.shape, indices)

    def distinct(self, places: Sequence[np.ndarray] = ()) -> tuple["Cells", np.ndarray]:
        """One quadrilateral of each size and region, and which of those each is like.

        Those that differ in any of some coordinates, given for each cell, count as unlike.
        """
        kinds = self.mesh.levels[self.indices] + 256 * self.regions.astype(np.int64)
        for place in places:
            old, new = (np.unique(x, return_inverse=True)[1] for x in (kinds, place))
            kinds = old * len(self) + new
        _, first, index = np.unique(kinds, return_index=True, return_inverse=True)
        return self[first], index

    def push_forward(self, reference: np.ndarray) -> np.ndarray:
        """Physical points, shape (cells, k, 2), of reference points ([cells,] k, 2)."""
        return self.origins + reference @ self.offsets[:, 1:3]

    def curved_points(self, reference: np.ndarray) -> np.ndarray:
        """Like `push_forward`, for points of shape (k, 2), but onto the true, curved cells.

        With barycentric coordinates l1 and l2 for the ends of an arc, and t = (1 + l2 - l1) / 2, a
        point moves by l1 l2 / (t (1 - t)) times the arc's offset from its chord at t, smoothly.
        """
        mesh, points, curved = self.mesh, self.push_forward(reference[None]), self.arcs >= 0
        if curved.any():
            arcs, (l1, l2) = self.arcs[curved], reference.T
            t = np.clip((1 + l2 - l1) / 2, 0, 1)
            forward = mesh.arcs[arcs, 0] + len(mesh.quadrilaterals) == self.indices[curved]
            on_arc = mesh.arc_points(arcs, np.where(forward[:, None], t, 1 - t))
            on_chord = self[curved].push_forward(np.column_stack([1 - t, t])[None])
            share = l1 * l2 / np.maximum(t * (1 - t), 1e-3)
            points[curved] += share[:, None] * (on_arc - on_chord)
        return points

    def pull_back(self, points: np.ndarray) -> np.ndarray:
        """Reference coordinates of physical points of shape (cells, k, 2)."""
        return (points - self.origins) @ self.inverse_jacobians


def by_shape(mesh: InducedMesh, indices: np.ndarray) -> list[Cells]:
    """The quadrilaterals and the triangles among some cells."""
    uncut = indices < len(mesh.quadrilaterals)
    return [Cells(mesh, s, indices[mask]) for s, mask in zip(SHAPES, (uncut, ~uncut), strict=True)]


@dataclass(frozen=True)
class Quadrature:
    """The same number k of points on each of m cells, edges or arcs.

    Attributes:
        points: Physical points, shape (m, k, 2).
        weights: Physical weights, shape (m, k).
        sides: For each side (None, or "+" and "-" on an interface), the m cells there and the
            points in their reference coordinates, shape (m or 1, k, 2).
        normals: Unit normals out of the first side, shape (m, k or 1, 2); None inside cells.
    """

    points: np.ndarray
    weights: np.ndarray
    sides: dict[str | None, tuple[Cells, np.ndarray]]
    normals: np.ndarray | None = None


def cell_rule(cells: Cells, points: np.ndarray, weights: np.ndarray) -> Quadrature:
    """A rule of the reference cell on straight cells."""
    scale = np.abs(_cross(cells.offsets[:, 1], cells.offsets[:, 2]))
    sides: dict[str | None, tuple[Cells, np.ndarray]] = {None: (cells, points[None])}
    return Quadrature(cells.push_forward(points), scale[:, None] * weights, sides)


def curved_rule(cells: Cells, degree: int) -> Quadrature:
    """A positive rule on triangles bounded by the true curve.

    The triangle is swept by rays from its apex A: x = A + s (curve(t) - A), with the area
    element s |(curve - A) x curve'| ds dt and Gauss points in both s and t.
    """
    ends, tangents = cells.mesh.arc_rule(cells.arcs, degree // 2 + _EXTRA_ARC_POINTS)
    rays = ends - cells.origins
    s, w = gauss((degree + 3) // 2)
    offsets = (rays[:, :, None] * s[:, None]).reshape(len(cells), -1, 2)
    weights = (np.abs(_cross(rays, tangents))[:, :, None] * (s * w)).reshape(len(cells), -1)
    reference = offsets @ cells.inverse_jacobians
    return Quadrature(cells.origins + offsets, weights, {None: (cells, reference)})


def edge_rule(cells: Cells, edges: np.ndarray, s: np.ndarray, w: np.ndarray) -> Quadrature:
    """The rule (s, w) of [0, 1] on one straight edge of each cell, in Basix's numbering."""
    corners = np.asarray(basix.geometry(cells.shape))
    start, end = corners[np.array(basix.topology(cells.shape)[1])[edges].T, None]
    reference = start + s[:, None] * (end - start)
    jacobians = cells.offsets[:, 1:3]
    tangents, inward = (end - start) @ jacobians, (corners.mean(axis=0) - start) @ jacobians
    lengths, normals = _lengths_and_normals(tangents * np.sign(_cross(tangents, inward))[..., None])
    sides: dict[str | None, tuple[Cells, np.ndarray]] = {None: (cells, reference)}
    return Quadrature(cells.push_forward(reference), lengths * w, sides, normals)


def seam_rule(plus: Cells, degree: int) -> Quadrature:
    """A rule on the arcs of some curved triangles, which are the "+" side."""
    mesh, minus = plus.mesh, plus.across()
    left = mesh.arcs[plus.arcs, 0] + len(mesh.quadrilaterals)
    points, tangents = mesh.arc_rule(plus.arcs, degree // 2 + _EXTRA_ARC_POINTS)
    direction = np.where(plus.indices == left, 1.0, -1.0)[:, None, None]
    weights, normals = _lengths_and_normals(direction * tangents)
    sides: dict[str | None, tuple[Cells, np.ndarray]] = {
        "+": (plus, plus.pull_back(points)),
        "-": (minus, minus.pull_back(points)),
    }
    return Quadrature(points, weights, sides, normals)


def _lengths_and_normals(tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lengths of vectors, which may be zero, and the unit normals to their right."""
    lengths = np.hypot(tangents[..., 0], tangents[..., 1])
    return lengths, tangents[..., ::-1] * (1, -1) / np.where(lengths > 0, lengths, 1)[..., None]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
