"""The named areas in a file, and how several of them make one shape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np
import shapely

from dolfinx_unfitted.geometry.shapes.drawings import sampled_drawing
from dolfinx_unfitted.io.readers.text import UNDECODED

__all__ = ["Feature", "alternating", "by_name", "containments", "picked", "polygons_in", "united"]

# An outline lies within another if this share of its area does. The chords of two curves that
# touch cross a little.
_WITHIN = 0.999


@dataclass(frozen=True, eq=False)
class Feature:
    """An area in a file.

    Attributes:
        name: What the file calls it. Several may share one.
        properties: What else the file says of it.
        geometry: A Shapely polygon or multipolygon, in m.
        samples: The vertices x + iy that lie within curves, or None if the format has no curves.
        filled: False for a bare outline, which is a hole if it lies within another.
    """

    name: str
    properties: Mapping[str, Any]
    geometry: shapely.Geometry
    samples: np.ndarray | None = None
    filled: bool = True


def polygons_in(geometry: Any) -> np.ndarray:
    """The polygons in some Shapely geometries, without the lines and points."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


def by_name(features: Sequence[Feature]) -> dict[str, Any]:
    """A shape for each name, in the order of painting."""
    features = _in_painting_order(features)
    places: dict[str, list[int]] = {}
    for k, feature in enumerate(features):
        if UNDECODED in feature.name:
            raise ValueError(f"{feature.name!r:.60} is in an unknown encoding: save it as UTF-8")
        name = " ".join(normalize("NFC", feature.name).replace("\0", "").split())
        places.setdefault(name, []).append(k)
    # Paint is ordered by its last stroke, and outlines by the outermost.
    order = sorted(places.items(), key=lambda item: item[1][-features[item[1][0]].filled])
    return {name: united(features, own, own[-1]) for name, own in order}


def picked(features: Sequence[Feature], where: Mapping[str, Any]) -> list[int]:
    """The places of the features that have some properties: exactly, or else in any letter case."""
    found = [{"name": feature.name, **feature.properties} for feature in features]
    if UNDECODED in str([[own.get(key) for key in where] for own in found]) and not (
        str(where).isascii()
    ):
        raise ValueError("its properties are in an unknown encoding: save it as UTF-8")
    for spelling in _composed, _folded:
        wanted = spelling(where).items()
        if places := [k for k, own in enumerate(found) if wanted <= spelling(own).items()]:
            return places
    seen = list(dict.fromkeys(str({k: own[k] for k in where if k in own} or own) for own in found))
    raise ValueError(f"nothing in it has the properties {dict(where)}: there are {seen[:8]!s:.400}")


def united(features: Sequence[Feature], places: Sequence[int], until: int | None = None) -> Any:
    """The shape that the features at some rising places make.

    It is a Shapely geometry if the format has no curves. In a drawing, it leaves out what the other
    features before the place `until` paint over.
    """
    own = [features[k] for k in places]
    if own[0].samples is None:
        parts = polygons_in([feature.geometry for feature in own])
        # The mesher mends an invalid one, or says where its faults are.
        return shapely.union_all(parts) if shapely.is_valid(parts).all() else _as_one(parts)
    others = np.setdiff1d(np.arange(places[0], len(features) if until is None else until), places)
    others = others[[features[k].filled for k in others]] if len(others) else others
    covers = shapely.STRtree([features[k].geometry for k in others])
    seen = [alternating([f.geometry for f in own if not f.filled])]
    for place, feature in zip(places, own, strict=True):
        if feature.filled:
            near = covers.query(feature.geometry)
            seen.append(feature.geometry - _union(covers.geometries[near[others[near] > place]]))
    # The loops of one layer share their samples.
    samples: dict[int, Any] = {
        id(f.samples): f.samples for f in [*own, *(features[k] for k in others)]
    }
    return sampled_drawing(_as_one(polygons_in(_union(seen))), np.hstack([*samples.values()]))


def _union(geometries: Any) -> shapely.Geometry:
    parts = [shapely.Polygon(), *geometries]
    try:
        return shapely.union_all(parts)
    except shapely.errors.GEOSException:  # Edges differ by round-off, which a fine grid removes.
        spacing = 1e-13 * abs(shapely.get_coordinates(parts)).max()
        return shapely.union_all(polygons_in(shapely.make_valid(parts)), grid_size=spacing)


def _as_one(parts: np.ndarray) -> shapely.Geometry:
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))


def containments(outer: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (i, j) for which inner[j] lies within outer[i]."""
    i, j = shapely.STRtree(inner).query(outer, "intersects")
    large = (shapely.area(outer[i]) >= _WITHIN * shapely.area(inner[j])) & (outer[i] != inner[j])
    i, j = i[large], j[large]
    shared = shapely.area(shapely.intersection(outer[i], inner[j]))
    within = shared >= _WITHIN * shapely.area(inner[j])
    return i[within], j[within]


def alternating(loops: Sequence[shapely.Geometry], levels: int | None = None) -> shapely.Geometry:
    """The area in which a loop within another is a hole, and one within that an island.

    Args:
        loops: The insides of the loops.
        levels: How many levels of nesting count. By default all do.
    """
    outlines = np.array(list(dict.fromkeys(map(shapely.normalize, loops))), dtype=object)
    outer, inner = containments(outlines, outlines)
    areas = shapely.area(outlines)
    # What is drawn twice counts once.
    twins = areas[outer] < areas[inner] * (1 + 1e-5)
    spare = np.isin(np.arange(len(outlines)), np.maximum(outer, inner)[twins])
    depths = np.bincount(inner[~spare[outer]], minlength=len(outlines))
    result = shapely.Polygon()
    for depth in np.unique(depths[~spare])[:levels]:
        level = shapely.union_all(outlines[~spare & (depths == depth)])
        result = result - level if depth % 2 else result | level
    return result


def _in_painting_order(features: Sequence[Feature]) -> list[Feature]:
    """A bare outline hides nothing in the picture, so it comes before all that it surrounds."""
    filled, bare = ([f for f in features if f.filled == kind] for kind in (True, False))
    outer, inner = containments(
        *(np.array([f.geometry for f in group], dtype=object) for group in (bare, filled))
    )
    before = np.full(len(bare), len(filled))
    np.minimum.at(before, outer, inner)
    keys = {f: (k, 0.0) for k, f in enumerate(filled)}
    keys |= {f: (k, -f.geometry.area) for k, f in zip(before, bare, strict=True)}
    return sorted(features, key=keys.__getitem__)


def _composed(properties: Mapping[str, Any]) -> dict[str, Any]:
    """Some systems store an accent apart from its letter."""
    return {k: normalize("NFC", v) if isinstance(v, str) else v for k, v in properties.items()}


def _folded(properties: Mapping[str, Any]) -> dict[str, str]:
    return {k.casefold(): str(v).strip().casefold() for k, v in _composed(properties).items()}
