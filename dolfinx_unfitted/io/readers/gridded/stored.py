"""What the readers of grids share."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dolfinx_unfitted.model.raster import MOST_PIXELS

__all__ = ["MOST_ARRAYS", "Refusal", "StoredGrid", "chosen", "floats", "plane_of"]

MOST_ARRAYS = 10_000
"""How many arrays of a file are looked at."""


class StoredGrid(NamedTuple):
    """A file's numbers.

    Attributes:
        values: Two-dimensional, indexed as by the program that wrote them: by (trace, sample) in
            SEG-Y. NaN where the file marks a value as missing.
        unit: What the file says they are in, if it does.
        is_picture: Whether the format itself makes the first row the top.
    """

    values: np.ndarray
    unit: str | None = None
    is_picture: bool = False


class Refusal(Exception):
    """A file was understood, and cannot serve."""


def plane_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A shape less its spare axes of length 1, if it is that of a grid that we can hold."""
    plane = shape if len(shape) == 2 else tuple(n for n in shape if n != 1)
    if len(plane) != 2 or not all(plane):
        raise Refusal(f"its array has shape {shape}, but a grid has two axes: save one slice")
    if math.prod(plane) > MOST_PIXELS:
        raise Refusal(f"its {plane[0]} x {plane[1]} values are over {MOST_PIXELS:,}: save fewer")
    return plane


def floats(array: Any) -> np.ndarray:
    """An array as floats. One that is still on the disk is checked before it is read."""
    plane = plane_of(array.shape)
    if array.dtype.kind not in "biuf":
        raise Refusal(f"its array holds {array.dtype!s:.60}, not real numbers")
    with np.errstate(invalid="ignore"):
        return np.array(array[()], dtype=float).reshape(plane)


def chosen(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The array of some name, or else the only one that is more than a list."""
    grids = [name for name, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    name = variable.strip("/") if variable else grids[0] if len(grids) == 1 else None
    if name is None or name not in shapes:
        listed = ", ".join(f"{other!r:.40} {shapes[other]}" for other in (grids or [*shapes])[:8])
        cause = f"it has no array {variable!r:.60}" if variable else f"it has {len(grids)} grids"
        raise Refusal(f"{cause}: set 'variable' to one of {listed}" if listed else cause)
    plane_of(shapes[name])
    return name
