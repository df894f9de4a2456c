"""Where an incident wave enters the mesh, and what it meets there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.boundary import Boundary
from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.measures import SIDES, Edges
from dolfinx_unfitted.model.walls import Wall

__all__ = ["NORMALS", "Inlet", "Mirror"]

NORMALS = np.array([(-1.0, 0.0), (1.0, 0.0), (0.0, -1.0), (0.0, 1.0)])
"""The outward normal of each of `SIDES`."""

# Relative differences of the medium, and slopes of an obstacle, that leak about this much.
_TOLERANCE = 1e-5


class Mirror(NamedTuple):
    """A closed part of the outer boundary that faces the way of one of the `SIDES`.

    Attributes:
        whole: Whether it lies on that side of the bounding box.
    """

    side: int
    wall: Wall
    whole: bool


class Inlet:
    """The cells through which a wave of some direction is let in. Collective.

    Those are the first cells of the PMLs, and the cells with absorbing edges. The wave must solve
    the equations there, so the medium must be uniform.

    Attributes:
        total: For each local unknown, 1 if it holds the total field and 0 if the scattered field.
        absorbing: This rank's absorbing edges that the wave crosses.
        cells: This rank's cells of the inlet.
        mirrors: The walls that it touches on any rank.
        density: The density in it.
        speed: The speed of sound in it.
        cell_size: The shorter side of its largest cells.
    """

    def __init__(self, equations: Equations, boundary: Boundary, direction: np.ndarray) -> None:
        self._equations = e = equations
        mesh, layer = e.mesh.induced, boundary.layer
        open_edges = [g for wall, groups in boundary.edges.items() if wall.is_open for g in groups]
        absorbing = [self._of_fluids(edges) for edges in open_edges]
        is_open = np.isin(range(4), np.concatenate([[], *(edges.sides() for edges in absorbing)]))
        is_open = np.any(e.comm.allgather(is_open), axis=0) | (layer.peaks > 0)
        outward = NORMALS @ direction
        if not is_open[outward < 0].any():
            sides = " and ".join(
                repr(side) for side, x in zip(SIDES, outward, strict=True) if x < 0
            )
            raise ValueError(
                f"The plane wave has no way in: make the boundary at {sides} a PML or 'absorbing'."
            )
        # The far end of a duct absorbs the total field as it is, whatever the medium there.
        if (outward == 0).any() and not is_open[outward == 0].any():
            is_open &= outward < 0

        outside, damped = np.zeros((2, len(mesh.regions)), dtype=bool)
        for side in np.flatnonzero(is_open & (layer.thickness > 0)).tolist():
            outside |= layer.holds(side)
            damped |= layer.damped_by(side)
        self.total = 1.0 * (e.pressure.node_maxima(~outside) & ~e.pressure.node_maxima(damped))
        self.absorbing = [
            a.select(is_open[a.sides()] & ~damped[a.cells.indices]) for a in absorbing
        ]
        self.cells = self._find_cells(damped)

        with collective(e.comm):
            self._check_obstacles(direction)
            self._check_losses()
            mirrors, extremes = set(self._find_mirrors(boundary)), self._extreme_media()
        self.mirrors = sorted(set().union(*e.comm.allgather(mirrors)), key=repr)
        self.density, self.speed = _uniform_medium(np.concatenate(e.comm.allgather(extremes)))
        levels = mesh.levels[self.cells[0].indices]
        coarsest = min(e.comm.allgather(levels.min(initial=mesh.levels.max(initial=0))))
        self.cell_size = float(mesh.grid.spacing.min() / 2**coarsest)

    def positions(self) -> np.ndarray:
        """Where each local unknown is, shape (n, 2); NaN far from the inlet. Collective."""
        space = self._equations.pressure
        # The master of a hanging node may belong to a neighbour of the inlet's cells only.
        listed = np.zeros(len(space.mesh.induced.regions), dtype=bool)
        listed[np.concatenate([cells.indices for cells in self.cells])] = True
        near = space.cell_maxima(space.node_maxima(listed))
        return space.positions(by_shape(space.mesh.induced, np.flatnonzero(near)))

    def _of_fluids(self, edges: Edges) -> Edges:
        return edges.select(self._equations.medium.fluid[edges.cells.regions])

    def _nodes(self, cells: Cells) -> np.ndarray:
        """The positions of the nodes of some cells, shape (cells, nodes, 2)."""
        return cells.push_forward(
            self._equations.pressure.element(cells.shape).basix_element.points
        )

    def _find_cells(self, damped: np.ndarray) -> list[Cells]:
        space, mesh = self._equations.pressure, self._equations.mesh.induced
        ring = np.flatnonzero((space.cell_maxima(1 - self.total) > 0) & ~damped)
        groups = [*by_shape(mesh, ring), *(edges.cells for edges in self.absorbing)]
        indices = np.unique(np.concatenate([c.indices for g in groups for c in (g, g.across())]))
        return by_shape(mesh, indices[space.covers[mesh.regions[indices]]])

    def _check_losses(self) -> None:
        regions = np.concatenate([cells.regions for cells in self.cells])
        if len(lossy := regions[self._equations.medium.lossy[regions]]):
            name = self._equations.mesh.induced.names[lossy[0]]
            raise ValueError(
                f"A plane wave cannot enter through {name!r}, "
                "which has attenuation: it would have died away on its way there. Put a lossless "
                "fluid along the open sides, or use a Source."
            )

    def _check_obstacles(self, direction: np.ndarray) -> None:
        """Refuse any that the inlet touches, but for the hard walls of a duct."""
        mesh = self._equations.mesh.induced
        medium = self._equations.medium
        triangles = self.cells[1]
        cells = triangles[~medium.fluid[triangles.across().regions]]
        points = mesh.arc_points(cells.arcs, np.linspace(0, 1, 5))
        obstacles = cells.across().regions
        chords = np.diff(points, axis=1)
        slopes = abs(chords[..., ::-1] * (1, -1) @ direction) / np.linalg.norm(chords, axis=2)
        soft = medium.flux_sides[cells.regions, obstacles]
        if (in_the_way := soft | (slopes > _TOLERANCE).any(axis=1)).any():
            k = in_the_way.argmax()
            raise ValueError(
                f"The obstacle {mesh.names[obstacles[k]]!r} is in the way of the plane wave where "
                f"it enters, near {mesh.grid.describe(mesh.grid.to_grid(points[k, 2]))}: keep it "
                "clear of the open sides, or make it hard and parallel to the wave there."
            )

    def _find_mirrors(self, boundary: Boundary) -> Iterator[Mirror]:
        indices = np.concatenate([cells.indices for cells in self.cells])
        for wall, groups in boundary.edges.items():
            for group in () if wall.is_open else groups:
                edges = group.select(np.isin(group.cells.indices, indices))
                for side, name in enumerate(SIDES):
                    for whole in np.unique(edges.on_side(name)[edges.sides() == side]):
                        yield Mirror(side, wall, bool(whole))

    def _extreme_media(self) -> np.ndarray:
        """Rows (rho, c, x, y) at this rank's nodes with the least and the largest rho and c."""
        samples = np.concatenate(
            [
                np.zeros((0, 4)),
                *(
                    rows
                    for cells in self.cells
                    for rows in self._equations.medium.samples(cells, self._nodes(cells))
                ),
            ]
        )
        if not len(samples):
            return samples
        return samples[np.append(samples[:, :2].argmin(axis=0), samples[:, :2].argmax(axis=0))]


def _uniform_medium(samples: np.ndarray) -> np.ndarray:
    """The density and the speed that all of some rows (rho, c, x, y) must share."""
    for values in samples.T[:2]:
        if np.ptp(values) > _TOLERANCE * values.max():
            first, second = (
                "rho = {:.6g}, c = {:.6g} at ({:.6g}, {:.6g})".format(*samples[k])
                for k in (values.argmin(), values.argmax())
            )
            raise ValueError(
                f"A plane wave needs one uniform medium along the open sides, but there is {first} "
                f"and {second}. Keep the other regions clear of those sides, or send the wave "
                "along a duct with hard walls, which may be layered across."
            )
    return (samples.min(axis=0) + samples.max(axis=0))[:2] / 2
