"""Overlaying outlines that may be moved a little, which rids them of needless detail.

Shapely overlays the chords of all outlines, which it can do however they touch. Thin faces go to
their neighbours. What is left gets its true curves back, or fewer and smoother ones.
"""

import numpy as np

from dolfinx_unfitted.geometry.errors import Flaw, GeometryError
from dolfinx_unfitted.geometry.graph import Graph
from dolfinx_unfitted.geometry.loops import Loops
from dolfinx_unfitted.geometry.shapes.smooth import Setting
from dolfinx_unfitted.geometry.tidying.edges import kept_apart
from dolfinx_unfitted.geometry.tidying.faces import Faces
from dolfinx_unfitted.geometry.tidying.pieces import Pieces
from dolfinx_unfitted.geometry.tidying.report import Changes, Report
from dolfinx_unfitted.geometry.tidying.simplification import simplified
from dolfinx_unfitted.geometry.tidying.slivers import without_slivers
from dolfinx_unfitted.geometry.tidying.tolerances import Tolerance, Tolerances

__all__ = ["Report", "Tolerance", "Tolerances", "tidy"]

# Each takes some 3 kB and 0.1 ms.
_MOST_SEGMENTS = 500_000


def tidy(loops: Loops, setting: Setting, tolerances: Tolerances) -> tuple[Graph, Report]:
    """The visible outlines without the details that some tolerances cover, and what was changed.

    Args:
        loops: The outlines of the regions, by their numbers, and then that of the outside.
        setting: The scales.
        tolerances: How far each outline may move.

    Raises:
        GeometryError: If the outlines are past the limits on their size.
    """
    counts = np.bincount(loops.owner)
    if counts.sum() > _MOST_SEGMENTS:
        raise GeometryError(
            f"The outlines have {counts.sum():,} pieces, {counts.max():,} of them in region "
            f"{tolerances.names[counts[:-1].argmax()]!r}, and the limit is {_MOST_SEGMENTS:,}. "
            "Clip them to the box, or thin them out with shapely.simplify."
        )
    try:
        return _tidy(loops, setting, tolerances)
    except Flaw as flaw:
        distances = np.where(
            loops.owner < tolerances.outside, abs(loops.starts - flaw.spot), np.inf
        )
        name = tolerances.names[loops.owner[distances.argmin()]]
        raise flaw.named(f"region {name!r}", setting.cell_size) from None


def _tidy(loops: Loops, setting: Setting, tolerances: Tolerances) -> tuple[Graph, Report]:
    pieces = Pieces(loops, setting, tolerances)
    faces = Faces.between(*pieces.chords(), pieces.resolution)
    drawn = faces.borders(pieces.paint(faces.inner_points(2 * tolerances.weld)), tolerances.outside)
    borders, slivers = without_slivers(drawn, pieces, tolerances)
    edges = pieces.restore(borders)
    edges = kept_apart(edges, tolerances.floor / 8, tolerances.layer(edges.left, edges.right) / 8)
    edges, smoothed = simplified(edges, tolerances)
    graph = Graph(
        edges.segments, edges.start, edges.end, edges.left, edges.right, tolerances.outside
    )
    changes = Changes.join([slivers, smoothed])
    lost = np.setdiff1d([drawn.left, drawn.right], [edges.left, edges.right])
    told = (changes.distance > tolerances.floor) | np.isin(changes.sides, lost).any(axis=1)
    return graph, Report(tolerances.names, changes[told], lost, setting.cell_size)
