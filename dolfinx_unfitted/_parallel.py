"""The two patterns of communication that every layer needs."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._abort import wait_for_others
from dolfinx_unfitted._communicators import private

__all__ = ["Route", "collective"]

_ERROR_BYTES = 2**14


@contextmanager
def collective(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that the block raises on any. Collective.

    A rank that has failed waits only a few seconds for the others, since they may be waiting for
    it within the block. If they never come, the job is aborted when that rank ends. So a block that
    communicates, as a user's callback may, cannot hang the job, but only the errors of one that
    does not are sure to reach all ranks.
    """
    if comm.size == 1:
        yield
        return
    side, failed = private(comm), np.zeros(1, np.int32)
    try:
        yield
    except GeneratorExit:
        raise
    except BaseException as error:
        failed[0] = 1
        requests = [side.Iallreduce(MPI.IN_PLACE, failed)]
        errors = np.zeros((comm.size, _ERROR_BYTES), np.uint8)
        errors[comm.rank] = _packed(error)
        requests.append(side.Iallgather(MPI.IN_PLACE, errors))
        wait_for_others(requests, error, keep=(side, failed, errors))
        raise
    side.Iallreduce(MPI.IN_PLACE, failed).Wait()
    if failed[0]:
        errors = np.zeros((comm.size, _ERROR_BYTES), np.uint8)
        side.Iallgather(MPI.IN_PLACE, errors).Wait()
        raise pickle.loads(errors[errors[:, 0].argmax()].tobytes())


def _packed(error: BaseException) -> np.ndarray:
    """An error as bytes. One that would not come through whole goes as its built-in kind."""
    kinds = (k for k in type(error).__mro__ if k.__module__ == "builtins")
    text = str(error)[: _ERROR_BYTES // 5]
    data = pickle.dumps(RuntimeError(text))
    for make in (lambda: error, *(lambda kind=kind: kind(text) for kind in kinds)):
        with suppress(Exception):
            trial = pickle.dumps(make())
            if len(trial) <= _ERROR_BYTES and str(pickle.loads(trial)) == str(make()):
                data = trial
                break
    return np.frombuffer(data.ljust(_ERROR_BYTES, b"\0"), np.uint8)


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
