"""The windows through which parts of a drawing are seen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from dolfinx_unfitted.io.readers.outlines.features import Feature, polygons_in
from dolfinx_unfitted.io.readers.outlines.strokes import Stroke, filled, samples_of, welded

__all__ = ["Clip", "clip_of", "clipped"]

# A window that hides no more than this share of an area only runs along its edge.
_ROUND_OFF = 1e-11


@dataclass(frozen=True, eq=False)
class Clip:
    """An area in m, and those of its vertices x + iy that lie within curves."""

    area: shapely.Geometry
    samples: np.ndarray

    def within(self, clips: Sequence["Clip"]) -> "Clip":
        """The part that is seen through all of some windows."""
        area, samples = self.area, self.samples
        for clip in clips:
            seen = shapely.multipolygons(polygons_in(area & clip.area)) or shapely.Polygon()
            if seen.area < (1 - _ROUND_OFF) * area.area:
                area, samples = seen, np.append(samples, clip.samples)
        return Clip(area, samples)


def clip_of(strokes: Sequence[Stroke], *, even_odd: bool) -> Clip:
    """The window that some strokes enclose."""
    strokes = [line for _, line in welded(enumerate(strokes))]
    return Clip(filled(strokes, even_odd=even_odd), samples_of(strokes))


def clipped(features: Sequence[Feature], clips: Sequence[Clip]) -> Iterator[Feature]:
    """What is seen of some areas through some windows."""
    for feature in features:
        assert feature.samples is not None
        seen = Clip(feature.geometry, feature.samples).within(clips)
        if seen.area.area > 0:
            yield replace(feature, geometry=seen.area, samples=seen.samples)
