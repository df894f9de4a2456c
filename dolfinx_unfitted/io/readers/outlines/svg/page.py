"""The page of an SVG drawing: its true size, and where its corner lies."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from dolfinx_unfitted.io.readers.outlines.drawing import NO_UNIT
from dolfinx_unfitted.io.readers.outlines.svg.coordinates import (
    INCHES,
    Viewport,
    affine,
    fitted,
    quantity,
    view_box,
)

__all__ = ["INKSCAPE", "PIXEL", "Page", "missing_unit", "read_page"]

INKSCAPE = "{http://www.inkscape.org/namespaces/inkscape}"
_INCH = 0.0254
PIXEL = _INCH / 96
"""The length of a CSS pixel, in m."""

# A page and its viewBox have one proportion if the two differ by no more than rounding does.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Page:
    """The outermost viewport.

    Attributes:
        viewport: What lengths on it refer to.
        corner: Its bottom left, in user units.
        size: Its width and height in user units, each NaN if the file does not give it.
        scales: The length in m of a user unit along x and y, or None if the file does not say.
    """

    viewport: Viewport
    corner: np.ndarray
    size: np.ndarray
    scales: np.ndarray | None

    def to_metres(self, unit: float | None) -> np.ndarray:
        """The matrix from user units to m, with y upward from the bottom left."""
        x, y = self._scales(unit)
        return affine(a=x, d=-y, e=-x * self.corner[0], f=y * self.corner[1])

    def sheet(self, unit: float | None) -> shapely.Polygon | None:
        """The page in m, if it has a size."""
        size = self.size * self._scales(unit)
        return shapely.box(0, 0, *size) if np.isfinite(size).all() else None

    def _scales(self, unit: float | None) -> np.ndarray:
        scales = np.full(2, unit) if unit else self.scales
        assert scales is not None
        return scales


def read_page(root: Element) -> Page:
    """The page that the attributes of the outermost element describe."""
    version = re.match(r"0\.(\d\d)(\+devel)?", root.get(f"{INKSCAPE}version", ""))
    # Inkscape counted 90 pixels to the inch until the work on version 0.92 began.
    is_old = bool(version and int(version[1]) + bool(version[2]) < 92)
    resolution = 90 if is_old else 96
    pixels = {"": 1, "px": 1} | {unit: resolution * inches for unit, inches in INCHES.items()}
    given = [quantity(root.get(key, "")) for key in ("width", "height")]
    size = np.array([value * pixels.get(unit, np.nan) for value, unit in given])
    if (size <= 0).any() or np.isinf(size).any():
        raise ValueError("its page has no size")
    is_true = any(unit in INCHES for _, unit in given) or (is_old and not np.isnan(size).all())
    pixel = np.full(2, _INCH / resolution) if is_true else None
    if (box := view_box(root.attrib)) is None:
        corner = np.array([0, np.nan_to_num(size[1])])
        return Page(Viewport(size[0], size[1], resolution), corner, size, pixel)

    ratios = size / box[2:]
    if np.isnan(ratios).any() or abs(ratios[0] / ratios[1] - 1) <= _ROUNDING:
        pick = np.fmax if "slice" in root.get("preserveAspectRatio", "") else np.fmin
        scales, top_left, size = np.full(2, pick(*ratios)), box[:2], box[2:]
    else:
        fit = fitted(box, size, root.attrib)
        scales = fit.diagonal()[:2]
        top_left, size = -fit[:2, 2] / scales, size / scales
    corner = top_left + np.array([0, size[1]])
    viewport = Viewport(box[2], box[3], resolution)
    return Page(viewport, corner, size, None if pixel is None else pixel * scales)


def missing_unit(text: str) -> str:
    """What to say of a drawing in pixels."""
    if re.search(r"Adobe ?Illustrator", text[:10_000]):
        return (
            'it does not say how long its units are: Illustrator counts points, so give unit "pt"'
        )
    return f'{NO_UNIT}, or "px" for 1/96 inch'
