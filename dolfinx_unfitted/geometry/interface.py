"""A smooth curve between two regions."""

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import Segments

__all__ = ["Interface"]


class Interface:
    """A smooth curve with one region on each side, parametrised by t in [0, 1].

    Attributes:
        left: The region on its left, which is the later of the two in the order of painting.
        right: The region on its right.
        start: The node at t = 0, or -1 if it is closed.
        end: The node at t = 1, or -1 if it is closed.
        closed: Whether it is a loop without a corner. Then any t is taken modulo 1.
        samples: Rising t from 0 to 1, between which the tangent turns by at most 5 degrees.
        breakpoints: The t at which some derivative jumps. Quadrature must split there.
    """

    def __init__(self, segments: Segments, left: int, right: int, start: int, end: int) -> None:
        self.left, self.right, self.start, self.end = left, right, start, end
        self.closed = start < 0
        ends = np.append(0, np.cumsum(segments.widths))
        self.samples = ends / ends[-1]
        self.breakpoints = self.samples[:-1][segments.knots & (self.closed | (ends[:-1] > 0))]

        self._middles = (self.samples[1:] + self.samples[:-1]) / 2
        self._rates = 2 * ends[-1] / segments.widths
        count = np.flatnonzero(segments.coefficients.any(axis=0))[-1] + 1
        self._points = np.ascontiguousarray(segments.coefficients[:, :count].T)
        self._tangents = self._points[1:] * np.arange(1, count)[:, None] * self._rates

    def point(self, t: ArrayLike) -> np.ndarray:
        """The points at parameters of any shape, with a last axis for x and y."""
        return self._evaluate(self._points, t)

    def tangent(self, t: ArrayLike) -> np.ndarray:
        """The derivative of `point` by t."""
        return self._evaluate(self._tangents, t)

    def _evaluate(self, table: np.ndarray, t: ArrayLike) -> np.ndarray:
        t = np.mod(t, 1.0) if self.closed else np.asarray(t, dtype=float)
        k = self.samples[1:-1].searchsorted(t, side="right")
        # Real and complex factors would be converted anew at every step of Horner's rule.
        u = ((t - self._middles[k]) * self._rates[k]).astype(complex)
        value, *terms = table.take(k, axis=1)[::-1]
        for term in terms:
            value *= u
            value += term
        return as_real(value)
