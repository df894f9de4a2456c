"""Smooth outlines from label images.

The staircase between two labels is smoothed as a curve, from one junction to the next. Labels of
one image thus share their outlines exactly, which the contours of blurred images would not.
"""

import reprlib

import numpy as np
import shapely
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.curves import cubic_spline, polyline
from dolfinx_unfitted.geometry.errors import GeometryError
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import numbers
from dolfinx_unfitted.geometry.shapes.polygons import rings_of, runs_between
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape

__all__ = ["LabelImage"]

_MOST_SMOOTHING = 100


class LabelImage(Shape):
    """The pixels of an image that bear one label, with their outline smoothed.

    Args:
        pixels: Whole numbers or booleans, shape (rows, columns). The first row is the top.
        corners: The lower left and the upper right corner of the whole image, in m.
        label: The value of the pixels inside; by default anything but zero.
        smoothing: Standard deviation, in pixels, of the Gaussian that smooths along the outline.
            Specks and lines narrower than about half of it are removed first.
    """

    def __init__(
        self,
        pixels: ArrayLike,
        corners: ArrayLike,
        *,
        label: int | None = None,
        smoothing: float = 3.0,
    ) -> None:
        array = np.asarray(pixels)
        if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
            raise GeometryError(
                f"A LabelImage needs numbers in shape (rows, columns), not {array.dtype} in shape "
                f"{array.shape}. Of a colour image, take one channel."
            )
        if array.dtype.kind == "f" and not np.all(array == np.round(array)):
            raise GeometryError("Labels must be whole numbers. Threshold the image: pixels > 0.5.")
        rule = "corners must be [(x_min, y_min), (x_max, y_max)]"
        box = numbers(corners, (2, 2), rule)
        if not np.all(box[0] < box[1]):
            raise GeometryError(f"{rule}, not {corners!r}.")
        rule = f"smoothing must be from 1 to {_MOST_SMOOTHING} pixels"
        self._smoothing = float(numbers(smoothing, (), rule))
        if not 1 <= self._smoothing <= _MOST_SMOOTHING:
            raise GeometryError(f"{rule}, not {smoothing!r}.")

        values, labels = np.unique(array != 0 if label is None else array, return_inverse=True)
        wanted = True if label is None else label
        if wanted not in values.tolist():
            raise GeometryError(
                f"No pixel is {'other than 0' if label is None else repr(label)}. The image holds "
                f"{reprlib.repr(np.unique(array).tolist())}."
            )
        # Indexed [x, y] and counted from 1, which leaves 0 for what is beyond the image.
        self._labels = labels.reshape(array.shape)[::-1].T + 1
        self._given_label = label
        self._label = values.tolist().index(wanted) + 1
        self._origin, self._pixel = complex(*box[0]), (box[1] - box[0]) / self._labels.shape

    def __repr__(self) -> str:
        columns, rows = self._labels.shape
        options = f"label={self._given_label}, smoothing={self._smoothing:g}"
        return f"LabelImage(<{rows} x {columns} pixels>, {options})"

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outlines of the parts and their holes."""
        labels = np.pad(_vote(self._labels, self._smoothing / 3), 1)
        i, j = np.nonzero(np.diff(labels[1:-1] == self._label, axis=1))
        if not len(i):
            raise GeometryError("the smoothing removes all of it. Use less, or a finer image.")
        columns = shapely.box(i[::2], j[::2], i[::2] + 1, j[1::2])
        junctions, loops = _junctions(labels), []
        for ring in rings_of(shapely.segmentize(shapely.union_all(columns), 1.0)):
            # Both labels beside a ring must start it from the same vertex.
            z = np.roll(np.round(ring), -np.round(ring).argmin())
            stops = junctions[z.real.astype(int), z.imag.astype(int)]
            runs = runs_between(z, stops)
            loops.append(Segments.join(self._curve(run, not stops.any()) for run in runs))
        return loops

    def _curve(self, steps: np.ndarray, closed: bool) -> Segments:
        straight = abs(steps[-1] - steps[0]) == len(steps) - 1
        z = steps[[0, -1]] if straight else _filter(steps, self._smoothing, closed)
        z = self._origin + self._pixel[0] * z.real + 1j * self._pixel[1] * z.imag
        return polyline(z) if straight else cubic_spline(z, periodic=closed)


def _vote(labels: np.ndarray, width: float) -> np.ndarray:
    """Give each pixel the label that weighs most under a Gaussian around it."""
    from scipy import ndimage

    result, best, margin = labels.copy(), np.zeros(labels.shape), int(4 * width + 1)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        window = tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in box)
        weight = ndimage.gaussian_filter(1.0 * (labels[window] == label), width)
        result[window][weight > best[window]] = label
        best[window] = np.maximum(best[window], weight)
    return result


def _junctions(labels: np.ndarray) -> np.ndarray:
    """Mask of the pixel corners where three outlines meet, and of the image's own corners."""
    across, up = labels[1:] != labels[:-1], labels[:, 1:] != labels[:, :-1]
    mask = np.sum([across[:, 1:], across[:, :-1], up[1:], up[:-1]], axis=0) > 2
    mask[[0, 0, -1, -1], [0, -1, 0, -1]] = True
    return mask


def _filter(z: np.ndarray, width: float, closed: bool) -> np.ndarray:
    """Points about ``width`` apart on a smoothed staircase. An open one keeps its ends.

    The gain is 2 G - G^2 for a Gaussian G, which unlike G itself does not shrink a circle.
    """
    steps = len(z) - 1
    # A short loop would collapse to a point, and a short arch onto its chord.
    width = min(width, steps / (12 if z[0] == z[-1] else 6))
    count = max(int(np.ceil(steps / width)), 4)
    rest = z - np.linspace(z[0], z[-1], steps + 1)
    period = rest[:-1] if closed else np.append(rest[:-1], -rest[:0:-1])
    size = count if closed else 2 * count
    modes = np.fft.fftfreq(len(period), 1 / len(period)).round().astype(int)
    gaussian = np.exp(-0.5 * (2 * np.pi * width * modes / len(period)) ** 2)
    gain = gaussian * (2 - gaussian) * (2 * abs(modes) < min(size, len(period)))
    spectrum = np.zeros(size, dtype=complex)
    np.add.at(spectrum, modes % size, gain * np.fft.fft(period, norm="forward"))
    smooth = np.fft.ifft(spectrum, norm="forward")[:count]
    return np.append(smooth, smooth[0]) + np.linspace(z[0], z[-1], count + 1)
