"""Curved edges between regions, and whether their chords can stand for them."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from dolfinx_unfitted.geometry.curves import lines
from dolfinx_unfitted.geometry.errors import Flaw
from dolfinx_unfitted.geometry.graph import chains
from dolfinx_unfitted.geometry.numerics import EPSILON, as_real, cross, lines_between
from dolfinx_unfitted.geometry.segments import DEGREE, Segments
from dolfinx_unfitted.geometry.tidying.faces import Borders

__all__ = ["Edges", "following", "in_order", "intruders", "is_straight", "kept_apart", "uncrowded"]

_QUARTERS = np.array([-0.5, 0.0, 0.5])
# While no more pieces than this are crowded, they are cut until round-off hides their bend.
_FEW = 1000
# Only curved films that are far thinner than they are long need so many more parts.
_MOST_PARTS = 200_000


@dataclass(frozen=True, eq=False)
class Edges(Borders):
    """Borders with their true curves.

    Attributes:
        segments: Flat segments from `start` to `end`.
    """

    segments: Segments


def following(borders: Borders) -> np.ndarray:
    """The border that goes on from each, or -1 at a junction."""
    points, vertex, degree = np.unique(
        np.append(borders.start, borders.end), return_inverse=True, return_counts=True
    )
    start, end = vertex.reshape(2, -1)
    leaving = np.full(len(points), -1)
    leaving[start] = np.arange(len(start))
    return np.where(degree[end] == 2, leaving[end], -1)


def in_order(links: np.ndarray) -> list[np.ndarray]:
    """The chains of two or more rows that links to a following row, or to -1, make."""
    rows = np.union1d(np.flatnonzero(links >= 0), links[links >= 0])
    links = np.where(links[rows] < 0, -1, np.searchsorted(rows, links[rows]))
    return [rows[chain] for chain in chains(links, np.setdiff1d(np.arange(len(rows)), links))]


def sagitta(segments: Segments) -> np.ndarray:
    """An s such that each segment is within s (1 - u^2) of its chord."""
    c = segments.coefficients
    chord = c[:, 1::2].sum(axis=1, keepdims=True)
    return abs(cross(chord / abs(chord), c[:, 2:])) @ (np.arange(2, DEGREE + 1) // 2)


def is_straight(segments: Segments) -> np.ndarray:
    """Whether each segment is its chord, but for round-off."""
    return sagitta(segments) < 1e-11 * segments.reach


def intruders(
    segments: Segments, start: np.ndarray, end: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of one of some rows and another whose chord comes near the first one's curve.

    Near is within a rhombus on the chord, three times as wide as one that holds the curve. If no
    curve has an intruder, then curves and chords make the same faces.
    """
    a, b = start[rows], end[rows]
    middle, half = (a + b) / 2, (1 - 2e-5) * (b - a) / 2
    # However short the chord, round-off must not flatten its rhombus.
    least = np.maximum(1e-9 * abs(half), 8 * EPSILON * abs(middle))
    across = 1j * (6 * sagitta(segments[rows]) + least) * half / abs(half)
    rhombi = np.column_stack([middle - half, middle - across, middle + half, middle + across])
    tree = shapely.STRtree(lines_between(start, end))
    k, other = tree.query(shapely.polygons(as_real(rhombi)), "intersects")
    return rows[k[rows[k] != other]], other[rows[k] != other]


def uncrowded(
    segments: Segments,
    start: np.ndarray,
    end: np.ndarray,
    finest: float,
    enough: np.ndarray,
    new: np.ndarray,
) -> tuple[Segments, np.ndarray, np.ndarray, np.ndarray]:
    """Cut curves that have intruders, until they have none or are all but straight.

    Args:
        segments: The curves.
        start: The first vertex of each.
        end: The last vertex.
        finest: A sagitta that counts as none.
        enough: That which will do for each, if very many are crowded.
        new: Mask of the curves that may be cut.

    Returns:
        The parts, their vertices, and the row that each is from.
    """
    origin, most = np.arange(len(segments)), len(segments) + _MOST_PARTS
    while len(rows := np.flatnonzero(new & (sagitta(segments) > finest))):
        k, other = intruders(segments, start, end, rows)
        # Two regions that share a curve do not crowd each other.
        centres = segments.coefficients[:, 0]
        ends = np.minimum(abs(start[k] - start[other]), abs(start[k] - end[other]))
        apart = np.maximum(ends, abs(centres[k] - centres[other])) > finest
        k, other = k[apart], other[apart]
        # They come to share it once each is cut where the other has a vertex on it.
        hosts, u = _vertices_on(
            segments, np.tile(k, 2), np.append(start[other], end[other]), finest
        )
        if len(np.unique(k)) > _FEW:
            k = k[sagitta(segments)[k] > np.minimum(enough[origin[k]], enough[origin[other]])]
        rows = np.setdiff1d(k, hosts)
        if len(segments) + 3 * len(rows) > most:
            raise Flaw(
                start[rows[len(rows) // 2]],
                f"is curved, and runs so close to another outline that it needs over "
                f"{_MOST_PARTS:,} pieces. Part them, make them coincide, or raise the tolerance.",
            )
        rows, u = np.append(hosts, rows.repeat(3)), np.append(u, np.tile(_QUARTERS, len(rows)))
        segments, old = segments.cut(rows, u)
        first, inner = np.diff(old, prepend=-1) > 0, segments.point(-1.0)
        start = np.where(first, start[old], inner)
        end = np.where(np.roll(first, -1), end[old], np.roll(inner, -1))
        origin, new = origin[old], np.isin(old, rows)
    return segments, start, end, origin


def kept_apart(edges: Edges, finest: float, enough: np.ndarray) -> Edges:
    """The same edges, with chords for the least parts of the curves that would touch others.

    A cusp so becomes a tip with an angle. The other arguments are those of `uncrowded`.
    """
    curves = _straightened(edges.segments, edges.start, edges.end, _overreaching(edges))
    every = np.ones(len(edges), dtype=bool)
    while True:
        segments, start, end, origin = uncrowded(
            curves, edges.start, edges.end, finest, enough, every
        )
        # Within a film as thin as round-off, curves may cross where their whole chords do not.
        chords = lines_between(start, end)
        crossed = np.unique(origin[shapely.STRtree(chords).query(chords, "crosses")])
        crossed = crossed[np.bincount(origin)[crossed] > 1]
        if not len(crossed):
            break
        curves = _straightened(curves, edges.start, edges.end, crossed)
    rows = np.unique(intruders(segments, start, end, np.flatnonzero(~is_straight(segments)))[0])
    segments = _straightened(segments, start, end, rows)
    return replace(edges[origin], segments=segments, start=start, end=end)


def _overreaching(edges: Edges) -> np.ndarray:
    """The edges that have a vertex of another between their curve and their chord."""
    bent = np.flatnonzero(~is_straight(edges.segments))
    k, other = intruders(edges.segments, edges.start, edges.end, bent)
    k, z = np.tile(k, 2), np.append(edges.start[other], edges.end[other])
    curves, a, b = edges.segments[k], edges.start[k], edges.end[k]
    u = curves.nearest(z)
    sides = cross(b - a, z - a) * cross(curves.velocity(u), z - curves.point(u))
    return np.unique(k[(sides < 0) & (abs(u) < 1) & (z != a) & (z != b)])


def _straightened(
    segments: Segments, start: np.ndarray, end: np.ndarray, rows: np.ndarray
) -> Segments:
    coefficients, knots = segments.coefficients.copy(), segments.knots | np.isin(start, end[rows])
    coefficients[rows], knots[rows] = lines(start[rows], end[rows]).coefficients, True
    return Segments(coefficients, segments.widths, knots)


def _vertices_on(
    segments: Segments, rows: np.ndarray, z: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the parameters at which points lie within their segments, each once."""
    hosts = segments[rows]
    u = hosts.nearest(z)
    gap = 8 * reach / hosts.reach
    k = np.flatnonzero((abs(hosts.point(u) - z) < reach / 2) & (abs(u) < 1 - gap))
    k = k[np.lexsort([u[k], rows[k]])]
    k = k[(np.diff(rows[k], prepend=-1) > 0) | (np.diff(u[k], prepend=-1) > gap[k])]
    return rows[k], u[k]
