"""Receivers that little sound reaches, whose traces need a finer grid.

Sound creeps around a soft body so poorly that a wavelength behind it a thousandth may be left, and
the grid's own short waves get there more easily. Inside a far denser or lighter fluid, a trace is
mostly the ringing of that body, at frequencies that are weak elsewhere.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import shapely

from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.geometry.details import Details
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.model.features import Features
from dolfinx_unfitted.model.sources import AnySource, PlaneWave, PointSource, Transducer, curve_of

__all__ = ["hides_a_receiver", "shadowed"]

# A region is soft to a fluid that is so many times denser.
_DENSER = 50
# It casts a shadow if a ray spends so much of a typical wavelength in it.
_DEPTH = 0.1
# Of many sources and receivers, so many are looked at.
_MOST_SOURCES, _MOST_RECEIVERS = 8, 500


def hides_a_receiver(
    design: Design, sources: Sequence[AnySource], shapes: Callable[[], Mapping[str, Any]]
) -> bool:
    """Whether any receiver of a design is hidden. Shapes are traced only if need be."""
    features = design.features
    if not (features and len(features.receivers) and _has_soft_parts(features)):
        return False
    # What is wrong with the shapes is told when they are meshed.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        box, tolerance = shapely.box(*design.box.ravel()), design.options["tolerance"]
        details = Details(arrange(shapes(), box, features.cell, tolerance), box)
        return bool(len(shadowed(features, details, sources, np.array(features.receivers))))
    return False


def shadowed(
    features: Features, details: Details, sources: Sequence[AnySource], points: np.ndarray
) -> np.ndarray:
    """Those of some points (n, 2) that are hidden from all the sources."""
    if not (sources and len(points) and _has_soft_parts(features)):
        return points[:0]
    points, (density, speed) = _some(points, _MOST_RECEIVERS), features.media(details)
    own, ends = details.region_at(points), as_complex(points)
    hidden = (density[own] > 0) & (density[own] < np.inf)
    for source in _some(sources, _MOST_SOURCES):
        if (starts := _origins(source, ends, details.diameter)) is None:
            return points[:0]
        k, crossings = details.crossings(starts, ends)
        soft = _DENSER * density[crossings.sides].min(axis=1) < density[own[k]]
        first, last = np.full((2, len(ends)), [[np.inf], [-np.inf]])
        np.minimum.at(first, k[soft], crossings.lengths[soft])
        np.maximum.at(last, k[soft], crossings.lengths[soft])
        behind = last - first > _DEPTH * 2 * np.pi * speed[own] / features.omega
        there = density[details.region_at(as_real(starts))]
        low, high = np.sort([density[own], there], axis=0)
        hidden &= behind | ((low > 0) & (_DENSER * low < high) & (high < np.inf))
    return points[hidden]


def _has_soft_parts(features: Features) -> bool:
    densities = [density for density, _ in features.fluids.values()]
    return bool(features.soft) or _DENSER * min(densities) < max(densities)


def _origins(source: AnySource, ends: np.ndarray, far: float) -> np.ndarray | None:
    """Where the sound that goes straight to some points starts; None if it may start anywhere."""
    if isinstance(source, PlaneWave):
        return ends - far * complex(*source.direction)
    if isinstance(source, PointSource):
        return np.full(len(ends), complex(*source.position))
    if isinstance(source, Transducer):
        starts = np.concatenate([curve_of(source).point(u) for u in (0.0, 0.5, 1.0)])
        return starts[abs(ends[:, None] - starts).argmin(axis=1)]
    return None


def _some(items: Any, most: int) -> Any:
    return items[:: len(items) // most + 1]
