"""Shapes from any file of outlines. Nothing here is collective."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from dolfinx_unfitted._arguments import is_positive
from dolfinx_unfitted.io.readers.outlines import gis, profiles
from dolfinx_unfitted.io.readers.outlines.features import (
    Feature,
    by_name,
    picked,
    united,
)
from dolfinx_unfitted.io.readers.outlines.svg.page import PIXEL
from dolfinx_unfitted.io.readers.text import FileFormatError, read_text
from dolfinx_unfitted.io.readers.units import si_factor

__all__ = ["is_bathymetry", "parse_wkt", "read_shape", "read_shapes", "unit_length"]

_MEGABYTES, _BINARY_DXF = 128, b"AutoCAD Binary DXF"
# A type in quotes, and under it a count.
_BELLHOP = re.compile(rb"""\s*(['"])[LC][SL]?\1[^\n]*\n\s*\d+[ \t/]*[\r\n!]""")
_CONVERT = {".shp": "GeoJSON", ".gpkg": "GeoJSON", ".kml": "GeoJSON", ".kmz": "GeoJSON"}
_CONVERT |= {".dwg": "DXF", ".step": "DXF", ".stp": "DXF", ".stl": "DXF"}
_CONVERT |= {".svgz": "plain SVG", ".pdf": "SVG", ".eps": "SVG", ".ai": "SVG"}


def read_shapes(path: str | os.PathLike, *, unit: str | float | None = None) -> dict[str, Any]:
    """The shapes in a file by name, in the order of painting: fit for ``regions``.

    The file is WKT, GeoJSON, SVG, DXF, a table of points, a wing section (``.dat``) or Bellhop's
    sea bed or surface (``.bty``, ``.ati``). Every rank that calls this reads it.

    Args:
        path: The file.
        unit: What its coordinates count, whatever it says itself: a name such as ``"mm"``, or a
            length in m, such as the chord of a wing.

    Returns:
        Shapely geometries for WKT, GeoJSON and tables. For a drawing or a wing, each is a `Polygon`
        that keeps the curves, and that ``shapely.geometry.shape`` converts. For Bellhop, a `Below`.
    """
    path, length = Path(path), unit_length(unit, Path(path))
    if is_bathymetry(path):
        with np.errstate(all="ignore"):
            shapes = {path.stem: profiles.read_bathymetry(path, length)}
    else:
        with _blaming(path):
            features = _features(path, length)
            shapes = (
                by_name(features) if features else {path.stem: profiles.read_ring(path, length)}
            )
    # That name is taken by what no shape covers.
    spare = "background"
    while spare in shapes:
        spare += "_"
    return {spare if name == "background" else name: shape for name, shape in shapes.items()}


def read_shape(path: Path, where: Mapping[str, Any], unit: float | None) -> Any:
    """One shape of all in a file that has some properties, for a `unit_length`."""
    with _blaming(path):
        if is_bathymetry(path):
            raise ValueError('a sea bed or surface is no polygon: write shape = "below"')
        if not (features := _features(path, unit)):
            if where:
                raise ValueError("'where' picks among outlines, but this is a table: remove it")
            return profiles.read_ring(path, unit)
        fills = {f.properties["fill"] for f in features if f.filled and f.samples is not None}
        if len(fills) > 1 and not where:
            raise ValueError(
                f"it is painted in {', '.join(sorted(fills)[:8])}: pick a part, as in "
                f'where = {{fill = "{min(fills)}"}}'
            )
        return united(features, picked(features, where))


def parse_wkt(text: str, unit: float | None) -> shapely.Geometry:
    """The union of the polygons in well-known text."""
    with np.errstate(all="ignore"):
        features = _some(gis.wkt_features(text, None, unit))
        return united(features, list(range(len(features))))


def is_bathymetry(path: Path) -> bool:
    """Whether a file is a sea bed or a sea surface of Bellhop's, by its suffix or its start."""
    if path.suffix.lower() in (".bty", ".ati"):
        return True
    return bool(_BELLHOP.match(_head(path)))


def unit_length(unit: str | float | None, path: Path | None) -> float | None:
    """A unit's name or length, as a length in m. Only in an SVG file does a pixel have one."""
    if isinstance(unit, str):
        if unit.strip().lower() == "px" and path and path.suffix.lower() == ".svg":
            return PIXEL
        return si_factor(unit.strip(), "length")
    if not (unit is None or is_positive(unit, below=1e30)):
        raise ValueError(f'the unit is {unit!r:.60}: give a name such as "mm", or a length in m')
    return unit and float(unit)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except FileFormatError:
        raise
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise FileFormatError(f"{path}: {error}") from None


def _features(path: Path, unit: float | None) -> list[Feature]:
    """What a file holds, by its suffix or else by its content. A table of points gives none."""
    suffix = path.suffix.lower()
    if suffix in _CONVERT:
        raise ValueError(f"this format is not read: export it as {_CONVERT[suffix]}")
    is_binary = _head(path).startswith(_BINARY_DXF) and path.stat().st_size <= _MEGABYTES * 10**6
    text = "" if is_binary else read_text(path, _MEGABYTES)
    # The libraries of the two kinds of drawing are slow to import.
    if is_binary or suffix == ".dxf" or re.match(r"\s*+0\s++SECTION\s", text):
        from dolfinx_unfitted.io.readers.outlines.dxf.reader import dxf_features

        return _some(dxf_features(path, text, unit))
    if suffix == ".svg" or re.match(r"\s*+<(?:\?xml|svg|!--|!DOCTYPE svg)", text):
        from dolfinx_unfitted.io.readers.outlines.svg.reader import svg_features

        return _some(svg_features(path, text, unit))
    is_json = re.match(r"[\s\[]*+\{", text)
    if is_json or (suffix in (".geojson", ".json") and not gis.WKT_POLYGON.search(text)):
        return _some(gis.geojson_features(text, path, unit))
    if suffix == ".wkt" or gis.WKT_POLYGON.search(text):
        return _some(gis.wkt_features(text, path, unit))
    return []


def _head(path: Path) -> bytes:
    """The first bytes of a file. A pipe, which can be read only once, gives none."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(200)
    return b""


def _some(features: list[Feature]) -> list[Feature]:
    if not features:
        raise ValueError("there is no polygon in it: close each line into one")
    return features
