"""The two patterns of communication that every layer needs."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

__all__ = ["Route", "collective"]


@contextmanager
def collective(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that the block raises on any. Collective.

    The block itself must not communicate, since a rank may leave it early.
    """
    try:
        yield
    except Exception as error:
        # The user's own exception classes need not survive pickling; built-in ones do.
        kind = next(k for k in type(error).__mro__ if k.__module__ == "builtins")
        comm.allgather((ValueError if issubclass(kind, ValueError) else kind, str(error)))
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure[0](failure[1])


class Route:
    """Carries rows of an array to the ranks that can serve them, and the answers back.

    Args:
        comm: The communicator.
        ranks: Destination of each row, shape (n,).
    """

    def __init__(self, comm: MPI.Comm, ranks: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that all ranks addressed to this one, in rank order. Collective."""
        return self._exchange(rows[self._order], self._sent)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Return one answer for each row that `send` delivered. Collective."""
        returned = self._exchange(answers, self._received)
        result = np.empty_like(returned)
        result[self._order] = returned
        return result

    def _exchange(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return rows
        return np.concatenate(self._comm.alltoall(np.split(rows, np.cumsum(counts)[:-1])))
