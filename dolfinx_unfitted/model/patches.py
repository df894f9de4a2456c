"""Where the patches that markers take of the walls truly end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_unfitted.fem.measures import SIDES

__all__ = ["Inclusive", "patch_ends"]

type Marker = Callable[[np.ndarray], Any]

_SAMPLES, _BISECTIONS = 2**15, 45
# A marker that is true on less than these shares of a side only has a tolerance, as x > 0.999 has:
# from one of the side's ends, or elsewhere.
_AT_A_CORNER, _ELSEWHERE = 2e-3, 1e-4


def patch_ends(markers: Sequence[Marker], box: np.ndarray, sides: Sequence[str]) -> list[list]:
    """The points (x, y) within some sides of a box at which any of some markers changes."""
    found: list[list] = []
    for side in sides:
        across, end = divmod(SIDES.index(side), 2)
        start, step = box[0].copy(), np.ptp(box, axis=0) * (np.arange(2) != across)
        start[across] = box[end, across]
        shares = np.sort(np.concatenate([[0, 1], *(_changes(m, start, step) for m in markers)]))
        shares = shares[1:][np.diff(shares) > 1e-9]
        found += (start + np.outer(shares[:-1], step)).tolist()
    return found


def _changes(marker: Marker, start: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The shares of a step at which a marker changes."""

    def marks(shares: np.ndarray) -> np.ndarray:
        x = np.pad((start + np.outer(shares, step)).T, [(0, 1), (0, 0)])
        return np.broadcast_to(marker(x), shares.shape).astype(bool)

    shares = np.linspace(0, 1, _SAMPLES + 1)
    first, last = np.flatnonzero(np.diff(np.pad(marks(shares), 1))).reshape(-1, 2).T
    least = np.where((first == 0) | (last > _SAMPLES), _AT_A_CORNER, _ELSEWHERE)
    first, last = (k[last - first > least * _SAMPLES] for k in (first, last))
    first, last = first[first > 0], last[last <= _SAMPLES]
    inside, outside = shares[np.append(first, last - 1)], shares[np.append(first - 1, last)]
    for _ in range(_BISECTIONS if len(inside) else 0):
        middle = (inside + outside) / 2
        taken = marks(middle)
        inside, outside = np.where(taken, middle, inside), np.where(taken, outside, middle)
    return inside


@dataclass(frozen=True, repr=False)
class Inclusive:
    """A marker that is also true a hair's breadth farther, so that round-off loses it no vertex."""

    marker: Marker
    breadth: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Whether it holds at or beside points of shape (3, n)."""
        steps = self.breadth * np.array([(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)])
        marks = (np.broadcast_to(self.marker(x + step[:, None]), x.shape[1:]) for step in steps)
        return np.any(list(marks), axis=0)

    def __repr__(self) -> str:
        return repr(self.marker)
