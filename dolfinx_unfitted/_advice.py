"""Warnings that point at the user's own line."""

import warnings
from pathlib import Path

from mpi4py import MPI

__all__ = ["warn"]

_PACKAGE = f"{Path(__file__).parent}/"


def warn(comm: MPI.Comm, message: str | None) -> None:
    """Give a warning, if any, on rank 0 and at the user's line. A filter may make it an error."""
    if message and comm.rank == 0:
        warnings.warn(message, skip_file_prefixes=(_PACKAGE,))
