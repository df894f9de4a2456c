"""What tidying changed."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry.errors import place
from dolfinx_unfitted.geometry.tables import Table

__all__ = ["SIMPLIFIED", "SLIVER", "Changes", "Report"]

SLIVER, SIMPLIFIED = 0, 1
_MOST_NAMES = 5


@dataclass(frozen=True, eq=False)
class Changes(Table):
    """Chords of the outlines as drawn that are no longer there.

    Attributes:
        start: The first point of each, as x + iy.
        end: The last point.
        sides: The regions that it lay between, shape (n, 2).
        distance: How far the outline moved.
        kind: `SLIVER` or `SIMPLIFIED`.
        detail: Numbers the slivers, or the stretches that were simplified.
    """

    start: np.ndarray
    end: np.ndarray
    sides: np.ndarray
    distance: np.ndarray
    kind: np.ndarray
    detail: np.ndarray

    @staticmethod
    def none() -> "Changes":
        """No change."""
        z, k = np.empty(0, dtype=complex), np.empty(0, dtype=int)
        return Changes(z, z, k.reshape(0, 2), z.real, k, k)


@dataclass(frozen=True, eq=False)
class Report:
    """The changes to a drawing.

    Attributes:
        names: Its regions.
        changes: The changes.
        lost: The regions of which nothing is left.
        cell_size: Sets the digits of coordinates.
    """

    names: tuple[str, ...]
    changes: Changes
    lost: np.ndarray
    cell_size: float

    @property
    def line(self) -> str | None:
        """One line for the user, or None if nothing has changed."""
        changes = self.changes
        if not len(changes):
            return None
        counts = (len(np.unique(changes.detail[changes.kind == k])) for k in (SLIVER, SIMPLIFIED))
        deeds = zip(("filled {} sliver(s)", "simplified {} stretch(es)"), counts, strict=True)
        k = changes.distance.argmax()
        sides = " and ".join(repr(self.names[r]) for r in changes.sides[k] if r < len(self.names))
        text = (
            f"Tidied the outlines: {' and '.join(deed.format(n) for deed, n in deeds if n)}. "
            f"The largest move is {changes.distance[k]:.2g} m, near "
            f"{place(changes.start[k], self.cell_size)}, beside {sides}."
        )
        if len(self.lost):
            names = ", ".join(repr(self.names[r]) for r in self.lost[:_MOST_NAMES])
            more = f" and {n} more" if (n := len(self.lost) - _MOST_NAMES) > 0 else ""
            text += f" Nothing is left of {names}{more}."
        return text
