"""Warnings about a problem that can be solved, but not as accurately as its author may think."""

import warnings
from pathlib import Path

from mpi4py import MPI

__all__ = ["warn"]

_PACKAGE = f"{Path(__file__).parents[1]}/"


def warn(comm: MPI.Comm, message: str) -> None:
    """Warn on rank 0, and point at the user's line. A filter may turn it into an error there."""
    if comm.rank == 0:
        warnings.warn(message, skip_file_prefixes=(_PACKAGE,))
