"""Keeping chains of hanging vertices short (H3).

A vertex that hangs on an edge takes its value from the ends of that edge, which may hang in turn.
In a thin layer macro-elements can interlock like a herringbone, or around a cell like a pinwheel,
and so make such a chain endless.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dolfinx_unfitted.geometry.numerics import ranges

__all__ = ["vertices_to_pin"]

_LONGEST_CHAIN = 4


def vertices_to_pin(
    vertices: np.ndarray, quadrilaterals: np.ndarray, triangles: np.ndarray
) -> np.ndarray:
    """Points (n, 2) that must not hang on a macro-element if all chains are to be short.

    Args:
        vertices: Points in grid units.
        quadrilaterals: The refined cells. A base cell's vertices never hang.
        triangles: The sub-triangles.
    """
    sides = quadrilaterals[:, [[0, 1], [2, 3], [0, 2], [1, 3]]].reshape(-1, 2)
    edges = np.concatenate([sides, triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)])
    hanging, masters = _hanging_vertices(vertices, edges)
    # From here on a vertex is its place among the hanging ones, and -1 if it does not hang.
    places = np.full(len(vertices), -1)
    places[hanging] = np.arange(len(hanging))
    parents = places[edges[masters]]
    movable = (masters >= len(sides)) & np.isin(np.arange(len(hanging)), parents)

    pinned = movable & _in_cycle(parents)
    lengths = np.append(np.where(pinned, 0, np.nan), 0)
    while len(waiting := np.flatnonzero(np.isnan(lengths))):
        length = 1 + np.maximum(*lengths[parents[waiting].T])
        pinned[waiting] = movable[waiting] & (length > _LONGEST_CHAIN)
        lengths[waiting] = np.where(pinned[waiting], 0, length)
    return vertices[hanging[pinned]]


def _hanging_vertices(vertices: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of edges that lie inside another edge on a grid line, and that edge."""
    used, ends = np.unique(edges, return_inverse=True)
    points, ends, found = vertices[used], ends.reshape(edges.shape), []
    for along, across in (points.T, points.T[::-1]):
        order = np.lexsort([along, across])
        parallel = np.flatnonzero(across[ends[:, 0]] == across[ends[:, 1]])
        a, b = np.argsort(order)[ends[parallel].T]
        edge, inside = ranges(np.minimum(a, b) + 1, abs(b - a) - 1)
        found.append((used[order[inside]], parallel[edge]))
    hanging, masters = map(np.concatenate, zip(*found, strict=True))
    return hanging, masters


def _in_cycle(parents: np.ndarray) -> np.ndarray:
    """Whether each vertex is its own ancestor, given its two parents (n, 2) or -1."""
    child, end = np.nonzero(parents >= 0)
    pairs = child.astype(np.int32), parents[child, end].astype(np.int32)
    graph = sparse.csr_array((np.ones(len(child)), pairs), shape=(len(parents),) * 2)
    _, labels = csgraph.connected_components(graph, connection="strong")
    return np.bincount(labels)[labels] > 1
