"""A picture of the induced mesh."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.tidying import Report
from dolfinx_unfitted.mesh.induced import InducedMesh

__all__ = ["draw"]

_ARC_POINTS = 17


def draw(mesh: InducedMesh, ax: Axes, lean: bool, tidied: Report | None) -> None:
    """Draw the cells in the colours of their regions, the macro-elements and the interfaces."""
    grid, count = mesh.grid, len(mesh.quadrilaterals)
    x, s = grid.to_physical(mesh.vertices), np.linspace(0, 1, _ARC_POINTS)
    arcs = mesh.arc_points(np.arange(len(mesh.arcs)), s)

    apex, start, end = x[mesh.triangles.T, None]
    bases = start + s[:, None] * (end - start)
    bases[mesh.arcs[:, 0]], bases[mesh.arcs[:, 1]] = arcs, arcs[:, ::-1]
    triangles = np.concatenate([apex, bases], axis=1)
    boxes = grid.to_physical(mesh.macro_boxes).reshape(-1, 4)[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]

    palette = colormaps["Pastel1"](np.arange(8))
    colours = np.where(mesh.regions[:, None] == 0, 1.0, palette[mesh.regions % len(palette)])
    for polygons, faces, edges, width in (
        (x[mesh.quadrilaterals[:, [0, 1, 3, 2]]], colours[:count], "0.6", 0.4),
        (triangles, colours[count:], "0.6", 0.4),
        (boxes[:0] if lean else boxes, "none", "0.15", 0.8),
    ):
        cells = PolyCollection(list(polygons), facecolors=faces, edgecolors=edges, lw=width)
        ax.add_collection(cells)
    ax.add_collection(LineCollection(list(arcs), colors="tab:red", lw=1.0))
    if tidied and len(changes := tidied.changes):
        drawn = as_real(np.column_stack([changes.start, changes.end]))
        # A speck is far smaller than a dot, so each detail gets a mark.
        marks = drawn[np.unique(changes.detail + 1j * changes.kind, return_index=True)[1], 0]
        ax.add_collection(LineCollection(list(drawn), colors="tab:blue", lw=0.6, label="tidied"))
        ax.plot(*marks.T, "o", color="tab:blue", fillstyle="none", markersize=4)
    (left, bottom), (right, top) = grid.to_physical(np.array([(0, 0), grid.shape]))
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x", ylabel="y")
