"""Regions painted over one another, within a domain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
import shapely
from numpy.typing import ArrayLike

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted.geometry.crossings import self_crossings
from dolfinx_unfitted.geometry.curves import polyline
from dolfinx_unfitted.geometry.errors import Faults, Flaw, GeometryError
from dolfinx_unfitted.geometry.graph import Graph
from dolfinx_unfitted.geometry.interface import Interface
from dolfinx_unfitted.geometry.loops import SNAP, Loops
from dolfinx_unfitted.geometry.numerics import EPSILON, as_complex
from dolfinx_unfitted.geometry.overlay import CROSSES_ITSELF, Overlay
from dolfinx_unfitted.geometry.segments import Segments
from dolfinx_unfitted.geometry.shapes.images import LabelImage
from dolfinx_unfitted.geometry.shapes.polygons import (
    Polygon,
    partings,
    rings_of,
    without_collinear,
)
from dolfinx_unfitted.geometry.shapes.smooth import Setting, Shape
from dolfinx_unfitted.geometry.shapes.straying import straying
from dolfinx_unfitted.geometry.tidying import Report, Tolerance, Tolerances, tidy

__all__ = ["Arrangement", "arrange"]


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The regions of a domain and the interfaces between them.

    Attributes:
        names: The regions in the order of painting, starting with "background".
        interfaces: The smooth curves between regions, inside the domain, each once.
        nodes: Their corners, junctions and ends on the outer boundary, shape (n, 2).
        tidied: What a tolerance has changed, if there was one.
    """

    names: tuple[str, ...]
    interfaces: list[Interface]
    nodes: np.ndarray
    _graph: Graph
    tidied: Report | None = None

    def region_at(self, points: ArrayLike) -> np.ndarray:
        """The region of points (n, 2) in the domain; for one on interfaces, any that it touches."""
        # A ray from a vertex would count only some of the edges there, so all start a little aside.
        aside = 16 * EPSILON * abs(self._graph.start).max() * np.exp(1j)
        regions = self._graph.region_at(as_complex(np.asarray(points, dtype=float)) + aside)
        return np.where((regions >= 0) & (regions < len(self.names)), regions, 0)


def arrange(
    regions: Mapping[str, Any],
    domain: shapely.Geometry,
    cell_size: float,
    tolerance: Tolerance | None = None,
) -> Arrangement:
    """Paint shapes over one another, and clip them to a domain.

    Args:
        regions: Shapes or Shapely polygons by name. Later ones cover earlier ones.
        domain: A Shapely polygon or multipolygon.
        cell_size: The length that round-off is relative to.
        tolerance: How far outlines may move to be rid of a detail. With None they stay as they
            are, and cusps and very sharp angles are refused.

    Raises:
        GeometryError: With the name of the region and the coordinates of each fault.
    """
    shapes = _shapes(regions)
    names, (left, bottom, right, top) = ("background", *shapes), domain.bounds
    setting = Setting(complex(left, bottom), complex(right, top), cell_size, np.empty(0))
    tolerances = None if tolerance is None else Tolerances(tolerance, names, setting)

    if tolerances:
        shapes |= {n: s._rounded() for n, s in shapes.items() if isinstance(s, LabelImage)}
    faults = Faults(cell_size)
    rings = _polygon_rings(shapes, faults, tolerances)
    corners = np.concatenate([np.empty(0, dtype=complex), *(z[sharp] for z, sharp in rings)])
    shared = np.setdiff1d(partings([z for z, _ in rings]), corners)
    parted = replace(setting, corners=np.append(corners, shared))

    def arranged(graph: Graph, vertices: np.ndarray, report: Report | None = None) -> Arrangement:
        interfaces, nodes = graph.interfaces(vertices)
        for interface in interfaces:
            interface.shape = shapes[names[interface.left]]
        return Arrangement(names, interfaces, nodes, graph, report)

    if tolerances:
        loops = _loops(shapes, domain, parted, faults, tolerances)
        graph, report = tidy(loops, parted, tolerances)
        return arranged(graph, np.unique([graph.start, graph.end]), report)

    def exactly(setting: Setting) -> Arrangement:
        overlay = Overlay(_loops(shapes, domain, setting, faults), names, setting)
        return arranged(overlay.graph, overlay.vertices)

    # Splines that run on through a parting all but always cross. Where they do not, they stay as
    # they are, since a stored run may rest on that mesh.
    try:
        return exactly(replace(setting, corners=corners))
    except GeometryError:
        if faults or not len(shared):
            raise
    return exactly(parted)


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


def _polygon_rings(
    shapes: dict[str, Shape], faults: Faults, tolerances: Tolerances | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The vertices and corners of all polygons, which are mended in place if they need and may."""
    rings = []
    for number, (name, shape) in enumerate(shapes.items(), 1):
        if isinstance(shape, Polygon):
            with faults.of_region(name):
                if tolerances and not shape._is_valid():
                    shapes[name] = shape = shape._mended(tolerances.own(number))
                rings += shape._marked_rings()
    return rings


def _loops(
    shapes: Mapping[str, Shape],
    domain: shapely.Geometry,
    setting: Setting,
    faults: Faults,
    tolerances: Tolerances | None = None,
) -> Loops:
    """The outlines of all shapes, and then that of the outside. Raises the faults of all."""
    outlines: list[list[Segments]] = [[]]
    for number, (name, shape) in enumerate(shapes.items(), 1):
        if name in faults:
            continue
        with faults.of_region(name):
            outlines.append([loop for loop in shape._loops(setting) if _reaches(loop, setting)])
            if not tolerances:
                _refuse_specks(outlines[-1], setting)
            elif not isinstance(shape, Polygon | LabelImage):
                # Those two are valid as given, even if smoothing has made a small loop in them.
                _refuse_crossings(outlines[-1], tolerances.own(number))
    faults.raise_any()
    warn(MPI.COMM_SELF, straying(shapes, outlines[1:], setting))
    rings = map(without_collinear, rings_of(domain))
    return Loops.gather([*outlines, [polyline(np.append(z, z[0])[::-1]) for z in rings]])


def _box(loop: Segments) -> tuple[complex, complex]:
    left, bottom, right, top = loop.bounds(0)
    return complex(left.min(), bottom.min()), complex(right.max(), top.max())


def _reaches(loop: Segments, setting: Setting) -> bool:
    """Whether a loop reaches the box around the domain."""
    low, high = _box(loop)
    return all(min(z.real, z.imag) >= 0 for z in (setting.high - low, high - setting.low))


def _refuse_specks(loops: list[Segments], setting: Setting) -> None:
    least = max(setting.smallest_feature, 100 * SNAP * setting.tolerance)
    flaws = [
        Flaw(
            (low + high) / 2,
            f"has a part or a hole only {abs(high - low):.2g} across, below the limit of "
            f"{least:.2g}. Remove it, give a tolerance, or use smaller cells.",
        )
        for low, high in map(_box, loops)
        if abs(high - low) < least
    ]
    if flaws:
        raise ExceptionGroup("specks", flaws)


def _refuse_crossings(loops: list[Segments], tolerance: float) -> None:
    # Chords of flat segments may cross where their curves only come close.
    rings = [
        (loop.point(np.linspace(-1, 1, 8, endpoint=False)[:, None]).T.ravel(), loop.reach.max())
        for loop in loops
    ]
    spots = [w for z, reach in rings for w in self_crossings(z, max(tolerance, reach / 500))]
    if spots:
        raise ExceptionGroup("crossings", [Flaw(spot, CROSSES_ITSELF) for spot in spots])
