"""Smooth curves between two regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import DEGREE, Segments

__all__ = ["Interface", "InterfaceTable"]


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
        shape: The shape whose outline it is: that of the region on its left.
    """

    shape: Any = None

    def __init__(self, segments: Segments, left: int, right: int, start: int, end: int) -> None:
        self.left, self.right, self.start, self.end = left, right, start, end
        self.closed = start < 0
        ends = np.append(0, np.cumsum(segments.widths))
        self.samples = ends / ends[-1]
        self.breakpoints = self.samples[:-1][segments.knots & (self.closed | (ends[:-1] > 0))]
        self._coefficients = segments.coefficients
        self._middles = (self.samples[1:] + self.samples[:-1]) / 2
        self._rates = 2 * ends[-1] / segments.widths
        self._points, self._tangents = _tables(self._coefficients, self._rates)

    def point(self, t: ArrayLike) -> np.ndarray:
        """The points at parameters of any shape, with a last axis for x and y."""
        return self._evaluate(self._points, t)

    def tangent(self, t: ArrayLike) -> np.ndarray:
        """The derivative of `point` by t."""
        return self._evaluate(self._tangents, t)

    def _evaluate(self, table: np.ndarray, t: ArrayLike) -> np.ndarray:
        t = np.mod(t, 1.0) if self.closed else np.asarray(t, dtype=float)
        k = self.samples[1:-1].searchsorted(t, side="right")
        return _horner(table, k, (t - self._middles[k]) * self._rates[k])


class InterfaceTable:
    """Many interfaces, evaluated together.

    A place on them is the key ``k + 1j * t``, for the parameter t of interface k. NumPy sorts such
    keys by k and then by t.

    Attributes:
        sides: The regions to the left and to the right of each, shape (n, 2).
        nodes: The nodes at its start and its end, shape (n, 2); -1 if it is closed.
        samples: The keys of all `Interface.samples`, sorted.
        breakpoints: Those of all `Interface.breakpoints`.
        shapes: The shape of each region that has an outline among them.
    """

    def __init__(self, interfaces: Sequence[Interface]) -> None:
        def keys(parameters: list[np.ndarray]) -> np.ndarray:
            numbers = np.repeat(np.arange(len(parameters)), list(map(len, parameters)))
            return numbers + 1j * np.concatenate([[], *parameters])

        self.sides = np.array([(i.left, i.right) for i in interfaces], dtype=int).reshape(-1, 2)
        self.nodes = np.array([(i.start, i.end) for i in interfaces], dtype=int).reshape(-1, 2)
        self.shapes = {int(i.left): i.shape for i in interfaces}
        self.samples = keys([i.samples for i in interfaces])
        self.breakpoints = keys([i.breakpoints for i in interfaces])
        self._starts = keys([i.samples[:-1] for i in interfaces])
        self._middles = np.concatenate([[], *(i._middles for i in interfaces)])
        self._rates = np.concatenate([[], *(i._rates for i in interfaces)])
        coefficients = np.vstack(
            [np.empty((0, DEGREE + 1), dtype=complex), *(i._coefficients for i in interfaces)]
        )
        self._points, self._tangents = _tables(coefficients, self._rates)

    def point(self, keys: np.ndarray) -> np.ndarray:
        """The points at keys of any shape, with a last axis for x and y."""
        return self._evaluate(self._points, keys)

    def tangent(self, keys: np.ndarray) -> np.ndarray:
        """The derivative of `point` by t."""
        return self._evaluate(self._tangents, keys)

    def _evaluate(self, table: np.ndarray, keys: np.ndarray) -> np.ndarray:
        closed = self.nodes[keys.real.astype(int), 0] < 0
        t = np.where(closed, keys.imag % 1, keys.imag)
        k = self._starts.searchsorted(keys.real + 1j * np.maximum(t, 0), side="right") - 1
        return _horner(table, k, (t - self._middles[k]) * self._rates[k])


def _tables(coefficients: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients of segments and of their tangents, by power, up to the highest that is used."""
    count = np.flatnonzero(coefficients.any(axis=0)).max(initial=1) + 1
    points = np.ascontiguousarray(coefficients[:, :count].T)
    return points, points[1:] * np.arange(1, count)[:, None] * rates


def _horner(table: np.ndarray, segments: np.ndarray, u: np.ndarray) -> np.ndarray:
    # Real and complex factors would be converted anew at every step.
    u = u.astype(complex)
    value, *terms = table.take(segments, axis=1)[::-1]
    for term in terms:
        value *= u
        value += term
    return as_real(value)
