"""A trial read in a child process, since HDF5 and SciPy may hang or crash on a damaged file."""

import os
import resource
import signal
from collections.abc import Callable

from dolfinx_unfitted.io.readers.gridded.stored import Refusal

__all__ = ["rehearse"]

# Of processor time, beside one for each MB. The largest grid takes a few.
_SECONDS = 20
_FATAL = (signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV)


def rehearse(read: Callable[[], object], size: int) -> None:
    """Refuse a file of some bytes if reading it crashes or does not end. Other faults pass."""
    seconds = _SECONDS + size // 10**6
    try:
        child = os.fork()
    except OSError:  # The read then goes unguarded.
        return
    if not child:
        try:
            # MPI and PETSc handle these by ending the whole job.
            for number in (*_FATAL, signal.SIGPROF, signal.SIGALRM):
                signal.signal(number, signal.SIG_DFL)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            signal.setitimer(signal.ITIMER_PROF, seconds)
            signal.alarm(10 * seconds)  # A child that only waits says nothing of the file.
            read()
        finally:
            os._exit(0)
    ending = -os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if ending in _FATAL or ending == signal.SIGPROF:
        fault = "crashes on it" if ending in _FATAL else f"does not finish within {seconds} s"
        raise Refusal(f"it is damaged: the library that reads it {fault}")
