"""The errors raised for geometry that cannot be meshed."""

import math

__all__ = ["Flaw", "GeometryError"]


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
        """The error for the user, with coordinates to a ten-thousandth of a cell."""
        digits = 4 - math.floor(math.log10(cell_size))
        x, y = (round(x, digits) + 0.0 for x in (self.spot.real, self.spot.imag))
        return GeometryError(f"Near ({x:.14g}, {y:.14g}), {subject} {self.problem}")
