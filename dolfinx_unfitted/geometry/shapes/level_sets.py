"""The zero lines of a function of position.

The function is sampled on a grid, with more lines wherever its gradient changes quickly close to a
zero. Marching squares then finds how the zero lines connect, and Newton's method where they lie.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_unfitted.geometry.curves import polyline
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.fitting import fit
from dolfinx_unfitted.geometry.numerics import EPSILON, as_complex, as_real, find_roots
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import evaluate
from dolfinx_unfitted.geometry.shapes.fields import SmoothField
from dolfinx_unfitted.geometry.shapes.polygons import without_collinear
from dolfinx_unfitted.geometry.shapes.rings import runs_between
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape

__all__ = ["LevelSet"]

_LEAST_SAMPLES, _MOST_SAMPLES = 256, 2048
_MOST_DOUBTFUL_CELLS, _MOST_GRID_POINTS = 50_000, 25_000_000
# A cell is resolved if the gradient in it is this close to its mean.
_GRADIENT_SPREAD = 0.3
_PIECE_TURNING = np.radians(20)
_SINGULAR = (
    "has a level set whose gradient vanishes or jumps on its zero line, or a feature too small to "
    "resolve. Use a smooth function that changes sign with a slope; for corners, use a Polygon, an "
    "Outline or several regions."
)


class LevelSet(Shape):
    """Where a function is negative. That may be several parts, with holes.

    Args:
        phi: A smooth function of ``x[0]`` and ``x[1]``, which is only called within the box around
            the domain. Or a scalar ``dolfinx.fem.Function``, which makes this call collective: it
            is copied, and smoothed by a spline through its values.
    """

    def __init__(self, phi: Any) -> None:
        if not callable(phi):
            raise GeometryError(
                f"A LevelSet needs a function of position, not {type(phi).__name__}. For an "
                "array, use LabelImage."
            )
        self._phi = SmoothField(phi) if hasattr(phi, "function_space") else phi
        self._show(phi=phi)

    def __repr__(self) -> str:
        return f"LevelSet({'<Function>' if isinstance(self._phi, SmoothField) else self._phi})"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The zero lines, closed just outside the box."""
        if isinstance(self._phi, SmoothField):
            _check_field(self._phi, setting)
        phi = _Function(self._phi, setting)
        x, y, negative = _sign_table(phi, setting)
        # One more line all around, where nothing is inside, closes every contour.
        x, y = (np.r_[s[0] - setting.cell_size, s, s[-1] + setting.cell_size] for s in (x, y))
        loops = []
        for contour in _contours(np.pad(negative, 1)):
            # Each vertex of the contour is on the edge between grid points a and b.
            i, j = np.array([np.floor(contour), np.ceil(contour)], dtype=int).T
            a, b = (x[i] + 1j * y[j]).T
            beyond = (i % (len(x) - 1) == 0) | (j % (len(y) - 1) == 0)
            z, true = np.where(beyond[:, 0], a, b), ~beyond.any(axis=1)
            z[true] = phi.zero_between(a[true], b[true])
            loops.append(_loop(phi, z, true, setting))
        return loops


class _Function:
    """A user's function of complex points, continued beyond the box as a parabola."""

    def __init__(self, phi: Callable[[np.ndarray], Any], setting: Setting) -> None:
        self._phi, self._box = phi, as_real(np.array([setting.low, setting.high]))
        self.least_step = 256 * EPSILON * abs(self._box).max()

    def __call__(self, z: np.ndarray) -> np.ndarray:
        flat = z.ravel()
        inside = self._clip(flat)
        values, out = self._within(inside), np.flatnonzero(inside != flat)
        if len(out):
            near, far = (self._clip(inside[out] + k * (inside - flat)[out]) for k in (1, 2))
            values[out] = 3 * (values[out] - self._within(near)) + self._within(far)
        return values.reshape(z.shape)

    def gradient(self, z: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        """The gradient, by central differences."""
        step = np.maximum(step, self.least_step)
        dx, dy = (self(z + way * step) - self(z - way * step) for way in (1, 1j))
        return (dx + 1j * dy) / (2 * step)

    def zero_between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A zero on each line from a to b, where the signs differ."""
        ends = np.zeros(len(a)), np.ones(len(a))
        s = find_roots(lambda k, s: self((1 - s) * a[k] + s * b[k]), *ends)
        return (1 - s) * a + s * b

    def _clip(self, z: np.ndarray) -> np.ndarray:
        return as_complex(np.clip(as_real(z), *self._box))

    def _within(self, z: np.ndarray) -> np.ndarray:
        values, *more = evaluate(self._phi, np.array([z.real, z.imag, np.zeros(len(z))]))
        if more:
            raise GeometryError(f"its level set must return one value, not {1 + len(more)}.")
        if np.isnan(values).any():
            spot = z[np.isnan(values).argmax()]
            raise Flaw(spot, "has a level set that is NaN. Define it in the whole box.")
        return np.clip(values, -1e150, 1e150)


def _check_field(field: SmoothField, setting: Setting) -> None:
    if field.nan_at is not None:
        raise Flaw(field.nan_at, "has a level set that is NaN or infinite. Correct its values.")
    for corner in as_real(np.array([setting.low, setting.high])):
        if abs(np.clip(corner, *field.box) - corner).max() > 1e-3 * setting.cell_size:
            raise Flaw(complex(*corner), "has no level set. Let its mesh cover the whole domain.")


def _sign_table(phi: _Function, setting: Setting) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grid lines x and y that resolve the zero lines, and where the function is negative."""
    from scipy import ndimage

    low, high = as_real(np.array([setting.low, setting.high]))
    longest = max(high - low)
    spacing = longest / np.clip(2 * longest / setting.cell_size, _LEAST_SAMPLES, _MOST_SAMPLES)
    # The margin makes a zero line along the boundary, or through a corner, like any other.
    margin = 1e-3 * spacing + 1e3 * setting.tolerance
    counts = np.maximum(np.ceil((high - low) / spacing), 16).astype(int) + 1
    x, y = map(np.linspace, low - margin, high + margin, counts)

    values = phi(x[:, None] + 1j * y)
    variation = ndimage.maximum_filter(values, 3) - ndimage.minimum_filter(values, 3)
    close = abs(values) <= variation
    i, j = np.nonzero(close[1:, 1:] | close[1:, :-1] | close[:-1, 1:] | close[:-1, :-1])
    if len(i):
        sides = complex(x[1] - x[0], y[1] - y[0])
        small = np.median(variation[close])
        fine = _resolve(phi, x[i] + 1j * y[j], sides, small, setting.smallest_feature)
        if len(fine):
            x, y = (
                _distinct_lines(np.append(*s), setting) for s in ((x, fine.real), (y, fine.imag))
            )
            if len(x) * len(y) > _MOST_GRID_POINTS:
                raise Flaw(fine[-1], _SINGULAR)
            values = np.concatenate([phi(s[:, None] + 1j * y) for s in np.array_split(x, 16)])
    return x, y, values < 0


def _distinct_lines(lines: np.ndarray, setting: Setting) -> np.ndarray:
    lines = np.sort(lines)
    return lines[np.diff(lines, prepend=-np.inf) > setting.tolerance]


def _resolve(
    phi: _Function, cells: np.ndarray, sides: complex, small: float, limit: float
) -> np.ndarray:
    """Quarter cells until the function is nearly linear or clear of zero in each.

    Args:
        phi: The function.
        cells: Lower left corners of the cells.
        sides: Their diagonal.
        small: A value that is typical of the function one cell from a zero.
        limit: The size of the smallest cell.

    Returns:
        Opposite corners of the smaller cells that a zero line crosses.
    """
    found, most = [np.empty(0, dtype=complex)], _MOST_DOUBTFUL_CELLS + len(cells)
    corners = np.array([0, sides.real, 1j * sides.imag, sides])
    for level in range(64):
        z = cells[:, None] + np.append(corners, corners[3] / 2)
        values, gradients = phi(z), phi.gradient(z, 1e-3 * abs(corners[3]))
        crossed = (values < 0).any(axis=1) & (values >= 0).any(axis=1)
        least = abs(values).min(axis=1)
        near = crossed | (least <= abs(gradients).max(axis=1) * abs(corners[3]) / 2)
        mean = gradients.mean(axis=1)
        linear = abs(gradients - mean[:, None]).max(axis=1) < _GRADIENT_SPREAD * abs(mean)
        if level:
            found.append(z[crossed & linear][:, [0, 3]].ravel())
        doubtful = near & ~linear
        if abs(corners[3]) < limit or doubtful.sum() > most:
            # What is left is a singular zero, or else a pole, which does no harm.
            singular = np.flatnonzero(doubtful & (crossed | (least <= small)))
            if len(singular):
                raise Flaw(z[singular[least[singular].argmin()], 4], _SINGULAR)
            break
        if not doubtful.any():
            break
        corners = corners / 2
        cells = (cells[doubtful, None] + corners).ravel()
    return np.concatenate(found)


def _contours(inside: np.ndarray) -> list[np.ndarray]:
    """Loops of fractional indices, shape (n, 2), with the true entries of a table on their left.

    Meshes, and so stored runs, depend on the order of the loops and on where each starts. Both are
    therefore fixed here: a loop ranks by its first square of the table, and starts in its last.
    """
    from contourpy import contour_generator

    # A level above the mean of a saddle parts the entries that only touch diagonally.
    lines = contour_generator(z=inside.T, name="serial", line_type="Separate").lines(0.75)
    loops = {}
    for line in map(np.asarray, lines):
        middles = (line[1:] + line[:-1]) / 2
        squares = np.ravel_multi_index(tuple(middles.astype(int).T), inside.shape)
        loops[squares.min()] = np.roll(line[:-1], -squares.argmax(), axis=0)
    return [loops[first] for first in sorted(loops)]


def _loop(phi: _Function, z: np.ndarray, true: np.ndarray, setting: Setting) -> Segments:
    """A contour: zero lines through its true vertices, and straight lines around the box."""
    if not true.any():
        z = without_collinear(z)
        return polyline(np.append(z, z[0]))
    parts = []
    ends = true & ~(np.roll(true, 1) & np.roll(true, -1))
    for run in runs_between(np.arange(len(z)), ends):
        points = z[run]
        if true[run].all():
            points = points[abs(np.diff(points, prepend=np.inf)) > 64 * setting.tolerance]
            if len(points) > 1:
                parts.append(_zero_line(phi, np.append(points[:-1], z[run[-1]])))
        else:
            steps = np.diff(points)
            turning = (steps[1:] * steps[:-1].conj()).imag != 0
            parts.append(polyline(points[np.r_[True, turning, True]]))
    return Segments.join(parts)


def _zero_line(phi: _Function, z: np.ndarray) -> Segments:
    """The zero line through some of its points, in pieces that are graphs over their chords."""
    gaps = np.pad(abs(np.diff(z)), 1, mode="edge")
    normals = phi.gradient(z, 1e-3 * np.maximum(gaps[1:], gaps[:-1]))
    turning = np.append(0, np.cumsum(abs(np.angle(normals[1:] * normals[:-1].conj()))))
    shares = np.linspace(0, turning[-1], int(turning[-1] / _PIECE_TURNING) + 2)[1:-1]
    knots = np.unique([0, *np.searchsorted(turning, shares), len(z) - 1])
    chords = np.diff(z[knots])
    breaks = np.append(0, np.cumsum(abs(chords)))
    breaks /= breaks[-1]
    piece = np.searchsorted(knots[1:-1], np.arange(len(z)), side="right")
    places = breaks[piece] + np.diff(breaks)[piece] * ((z - z[knots[piece]]) / chords[piece]).real

    def point(t: np.ndarray) -> np.ndarray:
        chord = chords[np.searchsorted(breaks[1:-1], t, side="right")]
        step = 1j * chord * np.maximum(1e-5, phi.least_step / abs(chord))
        points = np.interp(t, places, z)
        for _ in range(12):
            here, beside = phi(np.array([points, points + step]))
            moves = here / np.where(here == beside, np.inf, here - beside)
            points = points + moves * step
            if abs(moves).max() < 1e-6:
                break
        return points

    # Extra breaks let the fit see all that the grid saw.
    counts = np.diff(knots) // 8 + 1
    extra = map(np.linspace, breaks[:-1], breaks[1:], counts + 1)
    return fit(point, np.unique(np.concatenate(list(extra))))
