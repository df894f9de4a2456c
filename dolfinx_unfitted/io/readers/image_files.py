"""The pixels in image files, and which of them a region takes. Nothing here is collective."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry.errors import GeometryError
from dolfinx_unfitted.geometry.shapes.pixels import (
    MOST_PIXELS,
    at_least,
    flat_values,
    is_shaded,
    require_modest,
)
from dolfinx_unfitted.io.readers.text import FileFormatError

__all__ = ["Picture", "read_picture"]

# Formats that Pillow decodes by itself.
_LOSSLESS = ("PNG", "TIFF", "BMP", "GIF", "PPM")
_PHOTOMETRIC, _WHITE_IS_ZERO = 262, 0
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


def read_picture(path: Path, *, colours: bool = False, as_stored: bool = True) -> Picture:
    """An image or a NumPy ``.npy`` file.

    Args:
        path: The file.
        colours: Whether the colours are wanted even if they are grey.
        as_stored: Whether values are the numbers in the file, and the picture is turned as its EXIF
            data say. Otherwise both are as Pillow decodes them.
    """
    from PIL import Image

    try:
        with path.open("rb") as file:
            if file.read(6) == b"\x93NUMPY":
                return _array(path)
        # Given a path, Pillow maps a TIFF into memory, and garbles one that is to be turned.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of metadata, and of a size that is judged here
            with Image.open(file, formats=(*_LOSSLESS, "JPEG")) as image:
                require_modest(image.size)
                if image.format in _LOSSLESS and getattr(image, "is_animated", False):
                    raise GeometryError("It is a stack of images. Save one slice.")
                return _decoded(image, colours, as_stored)
    except Image.DecompressionBombError:
        raise FileFormatError(
            f"{path} has more than {MOST_PIXELS:,} pixels: scale it down"
        ) from None
    except GeometryError as error:
        raise FileFormatError(f"{path}: {error}") from None
    except MemoryError:
        raise FileFormatError(f"{path} is damaged, or too large for the memory") from None
    except Exception as error:  # A damaged file may raise anything.
        raise FileFormatError(
            f"cannot read {path} as an array of numbers (.npy), a JPEG or a lossless image "
            f"({', '.join(_LOSSLESS)}): save it as one of these"
        ) from error


def _array(path: Path) -> Picture:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise GeometryError(
            f"It must hold numbers in shape (rows, columns), not {array.dtype} in {array.shape}."
        )
    require_modest(array.shape)
    values = np.array(array, np.uint8 if array.dtype == bool else array.dtype.newbyteorder("="))
    return Picture(values, None, values)


def _decoded(image: Any, colours: bool, as_stored: bool) -> Picture:
    from PIL import ImageOps

    lossy, largest = image.format not in _LOSSLESS, None
    if image.format == "PPM" and image.mode in ("L", "I") and isinstance(image.tile[0][3], tuple):
        largest = image.tile[0][3][-1]  # Pillow stretches this to the full range.
    negative = image.format == "TIFF" and image.tag_v2.get(_PHOTOMETRIC) == _WHITE_IS_ZERO
    if as_stored:
        ImageOps.exif_transpose(image, in_place=True)
    values, opaque, packed = np.asarray(image), None, None
    if colours or image.has_transparency_data or image.mode == "P" or values.ndim == 3:
        red, green, blue, opacity = np.moveaxis(np.asarray(image.convert("RGBA")), 2, 0)
        opaque = None if opacity.min() > 127 else opacity > 127
        grey = np.array_equal(red, green) and np.array_equal(red, blue)
        if colours or not grey:
            packed = red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue
        if not grey:
            brightness = np.asarray(image.convert("L"))
            return Picture(values if image.mode == "P" else None, packed, brightness, opaque, lossy)
        if image.mode == "P" or values.ndim == 3:
            values = red
    if values.dtype == bool:
        values = (values != (negative and as_stored)).view(np.uint8)
    elif as_stored and negative and image.mode == "L":  # Pillow inverts up to 8 bits.
        values = 255 - values
    elif as_stored and largest:
        values = np.round(values * (largest / (255 if image.mode == "L" else 65535))).astype("u2")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return Picture(values, packed, values, opaque, lossy)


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
