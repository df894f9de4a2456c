"""Warnings that point at the user's own line."""

import functools
import warnings
from pathlib import Path

from mpi4py import MPI

__all__ = ["warn"]

# Observers are made through `functools.singledispatch`.
_NOT_THE_USERS = f"{Path(__file__).parent}/", functools.__file__.removesuffix(".py")


def warn(comm: MPI.Comm, message: str | None) -> None:
    """Give a warning, if any, on rank 0 and at the user's line. A filter may make it an error."""
    if message and comm.rank == 0:
        warnings.warn(message, skip_file_prefixes=_NOT_THE_USERS)
