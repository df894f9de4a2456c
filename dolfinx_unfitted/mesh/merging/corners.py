"""The search for the macro-element around one corner, junction or end of an interface."""

import numpy as np

from dolfinx_unfitted.mesh.band import Triangles
from dolfinx_unfitted.mesh.grid import MAX_LEVEL
from dolfinx_unfitted.mesh.merging.boxes import Boxes, clashes
from dolfinx_unfitted.mesh.merging.hubs import Hubs, Site, best_merit
from dolfinx_unfitted.mesh.merging.trace import Crossings
from dolfinx_unfitted.mesh.tables import as_keys

__all__ = ["Corner"]


class Corner:
    """Offers rectangles around a site, best first, with triangles that fan out from its point.

    Attributes:
        hub: The rectangle last chosen.
    """

    hub: Hubs

    def __init__(self, site: Site) -> None:
        self.site, self.point, self.arms = site, site.point, site.arms
        self._level = site.coarsest + 1
        self._pool = site.hubs(self._level)
        self._obstacles: list[Boxes] = []

    def choose(self) -> bool:
        """Take the best rectangle not yet tried. False if there is none."""
        while self._level < MAX_LEVEL and np.all(self._pool.merit < best_merit(self._level + 1)):
            self._level += 1
            self._pool = Hubs.join([self._pool, self._clear(self.site.hubs(self._level))])
        if not len(self._pool):
            return False
        best = np.arange(len(self._pool)) == self._pool.merit.argmax()
        self.hub, self._pool = self._pool[best], self._pool[~best]
        return True

    def avoid(self, obstacles: Boxes) -> None:
        """From now on offer only rectangles that fit beside some others, or are smaller."""
        self._obstacles.append(obstacles)
        self._pool = self._clear(self._pool)

    @property
    def boxes(self) -> Boxes:
        """The chosen rectangle, followed by its Steiner points."""
        points = self.hub.steiner[0][(self.hub.steiner[0] != self.hub.low).any(axis=1)]
        return Boxes.join([self.hub, Boxes.of_vertices(points)])

    def crossing(self, arm: int) -> Crossings:
        """Where an arm crosses the chosen rectangle."""
        return Crossings(self.hub.t[:, arm], self.hub.points[:, arm], self.hub.sides[:, arm])

    def triangles(self, macro_element: int, first_arc: int) -> Triangles:
        """The fan of the chosen rectangle. Arm k becomes arc ``first_arc + k``."""
        centre, sectors = complex(*self.point), self._sectors()
        arm_at = {z: k for k, z in enumerate(as_keys(self.hub.points[0]))}
        rows, region, previous = [], -1, None
        for place, (a, b) in enumerate(sectors):
            if a in arm_at:
                region = self.arms[arm_at[a]].flanks[1]
            elif a != previous:
                following = next(z for _, z in sectors[place:] if z in arm_at)
                region = self.arms[arm_at[following]].flanks[0]
            previous = b
            if (arm := arm_at.get(a)) is not None:
                rows.append(((b, centre, a), region, first_arc + arm, self.arms[arm].outgoing))
            elif (arm := arm_at.get(b)) is not None:
                rows.append(((a, b, centre), region, first_arc + arm, not self.arms[arm].outgoing))
            else:
                rows.append(((centre, a, b), region, -1, False))
        z, regions, arcs, on_left = map(np.array, zip(*rows, strict=True))
        points = np.stack([z.real, z.imag], axis=-1)
        return Triangles(points, regions, np.full(len(z), macro_element), arcs, on_left)

    def _sectors(self) -> list[tuple[complex, complex]]:
        """Successive vertices around the point with the domain between them, from a wall if any."""
        centre = as_keys(self.point)
        a = np.setdiff1d(as_keys(self.hub.fan_vertices), centre)
        a = a[np.argsort(np.angle(a - centre))]
        b = np.roll(a, -1)
        centroids = (centre + a + b) / 3
        inside = ((a - centre).conj() * (b - centre)).imag > 0
        inside &= self.site.rules.grid.contains(np.column_stack([centroids.real, centroids.imag]))
        order = np.roll(np.arange(len(a)), -inside.argmin())
        return [(a[k], b[k]) for k in order if inside[k]]

    def _clear(self, hubs: Hubs) -> Hubs:
        if not self._obstacles or not len(hubs):
            return hubs
        obstacles = Boxes.join(self._obstacles)
        i, j = clashes(hubs, obstacles)
        yields = (hubs.size[i] >= obstacles.size[j]) | (hubs.level[i] < obstacles.level[j])
        return hubs[~np.isin(np.arange(len(hubs)), i[yields])]
