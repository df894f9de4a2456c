"""Fewer corners and knots along the outlines, without changing how the regions touch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from dolfinx_unfitted.geometry.curves import lines
from dolfinx_unfitted.geometry.numerics import as_real, components, nearest_on
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.tidying.edges import (
    Edges,
    following,
    in_order,
    intruders,
    is_straight,
    uncrowded,
)
from dolfinx_unfitted.geometry.tidying.report import SIMPLIFIED, Changes
from dolfinx_unfitted.geometry.tidying.splines import smoothing_spline
from dolfinx_unfitted.geometry.tidying.tolerances import Tolerances

__all__ = ["simplified"]

# In cells: the longest span of a spline, and the longest piece of an outline that is worth fitting.
_SPAN, _SHORT = 1 / 3, 1 / 2
_LEAST_PIECES = 6
# A corner turns by this much between arms of so many tolerances, which noise alone does not.
_CORNER, _CORNER_ARM = np.radians(30), 5
# How often a stretch is halved and tried again.
_MOST_TRIES = 5


@dataclass(frozen=True, eq=False)
class _Shortcut:
    """A curve to take the place of some successive edges, and its distance from each."""

    rows: np.ndarray
    curve: Segments
    distances: np.ndarray


def simplified(edges: Edges, tolerances: Tolerances) -> tuple[Edges, Changes]:
    """Fit splines to stretches of short edges, and then drop vertices between straight ones."""
    changes = [Changes.none()]
    for propose in (_splines, _straight_lines):
        bound = tolerances.ripple if propose is _splines else tolerances.shift
        room, links = bound(edges.left, edges.right, edges.width) - edges.moved, following(edges)
        eligible = (room > tolerances.floor) & (edges.left != tolerances.outside)
        if propose is _splines:
            eligible &= _piece_lengths(edges, links) < _SHORT * tolerances.cell_size
        else:
            eligible &= is_straight(edges.segments)
        runs = in_order(np.where(eligible & eligible[links], links, -1))
        taken: list[_Shortcut] = []
        for _ in range(_MOST_TRIES):
            offered, failed = propose(edges, runs, room, tolerances.cell_size)
            taken, refused = _vetted(edges, taken, offered, tolerances.floor)
            runs = failed + [half for s in refused for half in np.array_split(s.rows, 2)]
        changes += _changes(edges, taken, len(changes))
        edges = _replaced(edges, taken, tolerances.floor)[0]
    return edges, Changes.join(changes)


def _piece_lengths(edges: Edges, links: np.ndarray) -> np.ndarray:
    """For each edge, the length of the analytic curve that it is part of."""
    smooth = np.flatnonzero((links >= 0) & ~edges.segments.knots[links])
    piece = components(len(edges), smooth, links[smooth])
    return np.bincount(piece, 2 * edges.segments.reach)[piece]


def _douglas_peucker(edges: Edges, runs: list[np.ndarray], room: np.ndarray) -> list[np.ndarray]:
    """For each run, the places of the vertices that a polyline within its room keeps."""
    if not runs:
        return []
    z = np.concatenate([np.append(edges.start[run], edges.end[run[-1]]) for run in runs])
    counts = np.array([len(run) + 1 for run in runs])
    line = np.repeat(np.arange(len(runs)), counts)
    places = np.arange(len(z)) - (np.cumsum(counts) - counts)[line]
    polylines = shapely.linestrings(z.real, z.imag, places, indices=line)
    simple = shapely.simplify(polylines, [room[run].min() for run in runs], preserve_topology=False)
    kept, line = shapely.get_coordinates(simple, include_z=True, return_index=True)
    parts = np.split(kept[:, 2].astype(int), np.searchsorted(line, np.arange(1, len(runs))))
    return [np.union1d(part, [0, len(run)]) for part, run in zip(parts, runs, strict=True)]


def _straight_lines(
    edges: Edges, runs: list[np.ndarray], room: np.ndarray, cell_size: float
) -> tuple[list[_Shortcut], list[np.ndarray]]:
    shortcuts = []
    for run, kept in zip(runs, _douglas_peucker(edges, runs, room), strict=True):
        for k in np.flatnonzero(np.diff(kept) > 1):
            rows = run[kept[k] : kept[k + 1]]
            a, b, z = edges.start[rows[:1]], edges.end[rows[-1:]], edges.start[rows]
            if a != b:
                shortcuts.append(_Shortcut(rows, lines(a, b), abs(z - nearest_on(a, b, z))))
    return shortcuts, []


def _splines(
    edges: Edges, runs: list[np.ndarray], room: np.ndarray, cell_size: float
) -> tuple[list[_Shortcut], list[np.ndarray]]:
    """Splines that have at most half the knots of their stretches, and stretches to try again."""
    knots, shortcuts, failed = edges.segments.knots, [], []
    runs = [run for run in runs if knots[run].sum() >= _LEAST_PIECES]
    for run, kept in zip(runs, _douglas_peucker(edges, runs, 2 * room), strict=True):
        for rows, closed in _between_corners(edges, run, kept, room[run].min()):
            if knots[rows].sum() < _LEAST_PIECES:
                continue
            if knots[rows].sum() < 2 * edges.segments.widths[rows].sum() / (_SPAN * cell_size):
                failed += np.array_split(rows, 2)
                continue
            allowed = room[rows].min()
            curve, distances = smoothing_spline(
                edges.segments[rows], closed, _SPAN * cell_size, allowed
            )
            if curve is None:
                # Leave out the edges that are too far from any spline.
                poor = distances >= min(0.9 * allowed, distances.max())
                failed += [
                    part[1:] for part in np.split(np.append(-1, rows), 1 + np.flatnonzero(poor))
                ]
            elif 2 * curve.knots.sum() <= knots[rows].sum():
                shortcuts.append(_Shortcut(rows, curve, distances))
    return shortcuts, failed


def _between_corners(
    edges: Edges, run: np.ndarray, kept: np.ndarray, room: float
) -> Iterator[tuple[np.ndarray, bool]]:
    """The stretches of a run between its corners, and whether each is a loop without any."""
    z = np.append(edges.start[run], edges.end[run[-1]])
    loop = z[0] == z[-1] and np.sum(edges.start == z[0]) == 1 == np.sum(edges.end == z[0])
    s, places = np.append(0, np.cumsum(abs(np.diff(z)))), kept[:-1]
    around = s[places] + _CORNER_ARM * room * np.array([[-1], [1]])
    before, after = np.interp(around % s[-1] if loop else around, s, z) - z[places]
    corners = places[abs(np.angle(-after * before.conj())) > _CORNER]
    if not loop:
        stops = np.union1d(corners, [0, len(run)])
    elif len(corners):
        stops = np.append(corners, corners[0] + len(run))
    else:
        yield run, True
        return
    yield from ((np.tile(run, 2)[a:b], False) for a, b in pairwise(stops))


def _replaced(edges: Edges, shortcuts: list[_Shortcut], floor: float) -> tuple[Edges, np.ndarray]:
    """The edges with shortcuts in place of theirs, and the shortcut that each is from, or -1."""
    if not shortcuts:
        return edges, np.full(len(edges), -1)
    owner = np.repeat(np.arange(len(shortcuts)), [len(s.curve) for s in shortcuts])
    head, tail = np.array([(s.rows[0], s.rows[-1]) for s in shortcuts]).T
    curves = Segments.join(s.curve for s in shortcuts)
    first, start = np.diff(owner, prepend=-1) > 0, curves.point(-1.0)
    # An open curve keeps its ends. A smooth loop has moved everywhere.
    opened = abs(start[first] - edges.start[head]) < floor / 8
    opened |= edges.start[head] != edges.end[tail]
    start[first] = np.where(opened, edges.start[head], start[first])
    last = np.where(opened, edges.end[tail], start[first])
    end = np.where(np.roll(first, -1), last[owner], np.roll(start, -1))
    moved = np.array([np.max(edges.moved[s.rows]) + s.distances.max() for s in shortcuts])
    new = replace(edges[head[owner]], start=start, end=end, segments=curves, moved=moved[owner])

    old = np.setdiff1d(np.arange(len(edges)), np.concatenate([s.rows for s in shortcuts]))
    edges, owner = Edges.join([edges[old], new]), np.append(np.full(len(old), -1), owner)
    edges.segments.knots[np.isin(edges.start, last)] = True
    segments, start, end, origin = uncrowded(
        edges.segments, edges.start, edges.end, floor / 8, edges.moved / 8, owner >= 0
    )
    return replace(edges[origin], segments=segments, start=start, end=end), owner[origin]


def _vetted(
    edges: Edges, taken: list[_Shortcut], offered: list[_Shortcut], floor: float
) -> tuple[list[_Shortcut], list[_Shortcut]]:
    """All shortcuts that can be taken together, and those of the newly offered that cannot.

    A shortcut must not come close to another edge, nor leave a vertex on its other side.
    """
    refused: list[_Shortcut] = []
    while offered:
        shortcuts = offered + taken
        trial, owner = _replaced(edges, shortcuts, floor)
        rows = np.flatnonzero((owner >= 0) | ~is_straight(trial.segments))
        guilty = [owner[k] for k in intruders(trial.segments, trial.start, trial.end, rows)]

        order = np.argsort(owner, kind="stable")
        parts = np.split(order, np.searchsorted(owner[order], np.arange(len(offered) + 1)))[1:-1]
        rings = [
            [edges.start[s.rows], edges.end[s.rows[-1:]], trial.end[k[::-1]], trial.start[k[:1]]]
            for s, k in zip(offered, parts, strict=True)
        ]
        swept = [shapely.Polygon(as_real(np.concatenate(ring))) for ring in rings]
        tree = shapely.STRtree(shapely.points(as_real((trial.start + trial.end) / 2)))
        shortcut, edge = tree.query(swept, "contains")
        guilty.append(shortcut[owner[edge] != shortcut])

        bad = np.isin(np.arange(len(offered)), np.concatenate(guilty))
        if not bad.any():
            return shortcuts, refused
        refused += [s for s, is_bad in zip(offered, bad, strict=True) if is_bad]
        offered = [s for s, is_bad in zip(offered, bad, strict=True) if not is_bad]
    return taken, refused


def _changes(edges: Edges, shortcuts: list[_Shortcut], first: int) -> list[Changes]:
    changes = []
    for number, s in enumerate(shortcuts, first):
        old, ones = edges[s.rows], np.ones(len(s.rows), dtype=int)
        sides, distances = np.column_stack([old.left, old.right]), old.moved + s.distances
        changes.append(
            Changes(old.start, old.end, sides, distances, SIMPLIFIED * ones, number * ones)
        )
    return changes
