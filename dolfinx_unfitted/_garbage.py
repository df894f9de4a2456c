"""Frees PETSc's parallel objects, although ranks collect Python's garbage at different times."""

from mpi4py import MPI
from petsc4py import PETSc

__all__ = ["collect_garbage"]


def _release(_: MPI.Comm, __: int, inner: PETSc.Comm) -> None:
    if not PETSc.Sys.isFinalized():
        inner.destroy()


_INNER = MPI.Comm.Create_keyval(delete_fn=_release)


def collect_garbage(comm: MPI.Comm) -> None:
    """Free the PETSc objects on a communicator that all its ranks have dropped. Collective.

    PETSc works on a duplicate of the communicator, which a rank frees with its last object. If
    another rank still has one, the two hang at their next call. So the duplicate is held for as
    long as the communicator lives.
    """
    if comm.size > 1:
        if comm.Get_attr(_INNER) is None:
            comm.Set_attr(_INNER, PETSc.Comm(comm).duplicate())
        PETSc.garbage_cleanup(comm)
