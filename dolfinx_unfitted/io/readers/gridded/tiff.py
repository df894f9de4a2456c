"""The numbers in a TIFF file, for grids and for images. tifffile decodes them."""

import itertools
import logging
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from dolfinx_unfitted.io.readers.gridded.stored import (
    Refusal,
    StoredGrid,
    floats,
    plane_of,
)
from dolfinx_unfitted.model.raster import MOST_PIXELS

__all__ = ["Band", "read_band", "read_tiff", "upright"]

# Enough for a pyramid of previews, each with its mask.
_MOST_PAGES = 100

logging.getLogger("tifffile").addHandler(logging.NullHandler())


class Band(NamedTuple):
    """The one band of a file, with the first row at the top.

    Attributes:
        values: As they are stored.
        shown: Mask of the pixels that no mask or transparency hides; None if the file has neither.
        gap: The value that GDAL has marked as missing, if any.
        packing: GDAL's ``scale``, ``offset`` and ``unittype``, where it gives them.
    """

    values: np.ndarray
    shown: np.ndarray | None
    gap: str | None
    packing: dict[str, str]


def read_tiff(path: Path) -> StoredGrid:
    """One band, with GDAL's packing and gaps."""
    if (band := read_band(path)) is None:
        raise Refusal("it has colours, or several bands: save the values as one band")
    values, packing = floats(band.values), band.packing
    if band.gap is not None:
        gap = np.array(float(band.gap))
        values[
            values == (gap.astype(band.values.dtype) if band.values.dtype.kind == "f" else gap)
        ] = np.nan
    if band.shown is not None:
        values[~band.shown] = np.nan
    values = values * float(packing.get("scale", 1)) + float(packing.get("offset", 0))
    return StoredGrid(values, packing.get("unittype"), is_picture=True)


def read_band(path: Path) -> Band | None:
    """The greys of a file's one image, or None if that has colours or several bands."""
    with tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in itertools.islice(file.pages, _MOST_PAGES)]
        full = [page for page in pages if not page.is_reduced] or pages[:1]
        images, masks = ([p for p in full if p.is_mask == kind] for kind in (False, True))
        page = (images or masks)[0]
        # ImageJ lists only the first page of a large stack.
        if (
            len(images) > 1
            or page.imagedepth > 1
            or (file.imagej_metadata or {}).get("images", 1) > 1
        ):
            raise Refusal("it is a stack of images: save one slice")
        plane = plane_of((page.imagelength, page.imagewidth))
        has_alpha = tuple(page.extrasamples) in ((1,), (2,))
        bands, is_rgb = page.samplesperpixel - has_alpha, page.photometric == 2
        # Pillow would cut deep colours to 8 bits, though they may all be grey.
        is_deep = is_rgb and bands == 3 and page.bitspersample != 8
        if not (is_deep or (bands == 1 and page.photometric in (0, 1, 4))):
            _require_decodable(page)
            return None
        samples = _decoded(page)
        if (samples[..., :bands] != samples[..., :1]).any() and is_deep:
            return None
        shown = None
        if has_alpha:
            full_scale = 1 if samples.dtype.kind == "f" else 2**page.bitspersample - 1
            shown = samples[..., -1] > full_scale / 2
        for mask in (mask for mask in masks if mask is not page and mask.shape == plane):
            shown = (_decoded(mask)[..., 0] != 0) & (True if shown is None else shown)
        tags, turn = page.tags, int(page.tags.valueof("Orientation", 1))
        packing = dict(re.findall(r'role="(\w+)"[^>]*>([^<]*)', tags.valueof("GDAL_METADATA", "")))
        return Band(
            upright(samples[..., 0], turn),
            None if shown is None else upright(shown, turn),
            tags.valueof("GDAL_NODATA"),
            packing,
        )


def upright(values: np.ndarray, orientation: int) -> np.ndarray:
    """Pixels turned as the tag of TIFF and EXIF says, which is 1 for none."""
    turn = orientation - 1 if 1 <= orientation <= 8 else 0
    values = values.swapaxes(0, 1) if turn >= 4 else values
    return values[:: -1 if turn % 4 >= 2 else 1, :: -1 if turn % 4 in (1, 2) else 1]


def _require_decodable(page: Any) -> None:
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise Refusal(f"it is a TIFF with the compression {name}, which is not supported")
    # tifffile would fill what is missing with zeros. A sparse file of GDAL's leaves out its gaps.
    offsets, counts = (np.array(a, dtype=float) for a in (page.dataoffsets, page.databytecounts))
    is_listed = len(offsets) == len(counts) >= math.prod(page.chunked)
    is_whole = is_listed and ((offsets * counts).all() or "GDAL_NODATA" in page.tags)
    if not (is_whole and (offsets < page.parent.filehandle.size).all()):
        raise Refusal("it is damaged or cut short: some of its pixels are missing")


def _decoded(page: Any) -> np.ndarray:
    """The samples of a page, of shape (rows, columns, bands)."""
    _require_decodable(page)
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise Refusal(
            f"it is a TIFF whose samples of {page.bitspersample} bits are no real numbers"
        )
    if math.prod(page.chunks) > 4 * MOST_PIXELS:
        raise Refusal(f"its tiles have the shape {page.chunks}, which is too large")
    samples = page.asarray(squeeze=False, maxworkers=1)  # (planes, depth, rows, columns, bands)
    return np.moveaxis(samples[:, 0], 0, -1).reshape(*samples.shape[2:4], -1)
