"""From the coordinates of a map to true metres, by pyproj."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

__all__ = ["in_metres"]

# A projection is kept if its lengths are this close to those on the ground. National grids are.
_TRUE = 5e-3
_AS_THEY_ARE = 'If they are metres already, give unit = "m"'
_PROJECT = (
    "project them to metres, as with `ogr2ogr -t_srs EPSG:{code} new.geojson old.geojson` or "
    f"GeoPandas' to_crs({{code}}). {_AS_THEY_ARE}"
)

type _Map = Callable[[np.ndarray], np.ndarray]


def in_metres(areas: list[Any], systems: set[str]) -> tuple[list[Any], str | None]:
    """Some Shapely geometries in m, and what the user should know of that.

    Args:
        areas: In the coordinates of a file, with the easting first.
        systems: The names of the coordinate systems that it declares.
    """
    points = shapely.get_coordinates(areas)
    if not len(points):
        return areas, None
    if not systems:
        return areas, _degrees_advice(points)
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    name = min(systems)
    try:
        system = CRS(name)
        if others := [other for other in systems if not CRS(other).equals(system)]:
            raise ValueError(f"it is in both {name!r:.60} and {others[0]!r:.60}: project it to one")
        convert, advice = _conversion(system.to_2d(), points)
    except ProjError:
        names = " and ".join(f"{name!r:.80}" for name in sorted(systems)[:2])
        raise ValueError(f"its coordinate system {names} is not known. {_AS_THEY_ARE}") from None
    return list(shapely.transform(areas, convert)), advice


def _conversion(system: Any, points: np.ndarray) -> tuple[_Map, str | None]:
    name = " ".join(f"{system.name:.60}".split())
    if system.is_geographic:
        if _on_globe(points):
            remedy = _PROJECT.format(code=_utm_code(points))
            raise ValueError(f"its coordinates are longitude and latitude: {remedy}")
        advice = f"its coordinates cannot be the degrees of {name}, and are taken as metres"
        return lambda xy: xy, f'{advice}: give unit = "m" if they are'
    if not (system.is_projected or system.is_engineering):
        raise ValueError(f"its coordinate system, {name}, is no map: project it to one in metres")
    unit = system.axis_info[0].unit_conversion_factor
    places = points[np.unique([*points.argmin(axis=0), *points.argmax(axis=0)])]
    if system.is_engineering:
        return lambda xy: xy * unit, None
    degrees = _between(system, 4326)(places)
    if not _on_globe(degrees):
        raise ValueError(f"its coordinates lie outside its system, {name}. {_AS_THEY_ARE}")
    to_own = _between(4326, system)
    if (stretch := _stretch(lambda xy: to_own(xy) * unit, degrees)) <= _TRUE:
        return lambda xy: xy * unit, None
    code = _utm_code(degrees)
    fault = f"changes lengths by {stretch:.1%}" if np.isfinite(stretch) else "mirrors the map"
    if not _stretch(_between(4326, code), degrees) <= _TRUE:
        raise ValueError(
            f"its system, {name}, {fault}, and it is too wide for a UTM zone: project it to a "
            'system that suits it, and give unit = "m"'
        )
    return _between(system, code), (
        f"its system, {name}, {fault}, so it is projected to the UTM zone EPSG:{code}. Give the "
        "box, the sources and the receivers in that"
    )


def _between(source: Any, target: Any) -> _Map:
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    return lambda xy: np.column_stack(transformer.transform(*xy.T.tolist()))


def _stretch(project: _Map, degrees: np.ndarray) -> float:
    """The largest relative error of a length near some places; infinite if the map is mirrored."""
    from pyproj import Geod

    step, ones = 10.0, np.ones(len(degrees))
    earth, (longitudes, latitudes) = Geod(ellps="WGS84"), degrees.T
    east, north = (
        project(np.column_stack(earth.fwd(longitudes, latitudes, ones * way, ones * step)[:2]))
        for way in (90, 0)
    )
    jacobians = (np.stack([east, north], axis=2) - project(degrees)[..., None]) / step
    if not (np.isfinite(jacobians).all() and (np.linalg.det(jacobians) > 0).all()):
        return np.inf
    return float(abs(np.linalg.svdvals(jacobians) - 1).max())


def _degrees_advice(points: np.ndarray) -> str | None:
    """Says so if coordinates look like a place on the globe: small, far out and of many digits."""
    distance, size = abs(points).min(axis=0).max(), np.ptp(points, axis=0).max()
    precise = abs(points - points.round(1)).max() > 1e-9
    if _on_globe(points) and precise and distance > max(2 * size, 5):
        x, y = points.mean(axis=0)
        return (
            f"its coordinates, about ({x:.4g}, {y:.4g}), look like longitude and latitude, but are "
            f"taken as metres: {_PROJECT.format(code=_utm_code(points))}"
        )
    return None


def _on_globe(points: np.ndarray) -> bool:
    return bool((abs(points) <= (360, 90)).all())


def _utm_code(points: np.ndarray) -> int:
    """The EPSG code of the UTM zone in which some longitudes and latitudes lie."""
    longitude, latitude = (points.min(axis=0) + points.max(axis=0)) / 2
    return (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
