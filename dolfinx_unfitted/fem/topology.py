"""The vertices, edges and cells that carry pressure unknowns, and which of them hang.

Each region has its own copy of a vertex or an edge, so the pressure is continuous within a region
and free to jump between regions. All entities are numbered in one sequence (vertices, edges,
cells) that does not depend on the partition.
"""

from dataclasses import dataclass

import basix
import numpy as np
from scipy import sparse

from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.mesh import InducedMesh

__all__ = ["Hanging", "Topology"]


@dataclass(frozen=True)
class Hanging:
    """Entities that lie inside a longer edge, their master, and take its values.

    Attributes:
        entities: The hanging vertices or edges, shape (n,).
        masters: Vertex, edge and vertex of each master, in its direction, shape (n, 3).
        spans: Position of each entity's two ends along its master, in [0, 1], shape (n, 2).
    """

    entities: np.ndarray
    masters: np.ndarray
    spans: np.ndarray


class Topology:
    """Entities of the given quadrilaterals and triangles.

    An edge runs from its lower vertex number to its higher.

    Attributes:
        starts: First vertex, first edge, first cell, and the number of entities.
        cell_entities: For each shape, the vertices, edges and interior of every cell, in Basix's
            order, shape (cells, 9 or 7).
        hanging: The hanging vertices, and the hanging edges.
    """

    def __init__(self, mesh: InducedMesh, groups: list[Cells]) -> None:
        num_regions = len(mesh.names)
        keys = [c.vertices.astype(np.int64) * num_regions + c.regions[:, None] for c in groups]
        vertex_keys, vertices = _number(keys)
        num_vertices = len(vertex_keys)

        keys = []
        for cells, corners in zip(groups, vertices, strict=True):
            a, b = (corners[:, end] for end in np.array(basix.topology(cells.shape)[1]).T)
            keys.append(np.minimum(a, b).astype(np.int64) * num_vertices + np.maximum(a, b))
        edge_keys, edges = _number(keys)

        self.starts = np.cumsum([0, num_vertices, len(edge_keys), sum(map(len, groups))])
        interiors = np.split(np.arange(*self.starts[2:], dtype=np.int32), [len(groups[0])])
        self.cell_entities = [
            np.column_stack([v, e + num_vertices, i])
            for v, e, i in zip(vertices, edges, interiors, strict=True)
        ]

        # Only an edge with no twin can hang or be a master.
        single = np.flatnonzero(np.bincount(np.concatenate([e.ravel() for e in edges])) == 1)
        ends = np.column_stack(np.divmod(edge_keys[single], num_vertices))
        points, regions = np.divmod(vertex_keys[ends], num_regions)
        positions = mesh.vertices[points]
        self.hanging = _find_hanging(single + num_vertices, ends, positions, regions[:, 0])

    def dependencies(self) -> sparse.csr_array:
        """Matrix whose row e marks the entities that hanging entity e is computed from."""
        rows = np.concatenate([h.entities for h in self.hanging]).repeat(3)
        columns = np.concatenate([h.masters.ravel() for h in self.hanging])
        shape = 2 * (self.starts[-1],)
        return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=shape)

    def alone_on_side(self, quadrilaterals: np.ndarray, axis: int) -> np.ndarray:
        """Marks the entities on the lower side along an axis of some quadrilaterals, given a mask.

        Those of a triangle and the masters of hanging entities are left out.
        """
        marked = np.zeros(self.starts[-1], dtype=bool)
        marked[self.cell_entities[0][quadrilaterals][:, (0, 1, 4) if axis else (0, 2, 5)]] = True
        marked[self.cell_entities[1]] = marked[self.dependencies().indices] = False
        return marked


def _number(keys: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct keys in some arrays, and each array with keys replaced by their numbers."""
    distinct, numbers = np.unique(np.concatenate([k.ravel() for k in keys]), return_inverse=True)
    parts = np.split(numbers.astype(np.int32), [keys[0].size])
    return distinct, [part.reshape(k.shape) for part, k in zip(parts, keys, strict=True)]


def _find_hanging(
    edges: np.ndarray, ends: np.ndarray, positions: np.ndarray, regions: np.ndarray
) -> tuple[Hanging, Hanging]:
    """On each grid line and in each region, the longest of a set of nested edges is the master.

    Args:
        edges: Entity numbers, shape (n,).
        ends: Their vertex entities, shape (n, 2).
        positions: Coordinates of those, indexed [edge, end, axis].
        regions: Region of each edge.
    """
    candidates, axes = np.nonzero(positions[:, 0, ::-1] == positions[:, 1, ::-1])
    edges, ends = edges[candidates], ends[candidates]
    along, line = positions[candidates, :, axes], positions[candidates, 0, 1 - axes]

    # Lay all lines end to end, so that one sweep serves them all.
    keys = np.stack([along.ravel(), *(k.repeat(2) for k in (line, axes, regions[candidates]))])
    order = np.lexsort(keys)
    place = np.empty(len(order), dtype=np.int64)
    place[order] = np.cumsum(np.diff(keys[:, order], prepend=np.nan).any(axis=0))
    low, high = np.sort(place.reshape(-1, 2), axis=1).T
    order = np.lexsort([-high, low])
    reach = np.concatenate([[0], np.maximum.accumulate(high[order])])[:-1]
    is_master = high[order] > reach
    if np.any(is_master & (low[order] < reach)):
        raise RuntimeError("The mesh has edges that overlap without being nested.")
    slaves, masters = order[~is_master], order[is_master][np.cumsum(is_master)[~is_master] - 1]

    spans = (along[slaves] - along[masters, :1]) / np.diff(along[masters])
    sources = np.column_stack([ends[masters, 0], edges[masters], ends[masters, 1]])
    slave, end = np.nonzero((spans > 0) & (spans < 1))
    vertices, first = np.unique(ends[slaves[slave], end], return_index=True)
    slave, end = slave[first], end[first]
    return (
        Hanging(vertices, sources[slave], spans[slave, end, None].repeat(2, axis=1)),
        Hanging(edges[slaves], sources, spans),
    )
