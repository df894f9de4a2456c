"""Frees what Python's collector leaves: PETSc's parallel objects, and malloc's spare pages."""

import ctypes

from mpi4py import MPI
from petsc4py import PETSc

__all__ = ["collect_garbage", "return_memory"]


def _release(_: MPI.Comm, __: int, inner: PETSc.Comm) -> None:
    if not PETSc.Sys.isFinalized():
        inner.destroy()


_INNER = MPI.Comm.Create_keyval(delete_fn=_release)


def collect_garbage(comm: MPI.Comm) -> None:
    """Free the PETSc objects on a communicator that all its ranks have dropped. Collective.

    Ranks collect Python's garbage at different times. PETSc works on a duplicate of the
    communicator, which a rank frees with its last object. If another rank still has one, the two
    hang at their next call. So the duplicate is held for as long as the communicator lives.
    """
    if comm.size > 1:
        if comm.Get_attr(_INNER) is None:
            comm.Set_attr(_INNER, PETSc.Comm(comm).duplicate())
        PETSc.garbage_cleanup(comm)


def return_memory() -> None:
    """Give back to the system the gaps that temporary arrays left in the heap, under glibc.

    After a large set-up they are a seventh of the process, and no array of a run fits in them.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
