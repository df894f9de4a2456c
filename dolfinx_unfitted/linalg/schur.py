"""The Schur complement on the unknowns that ranks share, and the one exchange that it needs."""

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dolfinx_unfitted._communicators import private
from dolfinx_unfitted.linalg.rows import Rows, add_product

__all__ = ["InterfaceSolver"]

# Messages between two ranks arrive in the order sent, so one tag serves all operators.
_TAG = 7411


class InterfaceSolver:
    """Solves for the shared unknowns, once each rank has eliminated its own. Collective.

    Their matrix falls into small independent groups: a single lumped node, or the cuts through
    one ring of triangles. Each rank that has a part in a group receives the others' forces on it
    and solves for itself. All add in the order of the ranks, so their copies stay equal to the bit.

    Args:
        comm: The communicator.
        slots: This rank's shared unknowns.
        labels: What all ranks call each.
        matrix: This rank's contribution to their matrix.
    """

    def __init__(
        self, comm: MPI.Comm, slots: np.ndarray, labels: np.ndarray, matrix: sparse.sparray
    ) -> None:
        self._comm = private(comm)
        all_labels, matrices = zip(*comm.allgather((labels, sparse.coo_array(matrix))), strict=True)
        distinct = np.unique(np.concatenate(all_labels))
        numbers, n = [np.searchsorted(distinct, held) for held in all_labels], len(distinct)
        where = np.hstack([i[np.array(m.coords)] for i, m in zip(numbers, matrices, strict=True)])
        whole = sparse.csr_array((np.concatenate([m.data for m in matrices]), tuple(where)), (n, n))
        _, groups = csgraph.connected_components(whole, directed=False)

        mine = numbers[comm.rank]
        outgoing = [slots[np.isin(groups[mine], groups[theirs])] for theirs in numbers]
        incoming = [theirs[np.isin(groups[theirs], groups[mine])] for theirs in numbers]
        self._sent_slots = np.concatenate(outgoing)
        self._sent = np.zeros(len(self._sent_slots))
        self._received = np.zeros(sum(map(len, incoming)))
        self._messages = [
            (rank, sent, received)
            for rank, (sent, received) in enumerate(
                zip(_pieces(self._sent, outgoing), _pieces(self._received, incoming), strict=True)
            )
            if len(received)
        ]
        count = len(self._received)
        terms = np.ones(count), (np.concatenate(incoming), np.arange(count))
        self._sum, self._total = Rows.of(sparse.csr_array(terms, (n, count))), np.zeros(n)
        inverse = Rows.of(_inverse(whole, groups, np.unique(groups[mine]))[mine])
        self._inverse = inverse._replace(rows=slots[inverse.rows].astype(np.uint32))
        self._requests: list[MPI.Request] = []

    def begin(self, force: np.ndarray) -> None:
        """Send this rank's reduced forces."""
        force.take(self._sent_slots, out=self._sent, mode="clip")
        for rank, sent, received in self._messages:
            if rank == self._comm.rank:
                received[:] = sent
            else:
                self._requests.append(self._comm.Irecv(received, rank, _TAG))
                self._requests.append(self._comm.Isend(sent, rank, _TAG))

    def progress(self) -> None:
        """Let MPI move long messages along, which it does only while it is being called."""
        MPI.Request.Testall(self._requests)

    def end(self, force: np.ndarray) -> None:
        """Wait for the others' forces, and replace this rank's by the solution."""
        MPI.Request.Waitall(self._requests)
        self._requests.clear()
        add_product(*self._sum, self._received, self._total, 0.0)
        add_product(*self._inverse, self._total, force, 0.0)


def _pieces(buffer: np.ndarray, lists: list[np.ndarray]) -> list[np.ndarray]:
    return np.split(buffer, np.cumsum([len(items) for items in lists])[:-1])


def _inverse(matrix: sparse.csr_array, groups: np.ndarray, wanted: np.ndarray) -> sparse.csr_array:
    """The inverse of a matrix on some of its independent groups."""
    sizes = np.bincount(groups)
    inverse = sparse.diags_array((sizes[groups] == 1) / matrix.diagonal()).tocoo()
    values, rows, columns = [inverse.data], [inverse.row], [inverse.col]
    for group in wanted[sizes[wanted] > 1]:
        members = np.flatnonzero(groups == group)
        values.append(np.linalg.inv(matrix[members][:, members].toarray()).ravel())
        rows.append(members.repeat(len(members)))
        columns.append(np.tile(members, len(members)))
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), where), matrix.shape)
