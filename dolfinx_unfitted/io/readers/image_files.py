"""The numbers in image files, as they are stored. Nothing here is collective."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_unfitted.geometry.errors import GeometryError
from dolfinx_unfitted.geometry.shapes.pixels import MOST_PIXELS, require_modest
from dolfinx_unfitted.io.readers.gridded.arrays import mapped_npy
from dolfinx_unfitted.io.readers.gridded.stored import Refusal
from dolfinx_unfitted.io.readers.picture import Picture
from dolfinx_unfitted.io.readers.signatures import NUMPY, TIFF, format_of
from dolfinx_unfitted.io.readers.text import FileFormatError

__all__ = ["read_picture"]

# Formats that Pillow decodes by itself.
_LOSSLESS = ("PNG", "TIFF", "BMP", "GIF", "PPM")
# The byte of a PNG that gives its bits a sample, and the tag of EXIF that turns a picture.
_PNG_DEPTH, _ORIENTATION = 24, 274


def read_picture(path: Path, *, colours: bool = False, as_stored: bool = True) -> Picture:
    """An image or a NumPy ``.npy`` file.

    Args:
        path: The file.
        colours: Whether the colours are wanted even if they are grey.
        as_stored: Whether values are the numbers in the file, and the picture is turned as its EXIF
            data say. Otherwise both are as Pillow decodes them.
    """
    from PIL import Image

    head = b""
    try:
        with path.open("rb") as file:
            head = file.read(1024)
        # The libraries warn of metadata, and of a size that is judged here.
        with warnings.catch_warnings(action="ignore"):
            return (
                _array(path) if head.startswith(NUMPY) else _image(path, head, colours, as_stored)
            )
    except Image.DecompressionBombError:
        raise FileFormatError(
            f"{path} has more than {MOST_PIXELS:,} pixels: scale it down"
        ) from None
    except (GeometryError, Refusal) as error:
        raise FileFormatError(f"{path}: {error}") from None
    except MemoryError:
        raise FileFormatError(f"{path} is damaged, or too large for the memory") from None
    except Exception as error:  # A damaged file may raise anything.
        raise FileFormatError(f"{path}{_fault(path, head, error)}") from error


def _fault(path: Path, head: bytes, error: Exception) -> str:
    """Why a file gave no picture."""
    from PIL import UnidentifiedImageError

    kind = "a TIFF image" if head.startswith(TIFF) else format_of(head, path.suffix)
    lossless = ", ".join(_LOSSLESS)
    remedy = f"save it as an array of numbers (.npy), a JPEG or a lossless image ({lossless})"
    if not isinstance(error, UnidentifiedImageError):
        return f" is damaged or cut short ({' '.join(str(error).split()):.120})"
    if kind and re.fullmatch(rf"a .*(?:{'|'.join(_LOSSLESS)}|JPEG) image", kind):
        return f" is {kind} whose header is faulty, or of a kind that is not supported: {remedy}"
    if kind:
        return f" is {kind}, which is not read as an image: {remedy}"
    return f" cannot be read as an image: {remedy}"


def _image(path: Path, head: bytes, colours: bool, as_stored: bool) -> Picture:
    from PIL import Image

    if as_stored and head.startswith(TIFF):
        from dolfinx_unfitted.io.readers.gridded.tiff import read_band

        if (band := read_band(path)) and not colours:
            return _greys(band.values, band.shown)
    # Given a path, Pillow maps a TIFF into memory, and garbles one that is to be turned.
    with path.open("rb") as file, Image.open(file, formats=(*_LOSSLESS, "JPEG")) as image:
        require_modest(image.size)
        # The further pages of a TIFF may be masks and previews, which `read_band` has told apart.
        is_judged = image.format == "TIFF" and as_stored
        if image.format in _LOSSLESS and not is_judged and getattr(image, "is_animated", False):
            raise GeometryError("It is a stack of images. Save one slice.")
        if (
            image.format == "PNG"
            and as_stored
            and not colours
            and (found := _png(path, head, image))
        ):
            return found
        return _decoded(image, colours, as_stored)


def _png(path: Path, head: bytes, image: Any) -> Picture | None:
    """The greys of a PNG with 2, 4 or 16 bits, which Pillow may stretch or cut to 8; or None."""
    if (depth := head[_PNG_DEPTH]) in (1, 8) or image.mode == "P":
        return None
    from imagecodecs import png_decode

    from dolfinx_unfitted.io.readers.gridded.tiff import upright

    turn = int(image.getexif().get(_ORIENTATION, 1))
    samples = upright(np.atleast_3d(png_decode(path.read_bytes())), turn)
    has_alpha, full_scale = samples.shape[2] in (2, 4), np.iinfo(samples.dtype).max
    if (samples[..., : samples.shape[2] - has_alpha] != samples[..., :1]).any():
        return None
    shown = samples[..., -1] > full_scale // 2 if has_alpha else None
    return _greys(samples[..., 0] // (full_scale // (2**depth - 1)), shown)


def _greys(values: np.ndarray, shown: np.ndarray | None = None) -> Picture:
    kind = np.float32 if values.dtype.char == "e" else values.dtype.newbyteorder("=")
    values = np.array(values, np.uint8 if values.dtype == bool else kind)
    return Picture(values, None, values, None if shown is None or shown.all() else shown)


def _array(path: Path) -> Picture:
    array = mapped_npy(path)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise GeometryError(
            f"It must hold numbers in shape (rows, columns), not {array.dtype} in {array.shape}."
        )
    require_modest(array.shape)
    return _greys(array)


def _decoded(image: Any, colours: bool, as_stored: bool) -> Picture:
    from PIL import ImageOps

    lossy, largest = image.format not in _LOSSLESS, None
    if image.format == "PPM" and image.mode in ("L", "I") and isinstance(image.tile[0][3], tuple):
        largest = image.tile[0][3][-1]  # Pillow stretches this to the full range.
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
        values = (values != 0).view(np.uint8)
    elif as_stored and largest:
        values = np.round(values * (largest / (255 if image.mode == "L" else 65535))).astype("u2")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return Picture(values, packed, values, opaque, lossy)
