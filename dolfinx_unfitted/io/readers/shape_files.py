"""Polygons from WKT and GeoJSON, and labels from images. Nothing here is collective."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import shapely
from shapely.errors import ShapelyError

from dolfinx_unfitted.io.readers.text import UNDECODED, FileFormatError, read_lines

__all__ = ["parse_wkt", "read_labels", "read_polygon", "read_text"]

# Lossless formats that Pillow decodes by itself.
_IMAGE_FORMATS = ("PNG", "TIFF", "BMP", "GIF", "PPM")
_GEOMETRY = re.compile(r"\b(?=(?:MULTI)?POLYGON\b|GEOMETRYCOLLECTION\b)", re.IGNORECASE)


def read_text(path: Path) -> str:
    """A file's text in any encoding that `read_lines` knows, with each line where it was."""
    lines = dict(read_lines(path))
    return "".join(lines.get(k + 1, "") + "\n" for k in range(max(lines, default=0)))


def read_polygon(path: Path, where: Mapping[str, Any]) -> shapely.Geometry:
    """The union of the polygons in a WKT or GeoJSON file. Coordinates are taken as they stand.

    Args:
        path: The file, whose content tells its format.
        where: The properties that a GeoJSON feature must have to be taken.
    """
    text = read_text(path)
    try:
        if "{" in text:
            return _union(_features(json.loads(text), where))
        if where:
            raise ValueError("'where' picks features of GeoJSON, but this is WKT: remove it")
        return parse_wkt(text)
    except json.JSONDecodeError as error:
        raise FileFormatError.at(path, error.lineno, f"not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise FileFormatError(f"{path}: {error}") from None


def parse_wkt(text: str) -> shapely.Geometry:
    """The union of one or more geometries in well-known text."""
    text = re.sub(r"(?im)^\s*#.*|SRID=\d+;|\"", "", text).replace("\u00a0", " ").strip()
    pieces = [""]
    for piece in _GEOMETRY.split(text):
        whole = pieces[-1].count("(") == pieces[-1].count(")") > 0
        pieces += [piece] if whole else [pieces.pop() + piece]
    try:
        with np.errstate(invalid="ignore"):
            return _union([shapely.from_wkt(piece.strip().rstrip(",;")) for piece in pieces])
    except (ShapelyError, NotImplementedError) as error:
        raise ValueError(f"not a polygon in WKT ({str(error).strip()})") from None


def _features(data: Any, where: Mapping[str, Any]) -> list[shapely.Geometry]:
    try:
        features = data.get("features", [data]) if isinstance(data, dict) else data
        properties = [_composed(feature.get("properties") or {}) for feature in features]
        taken = [
            feature.get("geometry", feature)
            for feature, own in zip(features, properties, strict=True)
            if _composed(where).items() <= own.items()
        ]
        geometries = [shapely.geometry.shape(geometry) for geometry in taken if geometry]
    except (AttributeError, LookupError, ShapelyError, TypeError, ValueError) as error:
        raise ValueError(f"not valid GeoJSON ({error})") from None
    found = [{key: own.get(key) for key in where} for own in properties]
    if UNDECODED in str(found) and not str(where).isascii():
        raise ValueError("its properties are in an unknown encoding: save it as UTF-8")
    if where and not geometries:
        raise ValueError(f"no feature has the properties {dict(where)}; the first have {found[:8]}")
    return geometries


def _composed(properties: Mapping[str, Any]) -> dict[str, Any]:
    """Some systems store an accent apart from its letter."""
    return {k: normalize("NFC", v) if isinstance(v, str) else v for k, v in properties.items()}


def _union(geometries: list[shapely.Geometry]) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(geometries or [None])))
    polygons = parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
    if not len(polygons):
        raise ValueError("there is no polygon in it: close each line into one")
    # An invalid one is passed on for the mesher to say where its fault is.
    invalid = polygons[~shapely.is_valid(polygons)]
    return invalid[0] if len(invalid) else shapely.union_all(polygons)


def read_labels(path: Path, *, colours: bool = False) -> np.ndarray:
    """The labels in a lossless image or a NumPy ``.npy`` file, with the first row at the top.

    They are the grey values or, in an image with a palette of other colours, the indices.

    Args:
        path: The file.
        colours: Whether to take each pixel's colour 0xRRGGBB instead.
    """
    from PIL import Image

    try:
        with path.open("rb") as file:
            if file.read(6) == b"\x93NUMPY":
                return np.load(path, allow_pickle=False)
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(path, formats=_IMAGE_FORMATS) as image:
                frames, values = getattr(image, "n_frames", 1), np.asarray(image)
                palette, rgba = image.mode == "P", np.asarray(image.convert("RGBA"))
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise FileFormatError(f"{path} has too many pixels: scale it down") from None
    except (OSError, ValueError, EOFError, SyntaxError) as error:
        raise FileFormatError(
            f"cannot read {path} as an array of numbers (.npy) or a lossless image "
            f"({', '.join(_IMAGE_FORMATS)}): save it as one of these"
        ) from error
    if frames > 1:
        raise FileFormatError(f"{path} is a stack of {frames} images: save one slice")

    red, green, blue, opacity = np.moveaxis(rgba, 2, 0)
    grey, visible = np.array_equal(red, green) and np.array_equal(red, blue), opacity > 127
    if colours:
        return np.where(visible, rgba[..., :3] @ np.array([2**16, 2**8, 1], np.int32), -1)
    if values.ndim == 2 and not (palette and grey):
        return values
    if not (grey and visible.all()):
        raise FileFormatError(
            f'{path} has colours or transparency: name the region\'s, as in label = "#ff0000"'
        )
    return red
