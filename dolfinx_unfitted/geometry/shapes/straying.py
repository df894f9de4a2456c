"""The warning that a polygon which was taken for a curve has been moved by much."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.layers import MOST_STRAYING
from dolfinx_unfitted.geometry.shapes.polygons import Polygon
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape

__all__ = ["straying"]


def straying(
    shapes: Mapping[str, Shape], outlines: Sequence[list[Segments]], setting: Setting
) -> str | None:
    """Says where the guessed splines of polygons are furthest from their edges, if that is far."""
    worst, advice = MOST_STRAYING * setting.cell_size, None
    low, high = as_real(np.array([setting.low, setting.high]))
    for (name, shape), loops in zip(shapes.items(), outlines, strict=True):
        if not (isinstance(shape, Polygon) and shape._guesses_corners and loops):
            continue
        segments = Segments.join(loops)
        points = as_real(segments.point(0.0)[segments.coefficients[:, 2:].any(axis=1)])
        points = points[((low <= points) & (points <= high)).all(axis=1)]
        if not len(points):
            continue
        ends = np.concatenate([np.c_[z, np.roll(z, -1)] for z, _ in shape._marked_rings()])
        edges = shapely.STRtree(shapely.linestrings(as_real(ends)))
        _, gaps = edges.query_nearest(shapely.points(points), None, True, all_matches=False)
        if gaps.max() > worst:
            worst, (x, y) = gaps.max(), points[gaps.argmax()]
            advice = (
                f"Near ({x:.6g}, {y:.6g}), the polygon {name!r} is taken for a smooth curve, which "
                f"strays {worst:.3g} m from its edges. Give it corner_degrees: 0 for straight "
                "edges, or 15 if the curve is meant."
            )
    return advice
