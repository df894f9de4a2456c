"""The library's own communicators, which keep its messages apart from the user's.

MPI has room for only about two thousand. So a duplicate is made once, kept as an attribute of the
original, and freed when the original has been freed and nothing refers to the duplicate.
"""

import weakref
from typing import Any

from mpi4py import MPI

__all__ = ["duplicate", "private", "spare_world"]

_DUPLICATE = MPI.Comm.Create_keyval()
_FINALIZER = MPI.Comm.Create_keyval(delete_fn=lambda _, __, finalizer: finalizer.detach() and None)

_spare: list[MPI.Comm] = []


def duplicate(comm: MPI.Comm) -> MPI.Comm:
    """The duplicate of a user's communicator that all meshes on it share. Collective at first.

    Given one of ours, such as a mesh's, it returns that.
    """
    finalizer: Any = comm.Get_attr(_FINALIZER)
    if finalizer:
        return finalizer.peek()[0]
    if not _spare and comm.size == MPI.COMM_WORLD.size:
        _spare.append(comm.Dup())
    return _attached(comm)


def private(comm: MPI.Comm) -> MPI.Comm:
    """A second duplicate, which users never see, for what does not block. Collective at first."""
    return _attached(duplicate(comm))


def spare_world() -> MPI.Comm | None:
    """A communicator of all ranks that is kept for the end of a job, if one could be made."""
    return _spare[0] if _spare else None


def _attached(comm: MPI.Comm) -> MPI.Comm:
    own: Any = comm.Get_attr(_DUPLICATE)
    if not own:
        own = comm.Dup()
        finalizer = weakref.finalize(own, _free, MPI.Comm(own))
        finalizer.atexit = False
        own.Set_attr(_FINALIZER, finalizer)
        comm.Set_attr(_DUPLICATE, own)
    return own


def _free(comm: MPI.Comm) -> None:
    if not MPI.Is_finalized():
        comm.Free()
