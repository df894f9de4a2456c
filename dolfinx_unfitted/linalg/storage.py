"""Arrays laid out for the kernels."""

import math
import mmap
from contextlib import suppress

import numpy as np

from dolfinx_unfitted.linalg.simd import LANES

__all__ = ["aligned_zeros", "in_lanes"]

_CACHE_LINE, _HUGE_PAGE = 64, 2**21


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two.

    Large ones are in huge pages if the system has them: a processor keeps track of only some 10 MB
    of small pages. They take no memory until they are written, and give it back when they go.
    """
    size = 8 * math.prod(shape)
    if size < _HUGE_PAGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        memory = np.zeros(size + _CACHE_LINE, np.uint8)
        start = -memory.ctypes.data % _CACHE_LINE
    else:
        pages = mmap.mmap(-1, size + _HUGE_PAGE, flags=mmap.MAP_PRIVATE)
        memory = np.frombuffer(pages, np.uint8)
        start = -memory.ctypes.data % _HUGE_PAGE
        with suppress(OSError):  # a kernel without them
            pages.madvise(mmap.MADV_HUGEPAGE, start, size)
    return memory[start : start + size].view(float).reshape(shape)


def in_lanes(values: np.ndarray) -> np.ndarray:
    """Rows of shape (n, k) in batches of shape (batches, k, LANES), filled up with zeros."""
    (n, k), batches = values.shape, -(-len(values) // LANES)
    shape = batches, k, LANES
    result = aligned_zeros(*shape) if values.dtype.kind == "f" else np.zeros(shape, np.uint32)
    whole, rest = divmod(n, LANES)
    result[:whole] = values[: n - rest].reshape(whole, LANES, k).mT
    result[whole:, :, :rest] = values[n - rest :].T
    return result
