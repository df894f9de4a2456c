"""Numbering of the unknowns on one rank.

A rank numbers the unknowns it owns, then the other unknowns its cells depend on (ghosts), then
its hanging nodes, which are no unknowns. Together these are its *nodes*.
"""

from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
from scipy import sparse

from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import element, lagrange_basis, lobatto, tensor_order
from dolfinx_unfitted.fem.topology import Topology
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["DofMap", "conforming_dofmap", "discontinuous_dofmap"]


@dataclass(frozen=True)
class _Runs:
    """A sequence of integers stored as runs: each start is followed by its successors."""

    starts: np.ndarray
    lengths: np.ndarray

    def joined(self) -> "_Runs":
        """The same in as few runs as can be."""
        ends = self.starts + self.lengths
        first = np.flatnonzero(self.starts != np.append(-1, ends[:-1]))
        return _Runs(self.starts[first], np.add.reduceat(self.lengths, first))

    def expand(self) -> np.ndarray:
        before = np.cumsum(self.lengths) - self.lengths
        values = np.repeat(self.starts - before, self.lengths)
        values += np.arange(len(values))
        return values

    def at(self, positions: np.ndarray) -> np.ndarray:
        ends = np.cumsum(self.lengths)
        runs = np.searchsorted(ends, positions, side="right")
        return (self.starts - ends + self.lengths)[runs] + positions


@dataclass(frozen=True)
class _Consecutive:
    """Stands for a table whose rows of `size` count up from `first`, without storing it."""

    first: int
    size: int

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return (self.first + self.size * rows[:, None].astype(np.int64)) + np.arange(self.size)


@dataclass(frozen=True)
class DofMap:
    """The nodes of one rank.

    Attributes:
        cell_nodes: For each shape, the nodes of the rank's cells in Basix's order.
        num_owned: Number of unknowns that the rank owns.
        num_local: Number of owned and ghost unknowns.
        num_global: Number of unknowns on all ranks.
        constraints: Hanging nodes in terms of local unknowns, shape (hanging nodes, num_local).
        shared: The local unknowns that another rank holds too.
    """

    cell_nodes: list[Any]
    num_owned: int
    num_local: int
    num_global: int
    constraints: sparse.csr_array
    shared: np.ndarray
    _global: _Runs
    _labels: _Runs

    @property
    def num_nodes(self) -> int:
        """Number of local unknowns and hanging nodes."""
        return self.num_local + self.constraints.shape[0]

    def global_indices(self) -> np.ndarray:
        """Index in a PETSc vector of each local unknown."""
        return self._global.expand()

    def labels(self, unknowns: np.ndarray | None = None) -> np.ndarray:
        """A distinct integer for all local unknowns, or some, that is the same in any partition."""
        return self._labels.expand() if unknowns is None else self._labels.at(unknowns)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Values at all nodes from those of the local unknowns."""
        return np.concatenate([values, self.constraints @ values])

    def onto_unknowns(self, forces: np.ndarray) -> np.ndarray:
        """Forces on the local unknowns from those on all nodes, which it overwrites."""
        result = forces[: self.num_local]
        if self.constraints.nnz:
            result += forces[self.num_local :] @ self.constraints
        return result

    def constrain(self, matrix: sparse.sparray) -> sparse.csr_array:
        """Turn a matrix that acts on nodes into one that acts on local unknowns."""
        entries = sparse.coo_array(matrix)
        (rows, columns), n, m = entries.coords, self.num_local, entries.shape[0]
        free, hangs = columns < n, columns >= n
        direct = sparse.csr_array((entries.data[free], (rows[free], columns[free])), (m, n))
        if not hangs.any():
            return direct
        where, shape = (rows[hangs], columns[hangs] - n), (m, self.constraints.shape[0])
        return direct + sparse.csr_array((entries.data[hangs], where), shape) @ self.constraints


def discontinuous_dofmap(mesh: UnfittedMesh, groups: list[Cells], sizes: list[int]) -> DofMap:
    """Number `sizes` unknowns in each quadrilateral and triangle of `groups`, shared by none."""
    rank = mesh.comm.rank
    counts = sum(
        size * np.bincount(mesh.owner[cells.indices], minlength=mesh.comm.size)
        for cells, size in zip(groups, sizes, strict=True)
    )
    assert isinstance(counts, np.ndarray)
    mine = [cells.indices[mesh.owner[cells.indices] == rank] for cells in groups]
    n = int(counts[rank])
    return DofMap(
        [_Consecutive(0, sizes[0]), _Consecutive(len(mine[0]) * sizes[0], sizes[1])],
        n,
        n,
        int(counts.sum()),
        sparse.csr_array((0, n)),
        np.zeros(0, dtype=int),
        _Runs(counts[:rank].sum(keepdims=True), np.array([n])),
        _Runs(np.concatenate(mine) * np.int64(max(sizes)), np.repeat(sizes, list(map(len, mine)))),
    )


def conforming_dofmap(
    mesh: UnfittedMesh,
    groups: list[Cells],
    topology: Topology,
    degree: int,
    level_along: int | None,
) -> DofMap:
    """Number the pressure unknowns. The lowest rank that needs an unknown owns it.

    With `level_along`, the nodes where that coordinate begins hang too, if only uncut cells depend
    on them: each has the value that leaves its line of nodes no slope there.
    """
    rank, inner = mesh.comm.rank, degree - 1
    counts = [*np.diff(topology.starts[:3]), *map(len, groups)]
    sizes = np.repeat([1, inner, inner**2, inner * (inner - 1) // 2], counts)
    hangs = np.zeros(len(sizes), dtype=bool)
    for hanging in topology.hanging:
        hangs[hanging.entities] = True
    first, levelled = np.zeros(len(groups[0]), dtype=bool), np.zeros_like(hangs)
    if level_along is not None:
        first = mesh.induced.vertices[groups[0].vertices[:, 0], level_along] == 0
        levelled = topology.alone_on_side(first, level_along)
    hangs |= levelled
    needed, owner, shared = _needs(mesh, groups, topology)

    free = np.flatnonzero(~hangs)
    free = free[np.argsort(owner[free], kind="stable")]
    first_global = np.zeros(len(sizes), dtype=np.int64)
    first_global[free] = np.cumsum(sizes[free]) - sizes[free]

    owned = np.flatnonzero(~hangs & (owner == rank))
    local = np.concatenate([owned, np.flatnonzero(needed & ~hangs & (owner != rank))])
    listed = np.concatenate([local, np.flatnonzero(needed & hangs)])
    first_node = np.full(len(sizes), -1, dtype=np.int32)
    first_node[listed] = np.cumsum(sizes[listed]) - sizes[listed]
    num_local, num_nodes = int(sizes[local].sum()), int(sizes[listed].sum())

    cell_nodes = [
        _cell_nodes(cells.shape, entities[mesh.owner[cells.indices] == rank], first_node, degree)
        for cells, entities in zip(groups, topology.cell_entities, strict=True)
    ]
    matrix = _on_master_edges(topology, first_node, num_local, num_nodes, degree)
    if levelled.any():
        own = cell_nodes[0][first[mesh.owner[groups[0].indices] == rank]]
        lines = own[:, tensor_order(degree).T if level_along else tensor_order(degree)]
        wanted = _Runs(first_node[levelled & needed], sizes[levelled & needed]).expand()
        matrix += _without_slope(lines.reshape(-1, degree + 1), wanted, num_nodes)[num_local:]
    joints = local[shared[local]]
    return DofMap(
        cell_nodes,
        int(sizes[owned].sum()),
        num_local,
        int(sizes[free].sum()),
        _resolved(matrix, num_local),
        _Runs(first_node[joints], sizes[joints]).expand(),
        _Runs(first_global[local], sizes[local]).joined(),
        _Runs((np.cumsum(sizes) - sizes)[local], sizes[local]).joined(),
    )


def _needs(
    mesh: UnfittedMesh, groups: list[Cells], topology: Topology
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each entity: whether this rank needs it, the lowest that does, and whether several do."""
    size = topology.starts[-1]
    needed = np.zeros(size, dtype=bool)
    lowest, highest = np.full(size, mesh.comm.size, np.int32), np.full(size, -1, np.int32)
    for cells, entities in zip(groups, topology.cell_entities, strict=True):
        ranks = mesh.owner[cells.indices].astype(np.int32)
        needed[entities[ranks == mesh.comm.rank]] = True
        for column in entities.T:
            np.minimum.at(lowest, column, ranks)
            np.maximum.at(highest, column, ranks)

    # Whoever needs a hanging entity needs its masters, and theirs.
    slaves, masters = topology.dependencies().nonzero()
    for marks, merge in ((needed, np.logical_or), (lowest, np.minimum), (highest, np.maximum)):
        while np.any(merge(marks[masters], marks[slaves]) != marks[masters]):
            merge.at(marks, masters, marks[slaves])
    return needed, lowest, lowest != highest


def _cell_nodes(
    shape: basix.CellType, entities: np.ndarray, first_node: np.ndarray, degree: int
) -> np.ndarray:
    lagrange = element("pressure", shape, degree)
    vertex_dofs, edge_dofs, (interior_dofs,) = lagrange.entity_dofs
    first = first_node[entities]
    nodes = np.empty((len(entities), lagrange.dim), dtype=np.int32)
    nodes[:, np.ravel(vertex_dofs)] = first[:, : len(vertex_dofs)]
    forward = np.arange(degree - 1, dtype=np.int32)
    for edge, (a, b) in enumerate(basix.topology(shape)[1]):
        steps = np.where((entities[:, a] < entities[:, b])[:, None], forward, forward[::-1])
        nodes[:, edge_dofs[edge]] = first[:, len(vertex_dofs) + edge, None] + steps
    nodes[:, interior_dofs] = first[:, -1:] + np.arange(len(interior_dofs), dtype=np.int32)
    return nodes


def _on_master_edges(
    topology: Topology, first_node: np.ndarray, num_local: int, num_nodes: int, degree: int
) -> sparse.csr_array:
    """A hanging node has the value of its master edge's polynomial."""
    matrix = sparse.csr_array((num_nodes - num_local, num_nodes))
    inside = lobatto(degree + 1)[0][1:-1]
    for hanging, s in zip(topology.hanging, (np.zeros(1), inside), strict=True):
        mine = first_node[hanging.entities] >= 0
        if not (mine.any() and len(s)):
            continue
        start, end = hanging.spans[mine].T[..., None]
        weights = lagrange_basis(degree, start + s * (end - start))
        a, edge, b = first_node[hanging.masters[mine]].T[..., None]
        columns = np.hstack([a, edge + np.arange(degree - 1), b])[:, None]
        rows = first_node[hanging.entities[mine], None] - num_local + np.arange(len(s))
        indices = rows[..., None].astype(np.int32), columns.astype(np.int32)
        where = [np.broadcast_to(i, weights.shape).ravel() for i in indices]
        matrix += sparse.csr_array((weights.ravel(), where), shape=matrix.shape)
    return matrix


def _without_slope(lines: np.ndarray, wanted: np.ndarray, num_nodes: int) -> sparse.csr_array:
    """The first node of some lines in terms of their others, if it is among the wanted."""
    lines = lines[np.intersect1d(lines[:, 0], wanted, return_indices=True)[1]]
    slopes = lagrange_basis(lines.shape[1] - 1, np.zeros(1), 1)[0]
    arrays = np.broadcast_arrays(-slopes[1:] / slopes[0], lines[:, :1], lines[:, 1:])
    weights, *where = (array.ravel() for array in arrays)
    return sparse.csr_array((weights, where), (num_nodes, num_nodes))


def _resolved(matrix: sparse.csr_array, num_local: int) -> sparse.csr_array:
    """Hanging nodes in terms of unknowns alone, given them in terms of nodes that may hang too."""
    resolved, chained = matrix[:, :num_local], matrix[:, num_local:]
    for _ in range(16):  # each pass doubles the length of the chains that are resolved
        if chained.nnz == 0:
            return resolved
        resolved, chained = resolved + chained @ resolved, chained @ chained
    raise RuntimeError("The hanging nodes of the mesh depend on each other in a cycle.")
