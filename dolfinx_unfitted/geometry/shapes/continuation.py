"""Carrying shapes from the user's box on through the PMLs around it.

A PML is matched only where the medium does not change along its normal. So what ends on a side of
the box, or crosses it, goes straight on from there. Each box is its lower left and upper right
corner, in m.
"""

from typing import Any

import numpy as np
import shapely
import shapely.affinity

from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.shapes.drawings import Drawing
from dolfinx_unfitted.geometry.shapes.images import LabelImage
from dolfinx_unfitted.geometry.shapes.layers import Below, levelled
from dolfinx_unfitted.geometry.shapes.polygons import Polygon

__all__ = ["continued", "drawn_out", "open_sides", "side_tolerance"]


def continued(shape: Any, box: np.ndarray, padded: np.ndarray, overhang: bool = False) -> Any:
    """A layer, polygon or image that goes straight on from the sides of `box` to those of `padded`.

    An image also has its hairpins rounded, and goes on from its last whole pixels in the box, or
    with `overhang` from those that a side cuts through. Anything else comes back as it is.
    """
    box, padded = np.asarray(box, dtype=float), np.asarray(padded, dtype=float)
    if isinstance(shape, Below):
        return _layer(shape, box, padded)
    if isinstance(shape, LabelImage):
        shape, outward = shape._continues[0] if shape._continues else shape, np.c_[[-1, 1]]
        sides = ((shape._box - box) * outward >= -side_tolerance(box)) & (padded != box)
        window, reach = np.where(sides, box, shape._box), np.where(sides, padded, np.nan)
        image = shape._window(window, reach, overhang)
        if image is not shape:
            image._continues = shape, box
        return image
    if isinstance(shape, Polygon | shapely.Geometry):
        return _polygon(shape, box, padded)
    return shape


def side_tolerance(box: np.ndarray) -> float:
    """What comes this close to a side ends on it."""
    return 1e-9 * np.ptp(box, axis=0).min() + 8 * np.spacing(abs(box).max())


def open_sides(bounds: np.ndarray, box: np.ndarray, padded: np.ndarray) -> np.ndarray:
    """Mask, shape (2, 2), of the sides on which some bounds end and a PML begins."""
    return (abs(bounds - box) <= side_tolerance(box)) & (padded != box)


def drawn_out(polygon: shapely.Geometry, box: np.ndarray, padded: np.ndarray) -> shapely.Geometry:
    """A Shapely polygon with a strip on each edge along an open side."""
    for corner, axis in np.argwhere(open_sides(np.reshape(polygon.bounds, (2, 2)), box, padded)):
        strips = []
        for ring in shapely.get_rings(shapely.get_parts(polygon)):
            z = shapely.get_coordinates(ring)
            on_side = abs(z[:, axis] - box[corner, axis]) <= side_tolerance(box)
            for k in np.flatnonzero(on_side[:-1] & on_side[1:]):
                far = z[[k + 1, k]]
                far[:, axis] = padded[corner, axis]
                strips.append(shapely.Polygon([*z[k : k + 2], *far]))
        parts = [polygon, *filter(shapely.is_valid, strips)]
        if polygon.is_valid:
            polygon = shapely.union_all(parts)
        else:  # The mesher mends it, or says where its faults are.
            polygon = shapely.GeometryCollection(list(shapely.get_parts(parts)))
    return polygon


def _layer(layer: Below, box: np.ndarray, padded: np.ndarray) -> Below:
    level, (bottom, top) = layer._level(), box[:, 1]
    if level is not None and level >= top - side_tolerance(box):
        return Below(top + np.ptp(padded[:, 1]))
    if level is not None and level <= bottom + side_tolerance(box):
        return Below(bottom - np.ptp(padded[:, 1]))
    return levelled(layer, *box[:, 0])


def _polygon(shape: Any, box: np.ndarray, padded: np.ndarray) -> Any:
    polygon = shape if isinstance(shape, Polygon) else Polygon(shape)
    geometry = _cropped(polygon._geometry, box, padded)
    if geometry.is_empty:  # what lies only in a PML is put out of its way
        return shapely.affinity.translate(
            polygon._geometry, padded[1, 0] + np.ptp(padded[:, 0]) - polygon._geometry.bounds[0]
        )
    sides = open_sides(np.reshape(geometry.bounds, (2, 2)), box, padded)
    if not sides.any():
        return shape
    (low, high), tolerance = np.where(sides, box, [[-np.inf], [np.inf]]), side_tolerance(box)

    def corners(z: np.ndarray) -> np.ndarray:
        """No spline may enter a PML, not even along an edge that is in line with its strip."""
        beyond = np.maximum(low - as_real(z), as_real(z) - high).max(axis=1)
        beside = np.maximum(np.roll(beyond, 1), np.roll(beyond, -1))
        return polygon._find_corners(z) | (beyond >= -tolerance) | (beside > tolerance)

    result = Drawing(drawn_out(geometry, box, padded), corners)
    result._guesses_corners, result._continues = polygon._guesses_corners, (polygon, box)
    return result


def _cropped(geometry: shapely.Geometry, box: np.ndarray, padded: np.ndarray) -> shapely.Geometry:
    """A polygon without what lies beyond the sides that have a PML."""
    bounds, margin = np.reshape(geometry.bounds, (2, 2)), np.c_[[-1, 1]] * side_tolerance(box)
    crossed = (padded != box) & ((bounds - box - margin) * margin > 0)
    if not (
        crossed.any() and geometry.is_valid and geometry.intersects(shapely.box(*padded.ravel()))
    ):
        return geometry
    window = np.where(crossed, box, bounds + np.c_[[-1, 1]] * np.ptp(padded, axis=0))
    parts = shapely.get_parts(geometry.intersection(shapely.box(*window.ravel())))
    return (
        shapely.multipolygons(parts[shapely.area(parts) > 0])
        if shapely.area(parts).any()
        else shapely.Polygon()
    )
