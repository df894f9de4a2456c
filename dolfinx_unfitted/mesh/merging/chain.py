"""The best chain of macro-elements along a curve, as a shortest path."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dolfinx_unfitted.geometry.numerics import ranges
from dolfinx_unfitted.mesh.merging.boxes import LEVEL_JUMP
from dolfinx_unfitted.mesh.merging.candidates import Links

__all__ = ["best_chain"]

# Inradii in cells of the local depth. At the first, thinness costs as much as one more
# macro-element. Below the second, the next level is likely to have fatter triangles.
_FAIR_INRADIUS = 0.42
_POOR_INRADIUS = 0.12
# With so high a power, a sum is ruled by its worst term, as the time step is.
_POWER = 12
_GAP_COST = (_FAIR_INRADIUS / _POOR_INRADIUS) ** _POWER
# A rectangle of the finest level leaves more small quadrilaterals around it.
_FINE_COST = 1.0
_FREE = 1e-9


def best_chain(links: Links, depths: np.ndarray, closed: bool) -> np.ndarray:
    """Choose few rectangles with fat triangles, each starting where the last one ends.

    The chain has gaps where it finds nothing good.

    Args:
        links: The candidates.
        depths: The finest level at each crossing of the curve.
        closed: Whether the first crossing follows the last.

    Returns:
        Indices of the chosen links, in the curve's order.
    """
    depth = depths[links.crossings[:, 0]]
    # The work on a macro-element grows with the steps that it takes, so as one over its inradius.
    # Costs are in units of the local depth, and a gap is dearer where that is finer.
    thinness = _FAIR_INRADIUS / (links.inradius * 2.0**depth)
    costs = thinness + thinness**_POWER + _FINE_COST * (links.level == depth)
    useful = np.flatnonzero(costs < 3 * _GAP_COST)
    if len(useful) == 0:
        return useful
    useful = useful[np.argsort(links.crossings[useful, 0], kind="stable")]
    graph = _Graph(links[useful], (costs * 2.0**depth)[useful], _GAP_COST * 2.0**depths, closed)
    path = graph.shortest_cycle() if closed else graph.shortest_path()
    chosen = path[path < 3 * len(useful)] // 3
    return useful[np.unique(chosen)]


class _Graph:
    """Three states for each link, then one for each crossing, which is reached by leaving a gap.

    Successive links lie on opposite sides of a grid line and always fit. But if the curve cuts a
    corner off a link, the links before and after meet at that corner unless one stops short of
    it or both end flush with it. The state says whether the link before stopped short (0), was
    flush (1) or overhung (2).
    """

    def __init__(
        self, links: Links, costs: np.ndarray, gap_costs: np.ndarray, closed: bool
    ) -> None:
        (entry, leave), count = links.crossings.T, len(gap_costs)
        starts = np.searchsorted(entry, np.arange(count + 1))
        a, b = ranges(starts[leave], np.diff(starts)[leave])
        gradual = abs(links.level[a] - links.level[b]) <= LEVEL_JUMP
        a, b, reach = a[gradual], b[gradual], links.reach.ravel()
        back, ahead = links.sides[a, 0], links.sides[b, 1]
        allowed = 1 - np.sign(reach[4 * b + back] - reach[4 * a + back]).astype(int)
        state = 1 + np.sign(reach[4 * a + ahead] - reach[4 * b + ahead]).astype(int)

        own, gaps = 3 * np.arange(len(links)), 3 * len(links) + np.arange(count)
        following = np.roll(gaps, -1) if closed else np.append(gaps[1:], gaps[-1])
        finished = (leave == count - 1) & (not closed)
        edges = [
            (3 * a + allowed, 3 * b + state, costs[b]),
            (own, own + 1, _FREE),
            (own + 1, own + 2, _FREE),
            (own + 2, following[leave], np.where(finished, _FREE, gap_costs[leave])),
            (gaps, following, gap_costs),
            (gaps[entry], own, costs),
        ]
        self.tails, self.heads, self.costs = (
            np.concatenate(column)
            for column in zip(*(np.broadcast_arrays(*e) for e in edges), strict=True)
        )
        self.places, self.gaps = np.concatenate([entry.repeat(3), np.arange(count)]), gaps

    def shortest_path(self) -> np.ndarray:
        """The states on the way from the first crossing to the last."""
        _, previous = self._search(self.gaps[:1], slice(None))
        return _walk_back(previous, self.gaps[-1])

    def shortest_cycle(self) -> np.ndarray:
        """The states on a cheap way around.

        Best paths soon forget where they started, so the middle of the best open lap very likely
        lies on the best closed one. A short curve has no such middle, and gets more tries.
        """
        bound, lap = self._lap(None)
        tries = [len(lap) // 2] if len(lap) > 100 else len(lap) * np.array([3, 2, 4, 1, 5]) // 6
        best = (np.inf, lap)
        for anchor in lap[tries]:
            best = min(best, self._lap(anchor), key=lambda result: result[0])
            if best[0] < 1.1 * bound:
                break
        return best[1]

    def _lap(self, anchor: int | None) -> tuple[float, np.ndarray]:
        """Cost and states of the best way from a state back to it, or of any once around."""
        places = (self.places - (0 if anchor is None else self.places[anchor])) % len(self.gaps)
        wraps = places[self.heads] < places[self.tails]
        closing = np.flatnonzero(wraps)
        if anchor is None:
            sources = np.unique(self.heads[closing])
        else:
            sources = np.array([anchor])
            strictest = anchor - anchor % 3 if anchor < self.gaps[0] else anchor
            closing = closing[(self.heads[closing] >= strictest) & (self.heads[closing] <= anchor)]
        distances, previous = self._search(sources, ~wraps)
        totals = distances[self.tails[closing]] + self.costs[closing]
        if not np.isfinite(totals).any():
            return np.inf, sources
        return totals.min(), _walk_back(previous, self.tails[closing[totals.argmin()]])

    def _search(self, sources: np.ndarray, edges: np.ndarray | slice) -> tuple[np.ndarray, ...]:
        ends = self.tails[edges].astype(np.int32), self.heads[edges].astype(np.int32)
        matrix = sparse.csr_array((self.costs[edges], ends), shape=2 * self.places.shape)
        distances = csgraph.dijkstra(matrix, indices=sources, min_only=True)
        return distances, _predecessors(matrix.tocoo(), distances)


def _predecessors(graph: sparse.coo_array, distances: np.ndarray) -> np.ndarray:
    """The state before each on its shortest path, or -1.

    Ties are common, since rectangles share their thinnest triangle, and SciPy's versions break
    them differently. Here the state nearest the source wins, and then that of the highest number.
    """
    reached = distances[graph.row] + graph.data
    shortest = (reached == distances[graph.col]) & np.isfinite(reached)
    tails, heads = graph.row[shortest], graph.col[shortest]
    order = np.lexsort([-tails, distances[tails], heads])
    states, first = np.unique(heads[order], return_index=True)
    previous = np.full(len(distances), -1)
    previous[states] = tails[order[first]]
    return previous


def _walk_back(previous: np.ndarray, state: int) -> np.ndarray:
    path = []
    while state >= 0:
        path.append(state)
        state = previous[state]
    return np.array(path[::-1])
