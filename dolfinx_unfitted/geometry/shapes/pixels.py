"""Whole arrays of pixels: their kinds, their labels, and the removal of specks."""

import itertools

import numpy as np

from dolfinx_unfitted.geometry.errors import GeometryError

__all__ = [
    "MOST_PIXELS",
    "at_least",
    "flat_values",
    "is_shaded",
    "numbered",
    "require_modest",
    "vote",
]

MOST_PIXELS = 10**8
_TILE, _MANY_VALUES = 512, 128
# A value fills areas if this share of its pixels begin a uniform block of 2 x 2.
_FLAT_SHARE = 0.25


def require_modest(shape: tuple[int, ...]) -> None:
    """Refuse an image with too many pixels."""
    if np.prod(shape, dtype=float) > MOST_PIXELS:
        raise GeometryError(
            f"The image has {' x '.join(map(str, shape))} pixels, and the limit is "
            f"{MOST_PIXELS:,}. Scale it down, or crop it."
        )


def at_least(pixels: np.ndarray, threshold: float) -> np.ndarray:
    """Mask of the pixels that reach a threshold, which must part them."""
    least, most = pixels.min(), pixels.max()
    if np.isnan(most):
        raise GeometryError("Some pixels are NaN. Replace them, as with np.nan_to_num.")
    if not float(least) < threshold <= float(most):
        raise GeometryError(
            f"The threshold {threshold:g} parts nothing: the pixels range from {least:g} to "
            f"{most:g}."
        )
    return pixels >= threshold


def flat_values(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values in an image, and the mask of those that fill areas, unlike fringes or noise."""
    values, counts = np.unique(pixels, return_counts=True)
    first = pixels[:-1, :-1]
    uniform = (first == pixels[1:, :-1]) & (first == pixels[:-1, 1:]) & (first == pixels[1:, 1:])
    found, blocks = np.unique(first[uniform], return_counts=True)
    flat = np.zeros(len(values), dtype=bool)
    at = np.searchsorted(values, found)
    flat[at] = blocks >= _FLAT_SHARE * counts[at]
    return values, flat


def is_shaded(flat: np.ndarray, *, labelled: bool) -> bool:
    """Whether values with this mask of `flat_values` are shades of grey rather than labels.

    Very many are, however wide the band that each fills, unless the user has named a label.
    """
    many = not labelled and len(flat) > _MANY_VALUES
    return many or int(np.count_nonzero(~flat)) > max(len(flat) / 2, 3)


def numbered(pixels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The place of each pixel among some sorted values, from 1, in the smallest type."""
    labels = np.empty(pixels.shape, dtype=np.min_scalar_type(len(values)))
    for row in range(0, len(pixels), _TILE):
        labels[row : row + _TILE] = np.searchsorted(values, pixels[row : row + _TILE]) + 1
    return labels


def vote(labels: np.ndarray, width: float) -> np.ndarray:
    """Give each pixel the label that weighs most under a Gaussian around it."""
    result, margin = labels.copy(), int(4 * width + 1)
    for starts in itertools.product(*(range(0, n, _TILE) for n in labels.shape)):
        tile = tuple(slice(start, start + _TILE) for start in starts)
        around = labels[_widened(tile, margin)]
        if around.min() < around.max():
            i, j = np.minimum(starts, margin)
            result[tile] = _vote_in_tile(around, width, margin)[i : i + _TILE, j : j + _TILE]
    return result


def _vote_in_tile(labels: np.ndarray, width: float, margin: int) -> np.ndarray:
    from scipy import ndimage

    result, best = labels.copy(), np.zeros(labels.shape)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if box:
            window = _widened(box, margin)
            weight = ndimage.gaussian_filter(1.0 * (labels[window] == label), width)
            result[window][weight > best[window]] = label
            best[window] = np.maximum(best[window], weight)
    return result


def _widened(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    return tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in box)
