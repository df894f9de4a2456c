"""Regions painted over one another, within a domain."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from dolfinx_unfitted.geometry.curves import polyline
from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.interface import Interface
from dolfinx_unfitted.geometry.loops import SNAP, Loops
from dolfinx_unfitted.geometry.numerics import as_complex
from dolfinx_unfitted.geometry.overlay import Overlay
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.polygons import Polygon, rings_of, without_collinear
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape

__all__ = ["Arrangement", "arrange"]


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The regions of a domain and the interfaces between them.

    Attributes:
        names: The regions in the order of painting, starting with "background".
        interfaces: The smooth curves between regions, inside the domain, each once.
        nodes: Their corners, junctions and ends on the outer boundary, shape (n, 2).
    """

    names: tuple[str, ...]
    interfaces: list[Interface]
    nodes: np.ndarray
    _loops: Loops

    def region_at(self, points: ArrayLike) -> np.ndarray:
        """The region of points (n, 2) in the domain; for one on an interface, either side."""
        z = as_complex(np.asarray(points, dtype=float))
        regions = np.zeros(len(z), dtype=int)
        for shape, inside in self._loops.enclosed(z):
            if shape < len(self.names):
                regions[inside] = shape
        return regions


def arrange(regions: Mapping[str, Any], domain: shapely.Geometry, cell_size: float) -> Arrangement:
    """Paint shapes over one another, and clip them to a domain.

    Args:
        regions: Shapes or Shapely polygons by name. Later ones cover earlier ones.
        domain: A Shapely polygon or multipolygon.
        cell_size: The length that all tolerances are relative to.

    Raises:
        GeometryError: With the name of the region and the coordinates of the fault.
    """
    shapes = _shapes(regions)
    corners = [np.empty(0, dtype=complex)]
    for name, shape in shapes.items():
        if isinstance(shape, Polygon):
            with _blaming(name, cell_size):
                corners.append(shape._corners())
    left, bottom, right, top = domain.bounds
    setting = Setting(
        complex(left, bottom), complex(right, top), cell_size, np.concatenate(corners)
    )

    outlines: list[list[Segments]] = [[]]
    for name, shape in shapes.items():
        with _blaming(name, cell_size):
            outlines.append([loop for loop in shape._loops(setting) if _matters(loop, setting)])
    rings = map(without_collinear, rings_of(domain))
    outlines.append([polyline(np.append(z, z[0])[::-1]) for z in rings])

    names, loops = ("background", *shapes), Loops.gather(outlines)
    return Arrangement(names, *Overlay(loops, names, setting).interfaces(), loops)


def _shapes(regions: Mapping[str, Any]) -> dict[str, Shape]:
    if not isinstance(regions, Mapping):
        raise GeometryError(
            "regions must map names to shapes, such as {'rod': Circle((0, 0), 1)}, not be a "
            f"{type(regions).__name__}."
        )
    for name, shape in regions.items():
        if not isinstance(name, str) or name == "background":
            raise GeometryError(
                f"A region cannot be named {name!r}. Use any text but 'background', which is what "
                "no shape covers."
            )
        if not isinstance(shape, Shape | shapely.Geometry):
            raise GeometryError(
                f"Region {name!r} is a {type(shape).__name__}, not a shape. Use a Circle, Ellipse, "
                "Curve, Spline, LevelSet, Below, LabelImage, Outline, Polygon or Shapely polygon."
            )
    return {name: s if isinstance(s, Shape) else Polygon(s) for name, s in regions.items()}


@contextmanager
def _blaming(name: str, cell_size: float) -> Iterator[None]:
    """Put the name of a region into the errors that its shape raises."""
    try:
        yield
    except Flaw as flaw:
        raise flaw.named(f"region {name!r}", cell_size) from None
    except GeometryError as error:
        raise GeometryError(f"Region {name!r}: {error}") from None


def _matters(loop: Segments, setting: Setting) -> bool:
    """Whether a loop reaches the box around the domain. One that is too small there is refused."""
    left, bottom, right, top = loop.bounds(0)
    low, high = complex(left.min(), bottom.min()), complex(right.max(), top.max())
    clearances = setting.high - low, high - setting.low
    if any(min(z.real, z.imag) < 0 for z in clearances):
        return False
    least = max(setting.smallest_feature, 100 * SNAP * setting.tolerance)
    if abs(high - low) < least:
        raise Flaw(
            (low + high) / 2,
            f"has a part or a hole only {abs(high - low):.2g} across, below the limit of "
            f"{least:.2g}. Remove it, or use smaller cells.",
        )
    return True
