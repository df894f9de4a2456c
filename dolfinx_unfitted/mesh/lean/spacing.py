"""Cutting chords until each has room for a triangle on either side."""

from collections.abc import Callable

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_real, lines_between
from dolfinx_unfitted.mesh.grid import MAX_LEVEL
from dolfinx_unfitted.mesh.lean.cells import Edges
from dolfinx_unfitted.mesh.lean.chords import Chords, Polylines
from dolfinx_unfitted.mesh.lean.grading import RATIO, Foci
from dolfinx_unfitted.mesh.lean.sizing import Sizing

__all__ = ["MOST_CHORDS", "Crowding", "Outlines"]

MOST_CHORDS = 30_000
"""So many chords may be added to the first, which are about one a cell."""

_SHORTEST = 2.0 ** -(MAX_LEVEL + 4)
# A circle has eight chords at least.
_MOST_TURN = np.radians(26)
# An edge is cut opposite a vertex if it is so many times longer than the chords there, and than
# the distance to it.
_FINER, _NEARER = 4, 8


class Crowding(Exception):
    """The limits on the number or on the length of the chords do not allow for some of them."""

    def __init__(self, chords: Chords, too_many: bool) -> None:
        self.chords, self.too_many = chords, too_many


class Outlines:
    """The lines that the triangles must keep: chords of interfaces, and edges around the band.

    Args:
        polylines: The interfaces.
        edges: The edges.
        max_deviation: Bound on the interface deviation.
        corners: The corners to grade towards.
        sizing: A bound on the lines near some further points.

    Raises:
        Crowding: Here and in `cut`.
    """

    def __init__(
        self,
        polylines: Polylines,
        edges: Edges,
        max_deviation: float,
        corners: Foci,
        sizing: Sizing,
    ) -> None:
        self._polylines, self._deviation, self.edges = polylines, max_deviation, edges
        self.chords = polylines.first_chords()
        self._limit = MOST_CHORDS + 4 * len(self.chords)
        # An arc that turns by a from its chord strays by a / 4 of its length.
        most_turn = min(_MOST_TURN, 3 * max_deviation)

        def bent(chords: Chords) -> np.ndarray:
            return np.where((chords.turn > most_turn) | (chords.length == 0), chords.waist, 0)

        def coarse(chords: Chords) -> np.ndarray:
            first, last = chords.length > self.foci.size_at(np.stack([chords.start, chords.end]))
            return np.select([first, last], [RATIO, 1 - RATIO], 0)

        self._cut_while(bent)
        self.foci = corners.with_tight_bends(self.chords, polylines.levels, most_turn)
        self._cut_while(coarse)
        self._grade_walls()
        self._cut_while(lambda chords: 0.5 * sizing.too_long(chords.start, chords.end))
        while len(long := self._long_walls(sizing)):
            self.edges = self.edges.cut((long.start + long.end) / 2)
        self._make_room(np.arange(len(self.chords)))

    @property
    def lines(self) -> np.ndarray:
        """The chords and then the edges, as Shapely lines."""
        return lines_between(*self._ends())

    def cut(self, rows: np.ndarray) -> None:
        """Cut some chords in two, and whatever then needs it."""
        self._make_room(self._cut(rows, self.chords.waist[rows]))

    def _cut(self, rows: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Replace some chords by their parts, and return the rows of those."""
        old = self.chords[rows]
        short = (old.length < _SHORTEST) & (np.diff(old.span)[:, 0] < 1)
        if short.any() or len(self.chords) + len(rows) > self._limit:
            raise Crowding(old[short] if short.any() else old, too_many=not short.any())
        rest = self.chords[np.bincount(rows, minlength=len(self.chords)) == 0]
        self.chords = Chords.join([rest, self._polylines.halves(old, fractions)])
        return np.arange(len(rest), len(self.chords))

    def _cut_while(self, where: Callable[[Chords], np.ndarray]) -> None:
        """Cut chords at the fractions that a rule gives, until it gives zero for all."""
        while len(rows := np.flatnonzero(fractions := where(self.chords))):
            self._cut(rows, fractions[rows])

    def _grade_walls(self) -> None:
        while True:
            walls = self.edges[self.edges.on_wall]
            a, b = np.append(walls.start, walls.end), np.append(walls.end, walls.start)
            coarse = abs(b - a) > self.foci.size_at(a)
            if not coarse.any():
                return
            self.edges = self.edges.cut((a + RATIO * (b - a))[coarse])

    def _long_walls(self, sizing: Sizing) -> Edges:
        walls = self.edges[self.edges.on_wall]
        return walls[sizing.too_long(walls.start, walls.end)]

    def _make_room(self, new: np.ndarray) -> None:
        """Cut the arcs that have other lines close by, and long lines that face short arcs."""
        while len(new):
            count, tree = len(self.chords), shapely.STRtree(self.lines)
            fractions = self._facing(new, tree)
            crowded = self._crowded(new[self.chords.stray[new] > 0], tree)
            fractions[crowded] = self.chords.waist[crowded]
            walls = np.flatnonzero(fractions[count:] * self.edges.on_wall)
            a, b = self.edges.start[walls], self.edges.end[walls]
            self.edges = self.edges.cut(a + fractions[count + walls] * (b - a))
            rows = np.flatnonzero(fractions[:count])
            new = self._cut(rows, fractions[rows]) if len(rows) else rows

    def _crowded(self, rows: np.ndarray, tree: shapely.STRtree) -> np.ndarray:
        """Those of some chords that have a line within the least height of their triangles.

        That room tapers towards their ends, where other lines meet them at an angle.
        """
        chords = self.chords[rows]
        height = 1.1 * chords.stray / (self._deviation * chords.length)
        taper = np.clip(chords.stray / (chords.length * chords.turn), 0.02, 0.25)
        shoulder = taper + 1j * height
        corners = [1e-7 + 1e-12 / chords.length, shoulder, 1 - shoulder.conj()]
        hexagons = np.column_stack([*corners, *(1 - z for z in corners)])
        hexagons = chords.start[:, None] + (chords.end - chords.start)[:, None] * hexagons
        k, line = tree.query(shapely.polygons(as_real(hexagons)), "intersects")
        return np.unique(rows[k[rows[k] != line]])

    def _facing(self, rows: np.ndarray, tree: shapely.STRtree) -> np.ndarray:
        """For each line, where to cut it because it faces much shorter ones among some chords.

        The field varies quickly along a narrow gap, and one long edge would not let it.
        """
        (start, end), chords = self._ends(), self.chords[rows]
        fractions, lengths = np.zeros(len(start)), abs(end - start)
        short = np.flatnonzero((_FINER * chords.length < lengths.max()) & (chords.stray > 0))
        z, size = (chords.start + chords.end)[short] / 2, chords.length[short]
        k, line = tree.query(shapely.points(as_real(z)), "dwithin", size)
        offset = (z[k] - start[line]) / (end - start)[line]
        facing = (_FINER * size[k] < lengths[line]) & (_NEARER * abs(offset.imag) < 1)
        facing &= (offset.real > 0) & (offset.real < 1)
        fractions[line[facing]] = np.clip(offset.real[facing], 0.25, 0.75)
        return fractions

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        chords, edges = self.chords, self.edges
        return np.append(chords.start, edges.start), np.append(chords.end, edges.end)
