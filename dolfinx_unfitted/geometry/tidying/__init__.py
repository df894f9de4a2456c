"""Overlaying outlines that may be moved a little, which rids them of needless detail.

Shapely overlays the chords of all outlines, which it can do however they touch. Thin faces go to
their neighbours. What is left gets its true curves back, or fewer and smoother ones.
"""

import numpy as np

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


def tidy(loops: Loops, setting: Setting, tolerances: Tolerances) -> tuple[Graph, Report]:
    """The visible outlines without the details that some tolerances cover, and what was changed.

    Args:
        loops: The outlines of the regions, by their numbers, and then that of the outside.
        setting: The scales.
        tolerances: How far each outline may move.
    """
    pieces = Pieces(loops, setting, tolerances)
    faces = Faces.between(*pieces.chords(), pieces.resolution)
    drawn = faces.borders(
        pieces.paint(faces.inner_points(2 * tolerances.floor)), tolerances.outside
    )
    borders, slivers = without_slivers(drawn, pieces, tolerances)
    edges = pieces.restore(borders)
    edges = kept_apart(edges, tolerances.floor / 8, tolerances.layer(edges.left, edges.right) / 8)
    edges, smoothed = simplified(edges, tolerances)
    graph = Graph(
        edges.segments, edges.start, edges.end, edges.left, edges.right, tolerances.outside
    )
    changes = Changes.join([slivers, smoothed])
    lost = np.setdiff1d([drawn.left, drawn.right], [edges.left, edges.right])
    told = (changes.distance > 2 * tolerances.floor) | np.isin(changes.sides, lost).any(axis=1)
    return graph, Report(tolerances.names, changes[told], lost, setting.cell_size)
