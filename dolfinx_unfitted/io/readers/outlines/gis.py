"""Polygons from WKT and GeoJSON."""

import json
import re
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError

from dolfinx_unfitted.io.readers.outlines.features import Feature, polygons_in

__all__ = ["WKT_POLYGON", "degrees_advice", "geojson_features", "wkt_features"]

WKT_POLYGON = re.compile(r"POLYGON\s{0,9}[ZM]{0,2}\s{0,9}\(\s{0,99}\(", re.IGNORECASE)

_DEEPEST, _LARGEST = 32, 1e30
_WKT_KINDS = "POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION|CURVE|SURFACE|CIRCULARSTRING|TRIANGLE"
_WKT_START = re.compile(
    rf"\b(?:MULTI|CURVE|COMPOUND)?(?:{_WKT_KINDS})\s*+[ZM]{{0,2}}\s*+\(", re.IGNORECASE
)
# Between two geometries may stand titles and other columns, but not what is left of a third.
_WKT_REMNANT = re.compile(r"\(\s*+\(|\)\s*+\)|[(,]\s*+[-+.\d]++ ++[-+.\d]++\s*+[,)]")
# Lines without a bracket before the JSON, and a code fence after it.
_TITLES = re.compile(r"\A(?:[^\n\[{]*+\n)++|^```\s*+\Z", re.MULTILINE)
# WGS 84, ETRS89, NAD83, NAD27 and GDA94.
_IN_DEGREES = re.compile(r"CRS:?84|\b(?:4326|4979|4258|4269|4267|4283)\b")
_PROJECT = (
    "project them to metres, as with `ogr2ogr -t_srs EPSG:{code} new.geojson old.geojson` or "
    'GeoPandas\' to_crs({code}). If they are metres already, give unit = "m"'
)


def wkt_features(text: str, stem: str, unit: float | None) -> list[Feature]:
    """A feature for each geometry in well-known text that has an area."""
    text = re.sub(r"(?m)^[ \t]*+#.*", "", text).replace("\u00a0", " ").replace("\u2212", "-")
    marks = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    places = np.flatnonzero((marks == ord("(")) | (marks == ord(")")))
    depths = np.cumsum(np.where(marks[places] == ord("("), 1, -1))
    if depths.max(initial=0) > _DEEPEST:
        raise ValueError(f"its brackets nest {depths.max():,} deep, and the limit is {_DEEPEST}")
    if depths.min(initial=0) < 0 or depths[-1:].any():
        raise ValueError("not a polygon in WKT: its brackets do not match. Is it cut short?")
    closings, geometries, end = places[depths == 0], [], 0
    while True:
        start = _WKT_START.search(text, end)
        if remnant := _WKT_REMNANT.search(text, end, start.start() if start else len(text)):
            near = " ".join(text[max(remnant.start() - 20, 0) : remnant.end()][:60].split())
            raise ValueError(f"not a polygon in WKT, near {near!r}")
        if not start:
            break
        end = closings[np.searchsorted(closings, start.end())] + 1
        try:
            geometries.append(shapely.from_wkt(text[start.start() : end]))
        except (ShapelyError, NotImplementedError) as error:
            raise ValueError(f"not a polygon in WKT ({str(error).strip():.200})") from None
    system = re.search(r"(?i)SRID=(\d+);", text)
    return _features(geometries, [{}] * len(geometries), stem, unit, system[1] if system else "")


def geojson_features(text: str, stem: str, unit: float | None) -> list[Feature]:
    """The features of GeoJSON that have an area."""
    try:
        data = json.loads(_TITLES.sub(lambda title: "\n" * title[0].count("\n"), text))
        items = data.get("features", [data]) if isinstance(data, dict) else data
        items = [item for item in items if item.get("geometry", item)]
        geometries = [shapely.geometry.shape(item.get("geometry", item)) for item in items]
        properties = [
            {key: item[key] for key in item.keys() & {"id"}} | (item.get("properties") or {})
            for item in items
        ]
        system = str(data.get("crs", "")) if isinstance(data, dict) else ""
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("its brackets nest too deeply to be GeoJSON") from None
    except (ArithmeticError, AttributeError, LookupError, ShapelyError, TypeError, ValueError) as e:
        raise ValueError(f"not valid GeoJSON ({e!s:.200})") from None
    return _features(geometries, properties, stem, unit, system)


def degrees_advice(features: list[Feature]) -> str | None:
    """Says so if coordinates look like a place on the globe: small, far out and of many digits."""
    points = shapely.get_coordinates([feature.geometry for feature in features])
    distance, size = abs(points).min(axis=0).max(), np.ptp(points, axis=0).max()
    precise = abs(points - points.round(1)).max() > 1e-9
    if _on_globe(points) and precise and distance > max(2 * size, 5):
        x, y = points.mean(axis=0)
        return (
            f"its coordinates, about ({x:.4g}, {y:.4g}), look like longitude and latitude, but are "
            f"taken as metres: {_PROJECT.format(code=_utm_code(points))}"
        )
    return None


def _features(
    geometries: list[Any], properties: list[dict], stem: str, unit: float | None, system: str
) -> list[Feature]:
    points = shapely.get_coordinates(geometries)
    if not (abs(points) < _LARGEST / (unit or 1)).all():
        raise ValueError("a coordinate is NaN or too large")
    if unit is None and _IN_DEGREES.search(system) and _on_globe(points):
        remedy = _PROJECT.format(code=_utm_code(points))
        raise ValueError(f"its coordinates are longitude and latitude: {remedy}")
    features = []
    for k, (geometry, own) in enumerate(zip(geometries, properties, strict=True), 1):
        parts = polygons_in(shapely.transform(geometry, lambda points: points * (unit or 1)))
        if len(parts):
            known = {key.lower(): _text(own[key]) for key in own if own[key] is not None}
            unnamed = f"{stem} {k}" if len(geometries) > 1 else stem
            name = known.get("name") or known.get("id") or unnamed
            features.append(Feature(name, own, shapely.multipolygons(parts)))
    return features


def _text(value: Any) -> str:
    """A property as a name. Some programs write every whole number with a point."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _on_globe(points: np.ndarray) -> bool:
    return len(points) > 0 and bool((abs(points) <= (360, 90)).all())


def _utm_code(points: np.ndarray) -> int:
    """The EPSG code of the UTM zone in which some longitudes and latitudes lie."""
    longitude, latitude = (points.min(axis=0) + points.max(axis=0)) / 2
    return (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
