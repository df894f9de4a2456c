"""A curve known only by its points, as polynomials that match it to round-off.

Intervals are halved until Chebyshev interpolation converges on each, and then merged again where
it still does. What is left of the halving marks the corners and the jumps in higher derivatives.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from dolfinx_unfitted.geometry.errors import Flaw
from dolfinx_unfitted.geometry.numerics import EPSILON
from dolfinx_unfitted.geometry.segments import DEGREE, Segments

__all__ = ["fit"]

type Parametrisation = Callable[[np.ndarray], np.ndarray]

_NODES = chebyshev.chebpts2(DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, DEGREE - k)) for k in range(DEGREE + 1)]
)
# Accuracies relative to the curve's size, and how many unresolved intervals it takes to give each
# up. The later ones serve functions that lose digits to cancellation.
_ATTEMPTS = ((2e-14, 500), (1e-12, 2000), (1e-10, 20_000))
# An interval this narrow holds a corner, and one that fails when narrower still holds a jump.
_CORNER_WIDTH, _JUMP_WIDTH = 2.0**-22, 2.0**-48


def fit(f: Parametrisation, breaks: np.ndarray) -> Segments:
    """Flat segments along a continuous, piecewise smooth curve.

    Args:
        f: Gives the points x + iy at parameters of shape (n,).
        breaks: Rising from 0 to 1, close enough for 12 points between two to see every feature.
    """
    z = _sample(f, breaks[:-1], breaks[1:])
    size = abs(z - z[0, 0]).max()
    if size <= 8 * EPSILON * abs(z[0, 0]):
        raise Flaw(z[0, 0], "is a single point. Give a curve that moves as t goes from 0 to 1.")
    for accuracy, most in _ATTEMPTS:
        tolerance = accuracy * size + 4 * EPSILON * abs(z).max()
        found, unresolved = _halve(f, breaks, tolerance, most + len(breaks))
        if not len(unresolved):
            return _segments(f, _sharpen(f, _merge(f, found, tolerance)), tolerance).flattened()
    raise Flaw(
        f(unresolved[:1])[0],
        "has a function that jumps, is infinitely steep or is noisy. Compute it in double "
        "precision, or give the shape as a Spline, a LevelSet, a Polygon or an Outline.",
    )


def _sample(f: Parametrisation, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The curve at the nodes of some intervals, shape (n, DEGREE + 1)."""
    t = np.outer(low, (1 - _NODES) / 2) + np.outer(high, (1 + _NODES) / 2)
    z = f(t.ravel())
    finite = np.isfinite(z)
    if not finite.all():
        gap = abs(t.ravel() - t.ravel()[finite.argmin()])
        spot = z[np.where(finite, gap, np.inf).argmin()]
        raise Flaw(spot, "has a point that is NaN or infinite. Check the function that gives it.")
    return z.reshape(t.shape)


def _series(z: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients of samples, measured from the first sample of each interval."""
    return (z - z[:, :1]) @ _TO_SERIES


def _converged(series: np.ndarray, tolerance: float) -> np.ndarray:
    return abs(series[:, -3:]).max(axis=1) <= tolerance


def _halve(
    f: Parametrisation, breaks: np.ndarray, tolerance: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Breaks between which the curve is a polynomial, and the parameters where that fails."""
    found, low, high = [breaks], breaks[:-1], breaks[1:]
    while True:
        failed = ~_converged(_series(_sample(f, low, high)), tolerance)
        low, high = low[failed], high[failed]
        hopeless = (high - low < _JUMP_WIDTH) | (len(low) > most)
        if hopeless.any() or not len(low):
            return np.unique(np.concatenate(found)), low[hopeless]
        found.append((low + high) / 2)
        low, high = np.append(low, found[-1]), np.append(found[-1], high)


def _merge(f: Parametrisation, breaks: np.ndarray, tolerance: float) -> np.ndarray:
    """Drop every break that one polynomial can span, trying odd and even ones by turns."""
    first, idle = 1, 0
    while idle < 2 and len(breaks) > 2:
        tried = np.arange(first, len(breaks) - 1, 2)
        needless = np.zeros(len(tried), dtype=bool)
        if len(tried):
            low, middle, high = breaks[tried - 1], breaks[tried], breaks[tried + 1]
            z = _sample(f, low, high)
            series = _series(z)
            # The nodes of the wider interval could step over a bump that one half consists of.
            t = np.array([(low + middle) / 2, middle, (middle + high) / 2])
            guess = chebyshev.chebval((2 * t - low - high) / (high - low), series.T, tensor=False)
            miss = abs(z[:, 0] + guess - f(t.ravel()).reshape(t.shape)).max(axis=0)
            needless = _converged(series, tolerance) & (miss <= 4 * tolerance)
        breaks = np.delete(breaks, tried[needless])
        first, idle = 3 - first, 0 if needless.any() else idle + 1
    return breaks


def _sharpen(f: Parametrisation, breaks: np.ndarray) -> np.ndarray:
    """Replace each run of tiny intervals by the parameter at which its neighbours meet."""
    wide = np.diff(breaks) > _CORNER_WIDTH
    low, high = breaks[:-1][wide], breaks[1:][wide]
    slopes = chebyshev.chebder(_series(_sample(f, low, high)).T) * 2 / (high - low)
    before, after = chebyshev.chebval(1, slopes)[:-1], chebyshev.chebval(-1, slopes)[1:]
    a, b = high[:-1], low[1:]
    k = np.flatnonzero((a < b) & (before != after))
    if len(k):
        shift = (f(b[k]) - f(a[k]) - after[k] * (b - a)[k]) / (before - after)[k]
        a[k] = np.clip(a[k] + shift.real, a[k], b[k])
    return np.concatenate([[0], a, [1]])


def _segments(f: Parametrisation, breaks: np.ndarray, tolerance: float) -> Segments:
    z = _sample(f, breaks[:-1], breaks[1:])
    series = _series(z)
    # Without its noise a straight line is straight. The first two terms keep the ends in place.
    series[abs(series) < tolerance / 8] = 0
    series[:, 0] = (z[:, -1] - z[:, 0]) / 2 - series[:, 2::2].sum(axis=1)
    series[:, 1] = (z[:, -1] - z[:, 0]) / 2 - series[:, 3::2].sum(axis=1)
    coefficients = series @ _TO_POWERS
    coefficients[:, 0] += z[:, 0]
    return Segments.from_polynomials(coefficients, np.diff(breaks), np.ones(len(z), dtype=bool))
