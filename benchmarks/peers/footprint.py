"""The time and the memory of one task, measured alike for every solver. It needs Linux."""

import ctypes
import gc
import re
import time
from pathlib import Path

__all__ = ["Footprint", "resident"]


def resident(key="VmRSS"):
    """This process's memory in MB: what it has now, or with "VmHWM" its peak."""
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{key}:\s+(\d+)", status)[1]) * 1024 / 1e6


class Footprint:
    """A context that notes its processor `seconds`, and the most `megabytes` that it adds."""

    def __enter__(self):
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # which resets the peak
        self.megabytes, self.seconds = resident(), time.process_time()
        return self

    def __exit__(self, *_):
        self.seconds = time.process_time() - self.seconds
        self.megabytes = resident("VmHWM") - self.megabytes
