"""Smooth outlines from label images.

The staircase between two labels is smoothed as a curve, from one junction to the next. Labels of
one image thus share their outlines exactly, which the contours of blurred images would not.
"""

import copy
import reprlib

from mpi4py import MPI

import numpy as np
import shapely
from numpy.typing import ArrayLike

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry.curves import cubic_spline, polyline
from dolfinx_unfitted.geometry.errors import GeometryError
from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.arguments import numbers
from dolfinx_unfitted.geometry.shapes.pixels import (
    at_least,
    flat_values,
    is_shaded,
    numbered,
    require_modest,
    vote,
)
from dolfinx_unfitted.geometry.shapes.polygons import rings_of
from dolfinx_unfitted.geometry.shapes.rings import runs_between
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape
from dolfinx_unfitted.geometry.shapes.staircases import filtered, without_hairpins

__all__ = ["STRETCHED", "LabelImage"]

STRETCHED = "The image is stretched"
"""How the warning of pixels that are not square begins."""

_MOST_SMOOTHING, _MOST_STRETCH = 100, 1.02
_MOST_STEPS = 10**6
# The vote takes a pass over the whole image for each shade.
_MOST_SHADES = 256


class LabelImage(Shape):
    """The pixels of an image that bear one label or reach a threshold, with a smoothed outline.

    Args:
        pixels: Shape (rows, columns), with the first row at the top. Without a threshold they are
            whole numbers or booleans.
        corners: The lower left and the upper right corner of the whole image, in m.
        label: The value of the pixels inside; by default anything but zero.
        smoothing: Standard deviation, in pixels, of the Gaussian that smooths along the outline.
            Specks and lines narrower than about half of it are removed first.
        threshold: In place of a label, for a grey image: inside is where it is at least this.
    """

    def __init__(
        self,
        pixels: ArrayLike,
        corners: ArrayLike,
        *,
        label: int | None = None,
        smoothing: float = 3.0,
        threshold: float | None = None,
    ) -> None:
        array = np.asarray(pixels)
        if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
            raise GeometryError(
                f"A LabelImage needs numbers in shape (rows, columns), not {array.dtype} in shape "
                f"{array.shape}. Of a colour image, take one channel."
            )
        require_modest(array.shape)
        rule = "corners must be [(x_min, y_min), (x_max, y_max)]"
        self._box = numbers(corners, (2, 2), rule)
        if not np.all(self._box[0] < self._box[1]):
            raise GeometryError(f"{rule}, not {corners!r}.")
        rule = f"smoothing must be from 1 to {_MOST_SMOOTHING} pixels"
        self._smoothing = float(numbers(smoothing, (), rule))
        if not 1 <= self._smoothing <= _MOST_SMOOTHING:
            raise GeometryError(f"{rule}, not {smoothing!r}.")

        if threshold is None:
            labels, self._label = _by_label(array, label)
        elif label is None:
            level = float(numbers(threshold, (), "The threshold must be a finite number"))
            labels, self._label = np.uint8(1) + at_least(array, level), 2
        else:
            raise GeometryError("A LabelImage takes a label or a threshold, not both.")
        # Indexed [x, y] and counted from 1, which leaves 0 for what is beyond the image.
        self._labels = labels[::-1].T
        self._choice = f"label={label}" if threshold is None else f"threshold={threshold}"
        self._pixel = (self._box[1] - self._box[0]) / self._labels.shape
        # The box to which the edges of the image are drawn out.
        self._reach = self._box
        # Not for a script of the first release, whose stored runs need the outline that it gave.
        self._rounds_hairpins = threshold is not None
        self._show(
            pixels=array, corners=self._box, label=label, smoothing=smoothing, threshold=threshold
        )
        if self._pixel.max() > _MOST_STRETCH * self._pixel.min() and min(array.shape) > 1:
            warn(
                MPI.COMM_SELF,
                f"{STRETCHED}: its pixels become {self._pixel[0]:.3g} m wide and "
                f"{self._pixel[1]:.3g} m high. If they should be square, give it corners in the "
                f"proportion {array.shape[1]} : {array.shape[0]}.",
            )

    def __repr__(self) -> str:
        columns, rows = self._labels.shape
        options = f"{self._choice}, smoothing={self._smoothing:g}"
        return f"LabelImage(<{rows} x {columns} pixels>, {options})"

    def _rounded(self) -> "LabelImage":
        """The same image without hairpins."""
        result = copy.copy(self)
        result._rounds_hairpins = True
        return result

    def _window(self, window: np.ndarray, reach: np.ndarray, overhang: bool) -> "LabelImage":
        """The pixels in a box, rounded, with their edges drawn out where `reach` is not NaN.

        Pixels that the box cuts through are left out, unless they may overhang or no other is left.
        """
        low, high = (window - self._box[0]) / self._pixel
        outer = np.clip([np.floor(low + 1e-6), np.ceil(high - 1e-6)], 0, self._labels.shape)
        inner = np.clip([np.ceil(low - 1e-6), np.floor(high + 1e-6)], 0, self._labels.shape)
        first, last = np.where(overhang | (inner[1] <= inner[0]), outer, inner)
        if (last <= first).any():
            return self
        result = self._rounded()
        result._labels = self._labels[int(first[0]) : int(last[0]), int(first[1]) : int(last[1])]
        result._box = self._box + self._pixel * [first, last - self._labels.shape]
        wider = [np.fmin(reach[0], result._box[0]), np.fmax(reach[1], result._box[1])]
        result._reach = np.array(wider)
        return result

    def _loops(self, setting: Setting) -> list[Segments]:
        """The outlines of the parts and their holes."""
        if not (self._labels == self._label).any():  # It lies outside a window.
            return []
        # One more row of pixels on a side stands for all that is drawn out from it.
        extra = (self._reach != self._box).astype(int)
        labels = np.pad(np.pad(vote(self._labels, self._smoothing / 3), extra.T, "edge"), 1)
        edges = np.where(extra, [(0, 0), self._labels.shape], np.nan)
        loops = []
        for ring in _staircases(labels == self._label):
            # Both labels beside a ring must start it from the same vertex.
            z = np.roll(np.round(ring), -np.round(ring).argmin())
            stops = _junctions(labels, z)
            z -= complex(*extra[0])
            stops |= (as_real(z)[:, None] == edges).any(axis=(1, 2))
            runs = runs_between(z, stops)
            loops.append(Segments.join(self._curve(run, not stops.any()) for run in runs))
        return loops

    def _curve(self, steps: np.ndarray, closed: bool) -> Segments:
        if abs(steps[-1] - steps[0]) == len(steps) - 1:
            ends = as_real(steps[[0, -1]])
            points = np.where(ends < 0, self._reach[0], self._box[0] + self._pixel * ends)
            x, y = np.where(ends > self._labels.shape, self._reach[1], points).T
            return polyline(x + 1j * y)
        z = filtered(steps, self._smoothing, closed)
        if self._rounds_hairpins:
            z = without_hairpins(z, self._smoothing / 3, closed)
        z = complex(*self._box[0]) + self._pixel[0] * z.real + 1j * self._pixel[1] * z.imag
        return cubic_spline(z, periodic=closed)


def _by_label(pixels: np.ndarray, label: int | None) -> tuple[np.ndarray, int]:
    """Labels from 1, and the one that is inside."""
    if pixels.dtype.kind == "f" and not np.all(pixels == np.round(pixels)):
        raise GeometryError(
            "Labels must be whole numbers. Threshold the image: give a threshold, such as "
            f"{(np.nanmin(pixels) + np.nanmax(pixels)) / 2:.3g}."
        )
    values, flat = flat_values(pixels)
    if not (values.any() if label is None else label in values.tolist()):
        raise GeometryError(
            f"No pixel is {'other than 0' if label is None else repr(label)}. The image holds "
            f"{reprlib.repr(values.tolist())}."
        )
    if is_shaded(flat, labelled=label is not None):
        advice = (
            f"The image has {len(values)} values that look like shades of grey, not like labels. "
            f"Give a threshold, such as {(float(values[0]) + float(values[-1])) / 2:g}."
        )
        if label is not None and len(values) > _MOST_SHADES:
            raise GeometryError(advice)
        warn(MPI.COMM_SELF, advice)
    if label is None:
        return np.uint8(1) + (pixels != 0), 2
    return numbered(pixels, values), values.tolist().index(label) + 1


def _staircases(inside: np.ndarray) -> list[np.ndarray]:
    """The rings around the true pixels within a false border, in steps of one pixel."""
    across = np.diff(inside[1:-1], axis=1)
    steps = np.count_nonzero(across) + np.count_nonzero(np.diff(inside, axis=0))
    if not steps:
        raise GeometryError("the smoothing removes all of it. Use less, or a finer image.")
    if steps > _MOST_STEPS:
        raise GeometryError(
            f"its outline is {steps:,} pixels long, and the limit is {_MOST_STEPS:,}. If that is "
            "noise, use more smoothing. Else scale the image down."
        )
    i, j = np.nonzero(across)
    columns = shapely.box(i[::2], j[::2], i[::2] + 1, j[1::2])
    return rings_of(shapely.segmentize(shapely.union_all(columns), 1.0))


def _junctions(labels: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Mask of the pixel corners z where three outlines meet, and of the image's own corners."""
    i, j = z.real.astype(int), z.imag.astype(int)
    around = np.array([labels[i, j], labels[i + 1, j], labels[i + 1, j + 1], labels[i, j + 1]])
    outlines = np.count_nonzero(around != np.roll(around, 1, axis=0), axis=0)
    return (outlines > 2) | (np.count_nonzero(around, axis=0) == 1)
