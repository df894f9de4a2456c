"""The search for macro-elements along one smooth interface."""

import numpy as np

from dolfinx_unfitted.geometry import Interface
from dolfinx_unfitted.mesh.band import Triangles
from dolfinx_unfitted.mesh.merging.boxes import Boxes, clashes
from dolfinx_unfitted.mesh.merging.candidates import Itinerary, Links, list_candidates
from dolfinx_unfitted.mesh.merging.chain import best_chain
from dolfinx_unfitted.mesh.merging.fans import fan
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.merging.trace import Crossings, Trace

__all__ = ["Strand"]


class Strand:
    """An interface between the macro-elements at its ends, or the whole of a closed one.

    Args:
        interface: The curve.
        rules: The options.
        ends: Where it leaves the first macro-element and enters the last; None if closed.
        hubs: Those two, each followed by its Steiner points.

    Attributes:
        chain: The macro-elements last chosen.
        settled: Whether they cover the curve and avoid all known obstacles.
    """

    chain: Links
    _candidates: Links | None

    def __init__(
        self,
        interface: Interface,
        rules: Rules,
        ends: Crossings | None = None,
        hubs: tuple[Boxes, ...] = (),
    ) -> None:
        self.interface, self.hubs, self._rules, self._ends = interface, hubs, rules, ends
        self._coarsest = rules.level_beside(interface) + 1
        span = None if ends is None else (ends.t[0], ends.t[1])
        self.trace = Trace(interface, rules.grid, self._coarsest + 1, span)
        self.first_length = len(self.trace.depths)
        self._obstacles: list[tuple[Boxes, np.ndarray]] = []
        for end, hub in zip((0, -1), hubs, strict=False):
            while self.trace.depths[end] < hub.level[0]:
                wanted = np.zeros_like(self.trace.depths)
                wanted[end] = self.trace.depths[end] + 1
                self.trace.deepen(wanted)
        self._survey()

    def solve(self, visited: np.ndarray) -> np.ndarray:
        """Choose a chain, and return the mask of the trace's segments that it fails to cover.

        Args:
            visited: The `Itinerary.cells` of all strands, sorted.
        """
        if self._candidates is None:
            links = list_candidates(self.itinerary, visited, self._rules)
            if self.hubs:
                links = _without(links, clashes(links, Boxes.join(self.hubs))[0])
            self._candidates, self._avoided = links, 0
        if self._obstacles[self._avoided :]:
            boxes, spans = zip(*self._obstacles[self._avoided :], strict=True)
            self._candidates = _clear(self._candidates, Boxes.join(boxes), np.concatenate(spans))
            self._avoided = len(self._obstacles)

        links, closed = self._candidates, self.trace.closed
        self.chain = links[best_chain(links, self.itinerary.depths, closed)]
        gaps = np.ones(len(self.trace.depths), dtype=bool)
        if len(self.chain):
            entry, leave = self.chain.crossings.T
            t = self.itinerary.crossings.t
            if closed:
                entry = np.roll(entry, -1)
            else:
                entry, leave = np.append(entry, len(t) - 1), np.append(0, leave)
            gaps = self.trace.segments_between(t[leave[leave != entry]], t[entry[leave != entry]])
        self.settled = not gaps.any()
        return gaps

    def deepen(self, segments: np.ndarray) -> None:
        """Look one level deeper around some segments of the trace."""
        self.trace.deepen((self.trace.depths + 1) * segments)
        self._survey()

    def avoid(self, obstacles: Boxes, spans: np.ndarray) -> None:
        """From now on use only rectangles that fit beside some others, or are finer.

        Args:
            obstacles: The others.
            spans: The parameters that each covers if it lies on this strand, else NaN; (n, 2).
        """
        self._obstacles.append((obstacles, spans))
        self.settled = False

    def triangles(self, first: int, first_arc: int) -> Triangles:
        """The fans of the chain, with macro-elements and arcs numbered from the given ones."""
        chain, grid = self.chain, self._rules.grid
        corners, rows, parts = chain.corners, np.arange(len(chain)), []
        for way, region in ((1, self.interface.left), (-1, self.interface.right)):
            a, b = chain.ends.transpose(1, 0, 2)[::way]
            plane = map(grid.to_plane, (corners, a, b))
            apex, after, before = corners[rows, fan(*plane, *chain.sides.T[::way])]
            for curved, others in ((True, (a, b)), (False, (b, after)), (False, (before, a))):
                points = np.stack([apex, *others], axis=1)
                arcs = first_arc + rows if curved else np.full(len(rows), -1)
                regions, on_left = np.full(len(rows), region), np.full(len(rows), way == 1)
                void = (points[:, 1:] == points[:, :1]).all(axis=2).any(axis=1)
                parts.append(Triangles(points, regions, first + rows, arcs, on_left)[~void])
        return Triangles.join(parts)

    def _survey(self) -> None:
        crossings, ends = self.trace.crossings(), self._ends
        if ends is not None:
            cell = 2.0 ** -self.trace.depth_at(crossings.t)
            apart = abs(crossings.point - ends.point[:, None]).max(axis=2).min(axis=0) > cell / 100
            crossings = Crossings.join([ends[:1], crossings[apart], ends[1:]])
        self.itinerary = Itinerary(self.trace, crossings, self._coarsest)
        self._candidates = None
        self.settled = False


def _without(links: Links, rows: np.ndarray) -> Links:
    return links[np.bincount(rows, minlength=len(links)) == 0]


def _clear(links: Links, obstacles: Boxes, spans: np.ndarray) -> Links:
    """The links that need not give way to any obstacle."""
    i, j = clashes(links, obstacles)
    (a, b), (c, d) = links.t[i].T, spans[j].T
    # A link over the same piece of curve would replace the obstacle, not stand beside it.
    rival = ((c - a) % 1 < (b - a) % 1) | ((a - c) % 1 < (d - c) % 1)
    yields = (links.level[i] <= obstacles.level[j]) | (links.size[i] >= obstacles.size[j])
    return _without(links, i[yields & ~rival])
