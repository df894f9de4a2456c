"""The user's arguments, checked. Each function raises ValueError for a bad one."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted._arguments import checked_box, is_integer
from dolfinx_unfitted.geometry import Arrangement
from dolfinx_unfitted.mesh.grid import MAX_LEVEL, Grid
from dolfinx_unfitted.mesh.merging.boxes import LEAST_DELTA

__all__ = ["box_grid", "corner_level", "delta_bound", "deviation_bound", "region_levels"]

# Every rank holds the whole induced mesh, at some 100 bytes a cell, and numbers it in 32 bits.
_MOST_CELLS = 2**28
_MOST_REGION_LEVELS = 10
# The macro-elements at a corner are made of cells a few levels finer than they are.
_MOST_CORNER_LEVELS = MAX_LEVEL - 4
# The least bound already puts some 2000 macro-elements around a circle. H4 sets the most.
_LEAST_DEVIATION, _DEFAULT_DEVIATION, _MOST_DEVIATION = 0.001, 0.15, 0.5
_LEANEST_DELTA, _LEAN_DELTA = 0.001, 0.01


def box_grid(corners: ArrayLike, cells: Sequence[int]) -> Grid:
    """The grid of a box."""
    box = checked_box(corners)
    counts = list(cells) if np.iterable(cells) else []
    if len(counts) != 2 or not all(is_integer(n, 1) for n in counts):
        raise ValueError(f"cells must be two positive integers, such as (32, 32), not {cells!r}.")
    if int(counts[0]) * int(counts[1]) > _MOST_CELLS:
        raise ValueError(f"cells={cells!r} is more than {_MOST_CELLS} cells. Use fewer.")
    grid = Grid(box[0], (box[1] - box[0]) / counts, np.ones(counts, dtype=bool))
    if grid.round_off > 1e-5:
        raise ValueError(
            f"Cells of size {grid.spacing.min():g} are lost in the round-off of corners "
            f"{corners!r}. Move the origin nearer to the box."
        )
    return grid


def region_levels(
    grid: Grid, arrangement: Arrangement, refine: Mapping[str, int] | None
) -> np.ndarray:
    """The least level in each region."""
    names = list(arrangement.names)
    if refine is not None and not isinstance(refine, Mapping):
        raise ValueError(
            f"refine must map region names to levels, such as {{{names[-1]!r}: 1}}, not {refine!r}."
        )
    levels = np.zeros(len(names), dtype=int)
    for name, level in (refine or {}).items():
        if name not in names:
            raise ValueError(f"refine names {name!r}, which is not a region. Use one of {names}.")
        levels[names.index(name)] = _level(f"refine[{name!r}]", level, _MOST_REGION_LEVELS)
    if grid.active.size * 4.0 ** levels.max() > _MOST_CELLS:
        samples = (np.indices((100, 100)).reshape(2, -1).T + 0.5) / 100 * grid.shape
        regions = arrangement.region_at(grid.to_physical(samples[grid.contains(samples)]))
        count = grid.active.size * np.sum(4.0 ** levels[regions]) / len(samples)
        if count > _MOST_CELLS:
            raise ValueError(
                f"refine={refine!r} makes about {count:.1e} cells, and the limit is "
                f"{_MOST_CELLS:.1e}. Use fewer levels."
            )
    return levels


def corner_level(refine_corners: int) -> int:
    """The least level at corners."""
    return _level("refine_corners", refine_corners, _MOST_CORNER_LEVELS)


def deviation_bound(max_deviation: float | None) -> float:
    """The bound on the interface deviation."""
    if max_deviation is None:
        return _DEFAULT_DEVIATION
    if isinstance(max_deviation, Real) and _LEAST_DEVIATION <= max_deviation <= _MOST_DEVIATION:
        return float(max_deviation)
    raise ValueError(
        f"max_deviation must be a number from {_LEAST_DEVIATION} to {_MOST_DEVIATION}, "
        f"not {max_deviation!r}."
    )


def delta_bound(min_delta: float | None, lean: bool = False) -> float:
    """The least fraction that an interface may cut off a side, by default lean or not."""
    if min_delta is None:
        return _LEAN_DELTA if lean else LEAST_DELTA
    if isinstance(min_delta, Real) and _LEANEST_DELTA <= min_delta <= LEAST_DELTA:
        return float(min_delta)
    raise ValueError(
        f"min_delta must be a number from {_LEANEST_DELTA} to {LEAST_DELTA}, not {min_delta!r}."
    )


def _level(name: str, level: int, most: int) -> int:
    if is_integer(level, 0, most):
        return int(level)
    raise ValueError(f"{name} must be a whole number of levels from 0 to {most}, not {level!r}.")
