"""The one form that every curve takes: a table of short polynomial segments.

A circle, a spline and a user's function all become such a table, exact to round-off. Whatever is
done to curves is then written once, for all segments of all shapes at a time.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry.errors import Flaw
from dolfinx_unfitted.geometry.numerics import cross
from dolfinx_unfitted.geometry.tables import Table

__all__ = ["DEGREE", "MOST_TURNING", "Segments", "horner"]

DEGREE = 11
MOST_TURNING = np.radians(5)
"""The tangent of a flat segment turns by no more than this."""

_POWERS = np.arange(DEGREE + 1)
_MOST_HALVINGS = 30


def horner(coefficients: np.ndarray, u: np.ndarray | float) -> np.ndarray:
    """The sum of ``coefficients[..., k] * u**k``."""
    value = coefficients[..., -1]
    for k in range(coefficients.shape[-1] - 2, -1, -1):
        value = value * u + coefficients[..., k]
    return value


@dataclass(frozen=True, eq=False)
class Segments(Table):
    """Curves z(u) = sum of c_k u^k, for u from -1 to 1.

    Attributes:
        coefficients: The complex c_k, shape (n, DEGREE + 1).
        widths: The range of the whole curve's parameter that each covers, roughly its length.
        knots: Whether some derivative by that parameter jumps at the start of each.
    """

    coefficients: np.ndarray
    widths: np.ndarray
    knots: np.ndarray

    @staticmethod
    def from_polynomials(
        coefficients: np.ndarray, widths: np.ndarray, knots: np.ndarray
    ) -> "Segments":
        """One curve, from coefficients of any degree up to `DEGREE` and widths in any unit."""
        padded = np.zeros((len(widths), DEGREE + 1), dtype=complex)
        padded[:, : coefficients.shape[1]] = coefficients
        return Segments(padded, widths * (2 * abs(padded[:, 1]).sum() / widths.sum()), knots)

    def point(self, u: np.ndarray | float) -> np.ndarray:
        """A point z(u) of each segment; u has shape (..., n) or is a number."""
        return horner(self.coefficients, u)

    def velocity(self, u: np.ndarray | float) -> np.ndarray:
        """The derivative z'(u) of each segment."""
        return horner(self.coefficients[:, 1:] * _POWERS[1:], u)

    @property
    def reach(self) -> np.ndarray:
        """About half the length of each segment."""
        return abs(self.coefficients[:, 1])

    def bounds(self, margin: float) -> tuple[np.ndarray, ...]:
        """Boxes that hold the segments with a margin: x_min, y_min, x_max and y_max."""
        centres, rest = self.coefficients[:, 0], self.coefficients[:, 1:]
        dx, dy = abs(rest.real).sum(axis=1) + margin, abs(rest.imag).sum(axis=1) + margin
        return centres.real - dx, centres.imag - dy, centres.real + dx, centres.imag + dy

    def bounds_reaching(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """`bounds`, shape (4, n), that also hold the vertices, which may be just off the ends."""
        gaps = np.maximum(abs(start - self.point(-1.0)), abs(end - self.point(1.0)))
        margins = gaps + 1e-14 * (abs(start) + self.reach)
        return np.array(self.bounds(0)) + np.outer([-1, -1, 1, 1], margins)

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """The u at which each flat segment is nearest to a point; exact for points close to it."""
        u = np.clip(((z - self.coefficients[:, 0]) / self.coefficients[:, 1]).real, -1, 1)
        for _ in range(8):
            previous, u = u, np.clip(u + ((z - self.point(u)) / self.velocity(u)).real, -1, 1)
            if np.all(abs(u - previous) < 1e-9):
                break
        return u

    def between(self, low: np.ndarray, high: np.ndarray) -> "Segments":
        """The part of each segment between two values of u."""
        middle, half = (high + low)[:, None] / 2, (high - low)[:, None] / 2
        result = np.zeros_like(self.coefficients)
        degree = np.flatnonzero(self.coefficients.any(axis=0)).max(initial=0)
        for column in self.coefficients.T[degree::-1]:
            result = middle * result + np.column_stack([column, half * result[:, :-1]])
        return Segments(result, self.widths * half[:, 0], self.knots & (low == -1))

    def cut(self, rows: np.ndarray, u: np.ndarray) -> tuple["Segments", np.ndarray]:
        """Cut some rows at some values of u. Returns the parts and the row that each is from."""
        rows, low = np.append(np.arange(len(self)), rows), np.append(np.full(len(self), -1.0), u)
        order = np.lexsort([low, rows])
        rows, low = rows[order], low[order]
        high = np.where(np.diff(rows, append=-1), 1.0, np.roll(low, -1))
        parts, changed = self[rows], high - low < 2
        new = parts[changed].between(low[changed], high[changed])
        parts.coefficients[changed], parts.widths[changed] = new.coefficients, new.widths
        parts.knots[changed] = new.knots
        return parts, rows

    def flattened(self) -> "Segments":
        """The same curve, halved until each segment turns by at most `MOST_TURNING`."""
        segments = self
        for _ in range(_MOST_HALVINGS):
            # z'(u) / c_1 is 1 plus a sum whose real and imaginary parts are bounded term by term.
            lead, rest = segments.coefficients[:, 1:2], segments.coefficients[:, 2:] * _POWERS[2:]
            terms, unit = rest * lead.conj(), abs(lead[:, 0]) ** 2
            along, across = abs(terms.real).sum(axis=1), abs(terms.imag).sum(axis=1)
            flat = (along < unit / 4) & (across <= np.tan(MOST_TURNING / 2) * (unit - along))
            bent = np.flatnonzero(~flat)
            if not len(bent):
                return segments
            spot = segments.coefficients[bent[0], 0]
            if not unit[bent].all() and not rest[bent].any(axis=1).all():
                break
            segments = segments.cut(bent, np.zeros(len(bent)))[0]
        raise Flaw(
            spot,
            "has a cusp, or a parametrisation that comes to a halt. Round off the tip, or keep "
            "the curve moving.",
        )

    def anticlockwise(self) -> "Segments":
        """The same closed curve of flat segments, with its inside on the left."""
        z = self.point(np.array([[-1.0], [0.0]])).T.ravel() - self.coefficients[0, 0]
        return self if cross(z, np.roll(z, -1)).sum() >= 0 else self.reversed()

    def reversed(self) -> "Segments":
        """The same curve, run backwards."""
        coefficients = self.coefficients[::-1] * (-1.0) ** _POWERS
        return Segments(coefficients, self.widths[::-1], np.roll(self.knots, -1)[::-1])
