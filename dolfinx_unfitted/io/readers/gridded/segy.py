"""The traces of one line in a SEG-Y file, whose headers segyio reads."""

from pathlib import Path
from typing import Literal

import numpy as np

from dolfinx_unfitted.io.readers.gridded.stored import Refusal, StoredGrid, floats, plane_of

__all__ = ["is_segy", "read_segy"]

_SUFFIXES = (".sgy", ".segy", ".seg")
_IBM, _FLOATS, _INTEGERS = 1, (1, 5, 6), (2, 3, 8, 9, 10, 11, 12, 16)
_UNSUPPORTED = {4: "fixed point with gain", 7: "integers of 3 bytes", 15: "integers of 3 bytes"}
# Where the file gives the format of its samples, and the bytes in each kind of header.
_FORMAT_CODE, _FILE_HEADER, _TEXT_HEADER, _TRACE_HEADER = slice(3224, 3226), 3600, 3200, 240


def is_segy(path: Path, head: bytes) -> bool:
    """Whether a file with some first bytes is meant as SEG-Y."""
    return path.suffix.lower() in _SUFFIXES or _format(head) is not None


def read_segy(path: Path, head: bytes) -> StoredGrid:
    """The traces, in the order of the file."""
    if not (found := _format(head)):
        raise Refusal("its SEG-Y header is missing, or names no known format of samples")
    code, order = found
    if code in _UNSUPPORTED:
        raise Refusal(f"it is SEG-Y in {_UNSUPPORTED[code]}, which is not supported: save floats")
    try:
        import segyio
    except ImportError:
        raise Refusal("reading SEG-Y needs a package: pip install segyio") from None

    try:
        opened = segyio.open(path, ignore_geometry=True, endian=order)
    except RuntimeError:
        raise Refusal(
            "it is SEG-Y, but its size does not fit traces of one length: it is cut short, or its "
            "traces vary in length or have further headers, which is not supported"
        ) from None
    with opened as file:
        plane, field = plane_of((file.tracecount, len(file.samples))), segyio.TraceField
        inlines, crosslines, delays, weights = (
            file.attributes(key)[:]
            for key in (
                field.INLINE_3D,
                field.CROSSLINE_3D,
                field.DelayRecordingTime,
                field.TraceWeightingFactor,
            )
        )
        if all(1 < len(np.unique(lines)) <= plane[0] / 2 for lines in (inlines, crosslines)):
            raise Refusal("it is a volume, of several inlines and crosslines: save one line")
        if np.ptp(delays):
            raise Refusal("its traces start at different depths: save them with one start")
        if code == _IBM:
            start, header = _FILE_HEADER + _TEXT_HEADER * file.ext_headers, _TRACE_HEADER // 4
            kind = ">u4" if order == "big" else "<u4"
            words = np.memmap(path, kind, "r", start, (plane[0], header + plane[1]))
            return StoredGrid(_from_ibm(np.asarray(words[:, header:])))
        values = floats(file.trace.raw[:].reshape(plane))
    # The weight is the worth of an integer's last bit.
    return StoredGrid(values if code in _FLOATS else values * 0.5 ** weights[:, None])


def _format(head: bytes) -> tuple[int, Literal["big", "little"]] | None:
    """The code of the samples' format, and the order of bytes."""
    for order in ("big", "little"):
        if (code := int.from_bytes(head[_FORMAT_CODE], order)) in (
            *_FLOATS,
            *_INTEGERS,
            *_UNSUPPORTED,
        ):
            return code, order
    return None


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """IBM's floats, (-1)^s 16^(e - 64) f / 2^24. segyio misreads those whose f begins with 0."""
    exponents = 4 * ((words >> 24 & 127).astype(np.int32) - 64) - 24
    return np.ldexp(np.where(words >> 31, -1.0, 1.0) * (words & 0xFFFFFF), exponents)
