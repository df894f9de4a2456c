"""Polygons from WKT and GeoJSON."""

import json
import re
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import shapely
from shapely.errors import ShapelyError

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.io.readers.outlines.features import Feature, polygons_in
from dolfinx_unfitted.io.readers.outlines.projections import in_metres

__all__ = ["WKT_POLYGON", "geojson_features", "wkt_features"]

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


def wkt_features(text: str, path: Path | None, unit: float | None) -> list[Feature]:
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
    systems = {f"EPSG:{code}" for code in re.findall(r"(?i)SRID=0*([1-9]\d*) *;", text)}
    return _features(geometries, [{}] * len(geometries), path, unit, systems)


def geojson_features(text: str, path: Path, unit: float | None) -> list[Feature]:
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
        holders = [data, *items, *(item.get("geometry") for item in items)]
        systems = set(filter(None, map(_system, holders)))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("its brackets nest too deeply to be GeoJSON") from None
    except (ArithmeticError, AttributeError, LookupError, ShapelyError, TypeError, ValueError) as e:
        raise ValueError(f"not valid GeoJSON ({e!s:.200})") from None
    return _features(geometries, properties, path, unit, systems)


def _system(holder: Any) -> str | None:
    """The coordinate system that an object of GeoJSON declares, in any of its past spellings."""
    declared = holder.get("crs") or holder.get("coordRefSys") if isinstance(holder, dict) else None
    if not isinstance(declared, dict):
        return declared and str(declared)
    own = declared.get("properties") or {}
    if "code" in own:
        return f"{declared.get('type', 'EPSG')}:{own['code']}"
    return str(own.get("name") or own.get("urn") or own.get("href") or json.dumps(declared))


def _features(
    geometries: list[Any],
    properties: list[dict],
    path: Path | None,
    unit: float | None,
    systems: set[str],
) -> list[Feature]:
    areas = [shapely.MultiPolygon(list(polygons_in(geometry))) for geometry in geometries]
    if not (abs(shapely.get_coordinates(geometries)) < _LARGEST / (unit or 1)).all():
        raise ValueError("a coordinate is NaN or too large")
    if unit is None:
        areas, advice = in_metres(areas, systems)
        # Text in a case file is typed in its units, whatever they look like.
        if advice and (path or systems):
            warn(MPI.COMM_SELF, f"{path or 'The WKT'}: {advice}.")
    stem = path.stem if path else ""
    features = []
    for k, (geometry, own) in enumerate(zip(areas, properties, strict=True), 1):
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
