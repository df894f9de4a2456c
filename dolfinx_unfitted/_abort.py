"""Ends the job when one rank fails, since the others would wait for it for ever.

``python -m mpi4py`` cannot do that alone: it aborts only after PETSc has been finalized, which
needs all ranks. Importing this module adds to Python's handling of uncaught exceptions.
"""

import atexit
import sys
import time
import traceback
from contextlib import suppress
from typing import Any, NoReturn

from mpi4py import MPI

from dolfinx_unfitted._communicators import spare_world

__all__ = ["abort", "all_ranks_end", "wait_for_others"]

# Seconds that a rank with an error waits for the others, and that the launcher gets to print it.
_PATIENCE, _LAST_WORDS = 2.0, 0.3

# Errors that some ranks have not yet heard of, with the requests and the buffers that carry them.
_unheard: list[tuple[list[MPI.Request], BaseException, object]] = []
_ending: list[MPI.Request] = []
_exit_status: object = None


def wait_for_others(requests: list[MPI.Request], error: BaseException, keep: object) -> None:
    """Wait a little for the requests that tell of an error, and else look again at the exit."""
    if not _complete(requests):
        _unheard[:] = [entry for entry in _unheard if not MPI.Request.Testall(entry[0])]
        _unheard.append((requests, error, keep))


def all_ranks_end() -> bool:
    """For a rank that is about to end with an error: whether all others are too."""
    if not MPI.Is_initialized() or MPI.Is_finalized() or MPI.COMM_WORLD.size == 1:
        return True
    if not _ending and (world := spare_world()):
        _ending.append(world.Ibarrier())
    return bool(_ending) and _complete(_ending)


def abort() -> NoReturn:
    """End all ranks, once what this one has printed is out."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):
            stream.flush()
    time.sleep(_LAST_WORDS)
    MPI.COMM_WORLD.Abort(1)


def _complete(requests: list[MPI.Request]) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def _after_uncaught() -> None:
    if not (sys.flags.inspect or hasattr(sys, "ps1") or all_ranks_end()):
        abort()


def _on_uncaught(*error: Any) -> None:
    try:
        _earlier_hook(*error)
    finally:
        _after_uncaught()


def _note_exit(status: object) -> None:
    global _exit_status
    _exit_status = status.code if isinstance(status, SystemExit) else status
    _set_abort_status(status)


@atexit.register
def _on_exit() -> None:
    was_replaced = sys.excepthook is not _on_uncaught
    if _exit_status or (was_replaced and hasattr(sys, "last_exc")):
        _after_uncaught()
    for requests, error, _ in _unheard:
        if not (MPI.Is_finalized() or _complete(requests)):
            print(f"Rank {MPI.COMM_WORLD.rank} left the others waiting after:", file=sys.stderr)
            traceback.print_exception(error)
            abort()


_earlier_hook, sys.excepthook = sys.excepthook, _on_uncaught
# Python tells nobody of a call of sys.exit, but ``python -m mpi4py`` does.
if _runner := sys.modules.get("mpi4py.run"):
    _set_abort_status = _runner.set_abort_status
    vars(_runner)["set_abort_status"] = _note_exit
