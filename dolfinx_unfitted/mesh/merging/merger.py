"""Covering all interfaces with macro-elements that fit together."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry import Arrangement, GeometryError, InterfaceTable
from dolfinx_unfitted.mesh.band import ArcTable, Band, Triangles
from dolfinx_unfitted.mesh.grid import MAX_LEVEL
from dolfinx_unfitted.mesh.merging.boxes import LEVEL_JUMP, Boxes, clashes
from dolfinx_unfitted.mesh.merging.corners import Corner
from dolfinx_unfitted.mesh.merging.hubs import Arm, Site
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.merging.strand import Strand
from dolfinx_unfitted.mesh.merging.trace import Crossings

__all__ = ["Merger"]

# An interface may pass through this many cells, plus a multiple of those it starts with.
_SPARE_CELLS, _CELL_GROWTH = 50_000, 16
_MOST_CORNER_TRIES = 100


class Merger:
    """Chooses macro-elements for each corner and each interface, and settles their disputes.

    Every corner takes its best rectangle, and every interface its best chain between them, going a
    level deeper where there is none. Where two choices clash the larger gives way, for good, and
    its owner chooses again. Options only ever get finer, so this ends: with a mesh, or at the
    refinement limit.

    Args:
        arrangement: The interfaces.
        nodes: Its nodes in grid units, shape (n, 2).
        rules: The options.
    """

    def __init__(self, arrangement: Arrangement, nodes: np.ndarray, rules: Rules) -> None:
        self._names = arrangement.names
        self._interfaces = arrangement.interfaces
        self._rules = rules
        arms: dict[int, list[Arm]] = {}
        # For each open interface, the node and the number of the arm at its start and its end.
        self._ports: list[list[tuple[int, int]]] = [[] for _ in self._interfaces]
        for interface, ports in zip(self._interfaces, self._ports, strict=True):
            for node, outgoing in ((interface.start, True), (interface.end, False)):
                if node >= 0:
                    ports.append((node, len(arms.setdefault(node, []))))
                    arms[node].append(Arm(interface, outgoing))
        room = KDTree(nodes).query(nodes, k=2, p=np.inf)[0][:, 1]
        self._corners = {n: Corner(Site(nodes[n], arms[n], room[n], rules)) for n in sorted(arms)}
        self._tries = dict.fromkeys(arms, 0)
        self._strands: dict[int, Strand] = {}
        self._pinned = Boxes.of_vertices(np.empty((0, 2)))
        for node in self._corners:
            self._choose(node)

    def settle(self) -> Band:
        """Macro-elements that cover the interfaces and do not clash."""
        while True:
            self._cover()
            if not self._interfaces or not self._arbitrate():
                return self._band()

    def pin(self, points: np.ndarray) -> None:
        """From now on let no macro-element have one of some points (n, 2) inside a side."""
        self._pinned = Boxes.join([self._pinned, Boxes.of_vertices(points)])

    def _cover(self) -> None:
        """Give every interface a chain without gaps."""
        while True:
            for k in range(len(self._interfaces)):
                if k not in self._strands:
                    self._strands[k] = self._strand(k)
            unsettled = [k for k, strand in self._strands.items() if not strand.settled]
            if not unsettled:
                return
            visited = np.sort(np.concatenate([s.itinerary.cells for s in self._strands.values()]))
            for k in unsettled:
                if k in self._strands and (gaps := self._strands[k].solve(visited)).any():
                    self._mend(k, gaps)

    def _strand(self, k: int) -> Strand:
        ports = [(self._corners[node], arm) for node, arm in self._ports[k]]
        ends = Crossings.join([corner.crossing(arm) for corner, arm in ports]) if ports else None
        return Strand(self._interfaces[k], self._rules, ends, tuple(c.boxes for c, _ in ports))

    def _mend(self, k: int, gaps: np.ndarray) -> None:
        """Go deeper in the gaps of a chain or, if a corner forbids that, change the corner."""
        strand = self._strands[k]
        points, depths = strand.trace.points[:-1][gaps], strand.trace.depths[gaps]
        for (node, _), hub in zip(self._ports[k], strand.hubs, strict=True):
            if np.any(hub.near(points) & (depths > hub.level[0] + LEVEL_JUMP)):
                return self._choose(node)
        crowded = len(gaps) + gaps.sum() > _SPARE_CELLS + _CELL_GROWTH * strand.first_length
        if crowded or depths.max() >= MAX_LEVEL:
            deepest = points[depths == depths.max()]
            sides = {strand.interface.left, strand.interface.right}
            problem = (
                "runs so close to another outline or the outer boundary, for so long, that it "
                f"would need more than {len(gaps)} cells"
                if crowded
                else "has a gap, a bend or a feature too small for the refinement limit of "
                f"2**-{MAX_LEVEL} cells"
            )
            raise self._error(sides, deepest[len(deepest) // 2], problem)
        return strand.deepen(gaps)

    def _choose(self, node: int) -> None:
        """Give a corner its next rectangle, and start its interfaces afresh."""
        corner = self._corners[node]
        self._tries[node] += 1
        if self._tries[node] > _MOST_CORNER_TRIES or not corner.choose():
            sides = {r for arm in corner.arms for r in (arm.interface.left, arm.interface.right)}
            problem = (
                "has a corner that is too sharp, or too close to another outline or the outer "
                f"boundary for the refinement limit of 2**-{MAX_LEVEL} cells"
            )
            raise self._error(sides, corner.point, problem)
        for k in [k for k in self._strands if any(n == node for n, _ in self._ports[k])]:
            del self._strands[k]

    def _arbitrate(self) -> bool:
        """Make the loser of each clash choose again. False if there is no clash."""
        count, nodes = len(self._interfaces), list(self._corners)
        chains = [self._strands[k].chain for k in range(count)]
        parts = [*chains, *(corner.boxes for corner in self._corners.values()), self._pinned]
        boxes, owners = Boxes.join(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
        i, j = clashes(boxes, boxes)
        real = (i < j) & ((owners[i] != owners[j]) | (owners[i] < count))
        i, j = i[real], j[real]
        rank = np.argsort(np.lexsort([-boxes.level, boxes.size]))
        abrupt = abs(boxes.level[i] - boxes.level[j]) > LEVEL_JUMP
        i_loses = np.where(abrupt, boxes.level[i] < boxes.level[j], rank[i] > rank[j])
        losers, winners = owners[np.where(i_loses, i, j)], np.where(i_loses, j, i)

        spans = np.full((len(boxes), 2), np.nan)
        spans[owners < count] = np.concatenate([chain.t for chain in chains])
        for loser in np.unique(losers):
            won = np.unique(winners[losers == loser])
            if loser < count:
                own = (owners[won] == loser)[:, None]
                self._strands[loser].avoid(boxes[won], np.where(own, spans[won], np.nan))
            else:
                self._corners[nodes[loser - count]].avoid(boxes[won])
                self._choose(nodes[loser - count])
        return len(i) > 0

    def _band(self) -> Band:
        none, nowhere = np.empty(0, dtype=int), np.empty((0, 2))
        boxes = [Boxes(nowhere, nowhere, none, np.empty((0, 2, 2)))]
        triangles = [Triangles(np.empty((0, 3, 2)), none, none, none, none.astype(bool))]
        curves, spans, count = [none], [np.empty((0, 2))], 0
        for k, strand in sorted(self._strands.items()):
            boxes.append(strand.chain)
            triangles.append(strand.triangles(count, count))
            curves.append(np.full(len(strand.chain), k))
            start, end = strand.chain.t.T
            spans.append(np.column_stack([start, end + (end < start)]))
            count += len(strand.chain)
        numbers = {id(interface): k for k, interface in enumerate(self._interfaces)}
        first_arc = count
        for macro_element, corner in enumerate(self._corners.values(), count):
            boxes.append(corner.hub)
            triangles.append(corner.triangles(macro_element, first_arc))
            for arm, t in zip(corner.arms, corner.hub.t[0], strict=True):
                curves.append(np.array([numbers[id(arm.interface)]]))
                spans.append(np.array([(0, t) if arm.outgoing else (t, 1)]))
            first_arc += len(corner.arms)
        fans, merged = Triangles.join(triangles), Boxes.join(boxes)
        return Band(
            np.stack([merged.low, merged.high], axis=1),
            merged.level,
            fans[np.argsort(fans.macro_element, kind="stable")],
            ArcTable(
                InterfaceTable(self._interfaces), np.concatenate(curves), np.concatenate(spans)
            ),
        )

    def _error(self, regions: set[int], point: np.ndarray, problem: str) -> GeometryError:
        names = " and ".join(repr(self._names[r]) for r in sorted(regions, reverse=True))
        return GeometryError(
            f"Near {self._rules.grid.describe(point)}, the interface between {names} {problem}. "
            "Widen or remove the feature, or use smaller cells."
        )
