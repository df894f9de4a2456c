"""Gridded values as a function of position."""

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import Sealed, checked_box
from dolfinx_unfitted.linalg.jit import kernel

__all__ = ["MOST_PIXELS", "Raster", "pixel_derivatives"]

MOST_PIXELS = 10**8
# Beside a jump the cubics overshoot by 7% of it. They are cut off at this share of the least pixel.
_FLOOR = 0.8


class Raster(Sealed):
    """Values on a regular grid, for wherever a function of position goes.

    Each value holds at the centre of its pixel. Catmull-Rom cubics join them, which have a
    continuous slope and are linear in the pixels. Beyond the outermost centres the values are held.
    If no pixel is negative, no value is less than 0.8 of the least pixel.

    Args:
        pixels: Shape (rows, columns), with the first row at the top.
        corners: The lower left and the upper right corner of the whole picture, in m.

    Attributes:
        pixels: A copy that cannot be changed.
        corners: Shape (2, 2).
        spacing: The width and the height of a pixel.
    """

    def __init__(self, pixels: npt.ArrayLike, corners: npt.ArrayLike) -> None:
        try:
            array: np.ma.MaskedArray = np.ma.MaskedArray(pixels)
        except ValueError:
            raise ValueError("The rows of a Raster must all have the same length.") from None
        if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
            raise ValueError(
                f"A Raster needs real numbers in shape (rows, columns), not {array.dtype} in shape "
                f"{array.shape}."
            )
        if array.size > MOST_PIXELS:
            raise ValueError(f"A Raster of shape {array.shape} has over {MOST_PIXELS:,} pixels.")
        self.corners = checked_box(corners)
        self.spacing = (self.corners[1] - self.corners[0]) / array.shape[::-1]
        self.pixels: np.ndarray = np.ascontiguousarray(np.ma.filled(array.astype(float), np.nan))
        for own in self.pixels, self.corners, self.spacing:
            own.flags.writeable = False
        self.require(np.isfinite(self.pixels), "The Raster", "finite")
        least = self.pixels.min()
        self._floor = _FLOOR * least if least >= 0 else -np.inf

    def __call__(self, x: npt.ArrayLike) -> np.ndarray:
        """The values at points of shape (2, ...) or (3, ...)."""
        points = np.asarray(x, dtype=float)
        if points.shape[:1] not in ((2,), (3,)):
            raise ValueError(f"The points have shape {points.shape}: pass shape (2, n) or (3, n).")
        values = np.empty(points[0].size)
        _interpolate(self.pixels, *self._places(points), values)
        return np.maximum(values, self._floor).reshape(points.shape[1:])

    def _places(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns of some points, which are whole at the centres of pixels."""
        rows = (self.corners[1, 1] - x[1].ravel()) / self.spacing[1] - 0.5
        return rows, (x[0].ravel() - self.corners[0, 0]) / self.spacing[0] - 0.5

    def __repr__(self) -> str:
        rows, columns = self.pixels.shape
        return f"Raster(<{rows} x {columns} pixels>, {self.corners.tolist()})"

    def require(self, holds: np.ndarray, name: str, quality: str) -> None:
        """Raise an error that names the first pixel of which something does not hold, if any."""
        if holds.all():
            return
        row, column = np.unravel_index(holds.argmin(), holds.shape)
        x = self.corners[0, 0] + (column + 0.5) * self.spacing[0]
        y = self.corners[1, 1] - (row + 0.5) * self.spacing[1]
        raise ValueError(
            f"{name} is {self.pixels[row, column]:g} at ({x:.6g}, {y:.6g}), in pixel [{row}, "
            f"{column}], but must be {quality}. {holds.size - holds.sum():,} of its "
            f"{holds.size:,} pixels are not."
        )

    def within(self, box: np.ndarray) -> np.ndarray:
        """The pixels that meet a box, or else those nearest to it."""
        last = np.array(self.pixels.shape[::-1]) - 1
        (left, low), (right, high) = np.clip((box - self.corners[0]) // self.spacing, 0, last)
        return self.pixels[::-1][int(low) : int(high) + 1, int(left) : int(right) + 1][::-1]


def pixel_derivatives(raster: Raster, x: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` the derivative in each pixel, given those in the values at points (2, n)."""
    cut_off = raster(x) <= raster._floor
    _spread(np.where(cut_off, 0, slopes), *raster._places(x), out)
    if cut_off.any():
        out.flat[raster.pixels.argmin()] += _FLOOR * slopes[cut_off].sum()


@kernel
def _stencil(place: float, count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Four pixels of a line, and their weights at a place that is counted in pixels."""
    last = count - 1
    place = 0.0 if place < 0 else float(last) if place > last else place
    k = max(min(int(place), last - 1), 0)
    t = place - k
    before, after = -0.5 * t * (1 - t) ** 2, -0.5 * t**2 * (1 - t)
    first, second = 1 - t - 2 * before + after, t - 2 * after + before
    # At the ends, the missing pixel is on the line through the last two.
    if k == 0:
        before, first, second = 0.0, first + 2 * before, second - before
    if k + 2 > last:
        after, first, second = 0.0, first - after, second + 2 * after
    return (max(k - 1, 0), k, min(k + 1, last), min(k + 2, last)), (before, first, second, after)


@kernel
def _interpolate(
    pixels: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(out)):
        j, down = _stencil(rows[n], pixels.shape[0])
        i, along = _stencil(columns[n], pixels.shape[1])
        # Summing differences keeps a patch of equal pixels exactly constant.
        base, total = pixels[j[1], i[1]], 0.0
        for b in range(4):
            for a in range(4):
                total += down[b] * along[a] * (pixels[j[b], i[a]] - base)
        out[n] = base + total


@kernel
def _spread(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """The transpose of `_interpolate`."""
    for n in range(len(values)):
        j, down = _stencil(rows[n], out.shape[0])
        i, along = _stencil(columns[n], out.shape[1])
        for b in range(4):
            for a in range(4):
                out[j[b], i[a]] += down[b] * along[a] * values[n]
