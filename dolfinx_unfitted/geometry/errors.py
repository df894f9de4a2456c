"""The errors raised for geometry that cannot be meshed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

__all__ = ["Faults", "Flaw", "GeometryError", "place"]

_MOST_LINES = 50


class GeometryError(ValueError):
    """A shape, or a combination of shapes, that cannot be meshed."""


class Flaw(GeometryError):
    """A fault at one spot, found by code that does not know the name of the region.

    Args:
        spot: Where, as x + iy.
        problem: The rest of a sentence about the region, and then the remedy.
    """

    def __init__(self, spot: complex, problem: str) -> None:
        super().__init__(spot, problem)
        self.spot, self.problem = complex(spot), problem

    def named(self, subject: str, cell_size: float) -> GeometryError:
        """The error for the user."""
        return GeometryError(f"Near {place(self.spot, cell_size)}, {subject} {self.problem}")


class Faults:
    """Gathers the faults of a drawing, so that one error tells of them all, a line for each."""

    def __init__(self, cell_size: float) -> None:
        self._cell_size = cell_size
        self._lines: dict[str, None] = {}
        self._regions: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._lines)

    def __contains__(self, region: str) -> bool:
        return region in self._regions

    def add(self, subject: str, flaw: Flaw) -> None:
        """Note a fault."""
        self._lines[str(flaw.named(subject, self._cell_size))] = None

    @contextmanager
    def of_region(self, name: str) -> Iterator[None]:
        """Note the errors that a shape raises, singly or as a group, under its region's name."""
        try:
            yield
        except* GeometryError as group:
            self._regions.add(name)
            for error in group.exceptions:
                if isinstance(error, Flaw):
                    self.add(f"region {name!r}", error)
                else:
                    self._lines[f"Region {name!r}: {error}"] = None

    def raise_any(self) -> None:
        """Raise a `GeometryError` if there is any fault."""
        lines = list(self._lines)
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [f"There are {len(lines) - _MOST_LINES} more faults."]
        if lines:
            raise GeometryError("\n".join(lines))


def place(spot: complex, cell_size: float) -> str:
    """The coordinates of a spot, to a ten-thousandth of a cell."""
    digits = 4 - math.floor(math.log10(cell_size))
    x, y = (round(float(x), digits) + 0.0 for x in (spot.real, spot.imag))
    return f"({x:.14g}, {y:.14g})"
