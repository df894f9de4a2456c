"""The pixels of an image, and which of them a region takes. Nothing here is collective."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry.errors import GeometryError
from dolfinx_unfitted.geometry.shapes.pixels import at_least, flat_values, is_shaded

__all__ = ["Picture"]

# A picture has two tones if they explain this share of its variance, and each has a spread below
# this share of their distance.
_TWO_TONES, _SPREAD = 0.8, 0.15
_MOST_TONES, _LEAST_CONTRAST = 64, 8


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, in arrays of shape (rows, columns) with the first row at the top.

    Attributes:
        values: The stored greys or indices into a palette; None for other colours.
        colours: Each as 0xRRGGBB; None if they were not asked for and there are only greys.
        greys: The stored greys, or the brightness of the colours from 0 to 255.
        opaque: Mask of the pixels that are at least half opaque; None if all are.
        lossy: Whether it was a JPEG.
    """

    values: np.ndarray | None
    colours: np.ndarray | None
    greys: np.ndarray
    opaque: np.ndarray | None = None
    lossy: bool = False

    def __post_init__(self) -> None:
        if not np.isfinite([self.greys.min(), self.greys.max()]).all():
            raise GeometryError("Some pixels are NaN or infinite. Replace them.")

    def labels(self, label: int | str | None) -> np.ndarray:
        """The values as they stand, or for a label such as "#ff0000" the colours."""
        if self.lossy:
            raise ValueError("a JPEG blurs labels: give a threshold, or save a lossless image")
        if isinstance(label, str) and self.colours is not None:
            colours = self._shown(self.colours)
            if not (colours == int(label[1:], 16)).any():
                found = ", ".join(f"#{colour:06x}" for colour in _commonest(colours[colours >= 0]))
                raise ValueError(f"no pixel has the colour {label}: the image holds {found}")
            return colours
        if self.values is None or isinstance(label, str):
            raise ValueError(
                'the image has colours: name one, as in label = "#ff0000", or give a threshold'
                if self.colours is not None
                else "an array has no colours: give a number as the label"
            )
        return self.values

    def crisp_labels(self, label: int | str) -> np.ndarray:
        """The same, with each pixel of an anti-aliased fringe given to the nearest plain tone."""
        from scipy.spatial import KDTree

        is_grey = self.colours is None and not isinstance(label, str)
        labels = self._shown(self.greys) if is_grey and not self.lossy else self.labels(label)
        values, flat = flat_values(labels)
        wanted = int(label[1:], 16) if isinstance(label, str) else label
        if not (
            is_shaded(flat, labelled=True) and wanted in values[flat] and flat.sum() <= _MOST_TONES
        ):
            return labels
        if not is_grey and not isinstance(label, str):  # A palette's indices have no order.
            return labels
        channels = values[:, None] if is_grey else values[:, None] >> [16, 8, 0] & 255
        channels = np.where(values[:, None] < 0, -1e6, channels)
        tones = KDTree(channels[flat])
        if tones.query_pairs(_LEAST_CONTRAST):
            return labels
        return values[flat][tones.query(channels)[1]][np.searchsorted(values, labels)]

    def above(self, threshold: float, invert: bool) -> np.ndarray:
        """Mask of the opaque pixels that are at least so bright, or if inverted of the others."""
        inside = at_least(self.greys, threshold) != invert
        return inside if self.opaque is None else inside & self.opaque

    def figure(self, invert: bool | None) -> np.ndarray:
        """Mask of what stands out: the opaque, the brighter of two tones, or all but the zeros."""
        if self.opaque is not None:
            tones = self.greys[self.opaque]
            numbered = self.values is not None and np.array_equal(self.values != 0, self.opaque)
            if len(tones) and np.ptp(tones) > 255 * _SPREAD and not numbered:
                raise ValueError(
                    "the image has transparency, and several tones: give a threshold, or name the "
                    'region\'s colour, as in label = "#ff0000"'
                )
            return self.opaque != bool(invert)
        labels = self.labels(None)
        values, flat = flat_values(labels)
        shaded = is_shaded(flat, labelled=False) or (values % 1).any()
        inside = self.above(_between_two_tones(self.greys), False) if shaded else labels != 0
        rim = np.concatenate([inside[0], inside[-1], inside[:, 0], inside[:, -1]])
        if inside.all() and len(values) > 1:
            raise ValueError(
                f"no pixel is 0, so all would be inside: give a label, such as {values[0]:g} or "
                f"{values[-1]:g}, or a threshold"
            )
        if invert is None and rim.mean() > 0.75 and (shaded or len(values) == 2):
            advice = (
                "the image is a dark figure on a bright ground: set invert = true if the figure is "
                "the region, or invert = false if the ground is"
            )
            if shaded:
                raise ValueError(advice)
            warn(MPI.COMM_SELF, f"The ground is taken, but {advice}.")
        return inside != bool(invert)

    def _shown(self, labels: np.ndarray) -> np.ndarray:
        return labels if self.opaque is None else np.where(self.opaque, labels, np.int32(-1))


def _commonest(values: np.ndarray) -> np.ndarray:
    found, counts = np.unique(values, return_counts=True)
    return found[np.argsort(-counts)[:8]]


def _between_two_tones(greys: np.ndarray) -> float:
    """The grey halfway between the two tones of a picture, found by Otsu's method."""
    values, counts = np.unique(greys, return_counts=True)
    x = values - np.average(values.astype(float), weights=counts)
    shares = counts / counts.sum()
    darker, moments = np.cumsum(shares)[:-1], np.cumsum(shares * x)[:-1]
    between = moments**2 / (darker * (1 - darker))
    if len(between) and between.max() >= _TWO_TONES * (shares @ x**2):
        dark, bright = (greys[(greys > values[between.argmax()]) == side] for side in (0, 1))
        low, high = np.quantile(dark, [0.1, 0.5, 0.9]), np.quantile(bright, [0.1, 0.5, 0.9])
        if max(np.ptp(low), np.ptp(high)) < 2 * _SPREAD * (high[1] - low[1]):
            return float(low[1] + high[1]) / 2
    raise ValueError(
        f"the image has {len(values)} shades from {values[0]:g} to {values[-1]:g}, and no two "
        "plain tones: give a threshold"
    )
