"""How much memory a job may take, and how much it has taken."""

import math
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

__all__ = ["Room", "peak_memory", "room_of"]

_PROCESS, _GROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


class Room(NamedTuple):
    """Limits in bytes.

    Attributes:
        machines: The memory of all machines, within what a container or a batch system grants.
        process: The tightest limit that `ulimit` puts on a rank; infinite if there is none.
        mapped: What already counts against that limit without being resident.
    """

    machines: float
    process: float
    mapped: float


def room_of(comm: MPI.Comm) -> Room:
    """The limits on the ranks of a communicator. Collective."""
    machine = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_group_limits()])
    ranks = comm.allgather((MPI.Get_processor_name(), machine, list(_process_limits())))
    limits = [limit for _, _, some in ranks for limit in some]
    process, mapped = min(limits, key=lambda pair: pair[0] - pair[1], default=(math.inf, 0))
    return Room(sum({name: size for name, size, _ in ranks}.values()), process, mapped)


def peak_memory(comm: MPI.Comm) -> int:
    """The sum of the ranks' peak resident memory so far, in bytes. Collective."""
    unit = 1 if os.uname().sysname == "Darwin" else 1024
    return comm.allreduce(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def _group_limits() -> Iterator[int]:
    """Those of this process's control group and of all above it, in either version of cgroups."""
    found = re.findall(r"^\d+:(memory|):/(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE)
    for controller, group in found:
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            with suppress(ValueError):  # no file, or "max"
                yield int(_text(_GROUPS / controller / folder / name))


def _process_limits() -> Iterator[tuple[int, int]]:
    """Each limit that is set, and how far the size that it applies to exceeds the resident one."""
    found = re.findall(r"^(Vm\w+):\s+(\d+) kB", _text(_PROCESS / "status"), re.MULTILINE)
    sizes = {name: 1024 * int(size) for name, size in found}
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit, max(sizes.get(name, 0) - sizes.get("VmRSS", 0), 0)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
